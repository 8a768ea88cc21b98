//! Whole Ethernet frames, sent and received.

use std::io::IoSliceMut;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::Duration;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::ifaddrs::getifaddrs;
use nix::sys::socket::{
    AddressFamily, ControlMessageOwned, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, bind,
    recvmsg, send, setsockopt, socket, sockopt,
};
use nix::sys::time::TimeSpec;

use crate::{LARGEST_PACKET, RECEIVE_BUFFER, readable, wait_for};

/// A packet socket. It sees the frames that arrive, and not those that leave.
#[derive(Debug)]
pub struct RawSocket(OwnedFd);

impl RawSocket {
    /// Opens one in the calling thread's namespace, on one interface or on all.
    pub(super) fn open(interface: Option<&str>) -> Result<Self> {
        let (family, flags) = (AddressFamily::Packet, SockFlag::SOCK_CLOEXEC);
        let socket = socket(family, SockType::Raw, flags, SockProtocol::EthAll)?;
        setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER)?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        let socket = Self(socket);
        socket.switch_on(libc::PACKET_AUXDATA)?;
        interface.into_iter().try_for_each(|name| socket.bind(name))?;
        Ok(socket)
    }

    /// Opens one that receives nothing, and sends into the transmit queue of the calling CPU.
    pub(super) fn for_probes(interface: &str) -> Result<Self> {
        let (family, flags) = (AddressFamily::Packet, SockFlag::SOCK_CLOEXEC);
        let socket = Self(socket(family, SockType::Raw, flags, None)?);
        socket.switch_on(libc::PACKET_QDISC_BYPASS)?;
        socket.bind(interface).map(|()| socket)
    }

    fn switch_on(&self, option: libc::c_int) -> Result<()> {
        let on: libc::c_int = 1;
        // SAFETY: the option's value is an int, passed with its size.
        Errno::result(unsafe {
            let (value, size) = ((&raw const on).cast(), size_of_val(&on) as libc::socklen_t);
            libc::setsockopt(self.0.as_raw_fd(), libc::SOL_PACKET, option, value, size)
        })?;
        Ok(())
    }

    fn bind(&self, name: &str) -> Result<()> {
        let link = getifaddrs()?
            .filter(|entry| entry.interface_name == name)
            .find_map(|entry| entry.address?.as_link_addr().copied())
            .with_context(|| format!("there is no interface {name}"))?;
        Ok(bind(self.0.as_raw_fd(), &link)?)
    }

    /// Sends a frame from `mac` to itself, which the switch discards, and waits until it has.
    pub(super) fn probe(&self, mac: [u8; 6]) -> Result<()> {
        // A link that is down takes no probe, and has nothing waiting either.
        let _ = self.send(&[&mac[..], &mac, &[0x88, 0xb5], &[0; 46]].concat());
        wait_for("the switch to poll", || {
            let mut unsent: libc::c_int = 0;
            // SAFETY: the request writes one int.
            Errno::result(unsafe { libc::ioctl(self.0.as_raw_fd(), libc::TIOCOUTQ, &mut unsent) })?;
            Ok(unsent == 0)
        })
    }

    /// Sends a frame as it is.
    pub fn send(&self, frame: &[u8]) -> Result<()> {
        send(self.0.as_raw_fd(), frame, MsgFlags::empty()).context("cannot send a frame")?;
        Ok(())
    }

    /// The next frame and its time after the Unix epoch, if one comes within `patience`.
    pub fn receive(&self, patience: Duration) -> Result<Option<(Duration, Vec<u8>)>> {
        self.receive_but(&[libc::PACKET_OUTGOING], patience)
    }

    /// The same, less the frames for other hosts, which a switch floods until it has heard those.
    pub fn receive_own(&self, patience: Duration) -> Result<Option<(Duration, Vec<u8>)>> {
        self.receive_but(&[libc::PACKET_OUTGOING, libc::PACKET_OTHERHOST], patience)
    }

    fn receive_but(&self, types: &[u8], patience: Duration) -> Result<Option<(Duration, Vec<u8>)>> {
        let mut frame = [0; LARGEST_PACKET];
        let mut control = nix::cmsg_space!(TimeSpec, libc::tpacket_auxdata);
        while readable(&[self.0.as_fd()], patience)? {
            let mut parts = [IoSliceMut::new(&mut frame)];
            let (socket, flags) = (self.0.as_raw_fd(), MsgFlags::MSG_DONTWAIT);
            let message = match recvmsg::<LinkAddr>(socket, &mut parts, Some(&mut control), flags) {
                Err(Errno::ENETDOWN) => continue,
                message => message?,
            };
            if message.address.is_some_and(|from| types.contains(&from.pkttype())) {
                continue;
            }
            let (length, mut time, mut tag) = (message.bytes, None, None);
            for control in message.cmsgs()? {
                match control {
                    ControlMessageOwned::ScmTimestampns(stamp) => time = Some(stamp.into()),
                    ControlMessageOwned::Unknown(other) => tag = outer_tag(&other.data_bytes),
                    _ => {}
                }
            }
            let mut frame = frame[..length].to_vec();
            frame.splice(12..12, tag.into_iter().flatten());
            return Ok(Some((time.context("the kernel gave no time for a frame")?, frame)));
        }
        Ok(None)
    }
}

/// The VLAN tag that the kernel has taken off a frame, from its `struct tpacket_auxdata`.
fn outer_tag(auxiliary: &[u8]) -> Option<[u8; 4]> {
    let status = u32::from_ne_bytes(*auxiliary.first_chunk()?);
    let [control, protocol] = auxiliary.get(16..20)?.as_chunks().0 else { return None };
    let [control, protocol] = [control, protocol].map(|half| u32::from(u16::from_ne_bytes(*half)));
    (status & libc::TP_STATUS_VLAN_VALID != 0).then_some((protocol << 16 | control).to_be_bytes())
}
