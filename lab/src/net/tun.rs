//! A TUN device, through which a host's own programs reach the other end of a UE's session.

use std::fs::File;
use std::io::{Read, Write};
use std::net::Ipv4Addr;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;

use anyhow::{Context, Result};
use nix::errno::Errno;

use super::Namespace;

const NAME: &str = "tun0";
/// How many packets wait in it before it drops any.
const QUEUE: usize = 4096;

/// The device, which goes when this is dropped.
#[derive(Debug)]
pub struct Tun(File);

impl Tun {
    /// The longest IP packet. With the longest tunnel headers it still fits a link.
    pub const MTU: usize = 1400;

    /// Makes one in a namespace, with an address and a route to its `peer`.
    pub fn new(namespace: &Namespace, address: Ipv4Addr, peer: Ipv4Addr) -> Result<Self> {
        let file =
            namespace.enter(open).context("cannot make a TUN device (try `modprobe tun`)")?;
        namespace.sysctl(&format!("ipv6/conf/{NAME}/disable_ipv6"), "1")?;
        namespace.ip(&format!(
            "link set lo up\naddress add {address} peer {peer} dev {NAME}\n\
             link set {NAME} mtu {} txqueuelen {QUEUE} up",
            Self::MTU
        ))?;
        Ok(Self(file))
    }

    /// The next packet that the host has sent, if one waits.
    pub(crate) fn take(&self) -> Option<Vec<u8>> {
        let mut packet = vec![0; Self::MTU];
        let length = (&self.0).read(&mut packet).ok()?;
        packet.truncate(length);
        Some(packet)
    }

    /// Gives the host a packet. One that has set the device down does not get it.
    pub(crate) fn give(&self, packet: &[u8]) -> Result<()> {
        match (&self.0).write(packet) {
            Err(error) if error.raw_os_error() != Some(libc::EIO) => {
                Err(error).context("a TUN device refuses a packet")
            }
            _ => Ok(()),
        }
    }
}

fn open() -> Result<File> {
    let mut options = File::options();
    let file =
        options.read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?;
    // SAFETY: it is a C structure of integers, for which zero is valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name.iter_mut().zip(NAME.bytes()).for_each(|(own, byte)| *own = byte as _);
    request.ifr_ifru.ifru_flags = (libc::IFF_TUN | libc::IFF_NO_PI) as _;
    // SAFETY: this request takes an `ifreq`, which outlives the call.
    Errno::result(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &raw mut request) })?;
    Ok(file)
}
