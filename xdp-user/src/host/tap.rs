//! The packet socket through which the controller overhears SCTP. It never sends.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::time::Instant;
use std::{io, mem};

use baton_capture::tap::{Origin, Tap, Tapped};
use nix::errno::Errno;
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{ControlMessageOwned, LinkAddr, MsgFlags, recvmsg, setsockopt, sockopt};

use super::packet_socket::{self, set_option};

/// Frames that one [`TapSocket::drain`] takes, so that a flood cannot starve the controller.
const BATCH: usize = 256;
/// The longest IP packet, and its link headers.
const FRAME_BYTES: usize = 65_536 + 64;
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;

/// A non-blocking socket that gets a copy of each SCTP frame on one interface, both ways.
#[derive(Debug)]
pub(crate) struct TapSocket {
    socket: OwnedFd,
    frame: Vec<u8>,
}

impl TapSocket {
    /// Opens the socket on an Ethernet interface of the calling thread's network namespace.
    pub(crate) fn open(interface: &str) -> io::Result<Self> {
        let ifindex = if_nametoindex(interface).map_err(|_| {
            let message = "there is no such interface";
            io::Error::new(io::ErrorKind::NotFound, message)
        })?;
        // The socket receives nothing until it is bound, so no frame gets in before the filter.
        let socket = packet_socket::unbound()?;
        let mut filter = sctp_filter();
        let program = libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
        // SAFETY: this option takes a `sock_fprog`, and `filter` outlives the call.
        unsafe { set_option(&socket, libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, &program) }?;
        // SAFETY: this option takes an int.
        unsafe { set_option(&socket, libc::SOL_PACKET, libc::PACKET_AUXDATA, &1i32) }?;
        setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER_BYTES))?;

        // SAFETY: a C structure of integers, for which zero is valid.
        let mut address: libc::sockaddr_ll = unsafe { mem::zeroed() };
        address.sll_family = libc::AF_PACKET as u16;
        address.sll_protocol = (libc::ETH_P_ALL as u16).to_be();
        address.sll_ifindex = ifindex as i32;
        let length = size_of_val(&address) as libc::socklen_t;
        // SAFETY: the address is passed with its size.
        Errno::result(unsafe {
            libc::bind(socket.as_raw_fd(), (&raw const address).cast(), length)
        })?;
        Ok(Self { socket, frame: vec![0; FRAME_BYTES] })
    }

    /// Feeds `tap` the next frames, and gives the PDUs that are due. Call it until it fails
    /// with `WouldBlock`. PDUs also become due at [`Tap::deadline`], which the caller must watch.
    pub(crate) fn drain(&mut self, tap: &mut Tap, now: Instant) -> io::Result<Vec<Tapped>> {
        let mut pdus = Vec::new();
        for taken in 0..BATCH {
            match self.receive() {
                Ok((length, origin)) => pdus.extend(tap.feed(&self.frame[..length], origin, now)),
                // The kernel says once that the link went down, and resumes when it is up.
                Err(Errno::ENETDOWN | Errno::EINTR) => {}
                Err(errno) if taken == 0 => return Err(errno.into()),
                Err(_) => break,
            }
        }
        Ok(pdus)
    }

    /// Reads one frame, and gives its length and origin.
    fn receive(&mut self) -> nix::Result<(usize, Origin)> {
        let mut parts = [io::IoSliceMut::new(&mut self.frame)];
        let mut control = nix::cmsg_space!(libc::tpacket_auxdata);
        let (socket, flags) = (self.socket.as_raw_fd(), MsgFlags::empty());
        let message = recvmsg::<LinkAddr>(socket, &mut parts, Some(&mut control), flags)?;
        // The only control message is a `tpacket_auxdata`, which starts with the status.
        let status = match message.cmsgs()?.next() {
            Some(ControlMessageOwned::Unknown(data)) => data.data_bytes.first_chunk().copied(),
            _ => None,
        };
        let origin = if message.address.is_some_and(|at| at.pkttype() == libc::PACKET_OUTGOING) {
            Origin::Host
        } else if status.map_or(0, u32::from_ne_bytes) & libc::TP_STATUS_CSUMNOTREADY != 0 {
            Origin::Offloaded
        } else {
            Origin::Wire
        };
        Ok((message.bytes, origin))
    }
}

impl AsFd for TapSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl AsRawFd for TapSocket {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

/// Classic BPF that accepts SCTP over IPv4 and IPv6, and its fragments, under up to two VLAN tags.
fn sctp_filter() -> Vec<libc::sock_filter> {
    use libc::{BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET};

    let op =
        |code: u32, k: i32, jt, jf| libc::sock_filter { code: code as u16, jt, jf, k: k as u32 };
    let load = |size, offset| op(BPF_LD | size | BPF_ABS, offset, 0, 0);
    let branch = |value, skip_if, skip_else| op(BPF_JMP | BPF_JEQ, value, skip_if, skip_else);
    let (accept, refuse) = (op(BPF_RET, -1, 0, 0), op(BPF_RET, 0, 0, 0));
    let with_ip_at = |ip: i32| {
        [
            load(BPF_H, ip - 2),
            branch(libc::ETH_P_IP, 0, 2),
            load(BPF_B, ip + 9),
            branch(libc::IPPROTO_SCTP, 6, 9),
            branch(libc::ETH_P_IPV6, 0, 6),
            load(BPF_B, ip + 6),
            branch(libc::IPPROTO_SCTP, 3, 0),
            branch(libc::IPPROTO_FRAGMENT, 0, 5),
            load(BPF_B, ip + 40),
            branch(libc::IPPROTO_SCTP, 0, 3),
            accept,
            // After a VLAN tag, the same tests follow for an IP header that is four bytes further on.
            branch(libc::ETH_P_8021Q, 2, 0),
            branch(libc::ETH_P_8021AD, 1, 0),
            refuse,
        ]
    };
    [14, 18, 22].into_iter().flat_map(with_ip_at).chain([refuse]).collect()
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use baton_capture::craft::{Association, End};
    use baton_capture::tap::Direction;

    use super::*;
    use crate::host::testing::*;

    /// Sends a frame through the queueing discipline, where packet sockets see it.
    fn send(device: &str, frame: &[u8]) {
        // SAFETY: a C structure of integers, for which zero is valid.
        let mut address: libc::sockaddr_ll = unsafe { mem::zeroed() };
        address.sll_ifindex = interface(device).index as i32;
        let (socket, size) =
            (packet_socket::unbound().unwrap(), size_of_val(&address) as libc::socklen_t);
        let (start, to) = (frame.as_ptr().cast(), (&raw const address).cast());
        // SAFETY: the frame and the address are passed with their sizes.
        let sent = unsafe { libc::sendto(socket.as_raw_fd(), start, frame.len(), 0, to, size) };
        assert_eq!(sent, frame.len() as isize);
    }

    #[test]
    fn hears_sctp_both_ways_under_any_tags_and_nothing_else() {
        let two_tags = [0x88, 0xa8, 0, 5, 0x81, 0, 0, 6];
        for (peer, host, protocol_at) in
            [("192.0.2.2", "192.0.2.1", 23), ("2001:db8::2", "2001:db8::1", 20)]
        {
            for tags in [&[][..], &two_tags[4..], &two_tags] {
                isolated(|| {
                    veth("near", "far");
                    stay_on_this_cpu();
                    let mut socket = TapSocket::open("near").unwrap();
                    let mut tap = Tap::new(vec![ip(peer).into()]);
                    let [client, server] = [peer, host].map(|end| SocketAddr::new(ip(end), 38422));
                    let mut xn = Association::new(client, server, 61);
                    let data = [xn.data(End::Client, b"in"), xn.data(End::Server, b"out")];
                    for packet in [&xn.handshake()[..], &data.concat()].concat() {
                        let sctp = packet.frame([2; 6], [4; 6]);
                        let mut udp = sctp.clone();
                        udp[protocol_at] = libc::IPPROTO_UDP as u8;
                        for frame in [udp, sctp] {
                            let device = if packet.source == ip(host) { "near" } else { "far" };
                            send(device, &[&frame[..12], tags, &frame[12..]].concat());
                        }
                    }
                    let mut heard = Vec::new();
                    eventually("both PDUs are heard", || {
                        heard.extend(socket.drain(&mut tap, Instant::now()).into_iter().flatten());
                        heard.len() == 2
                    });
                    let heard: Vec<_> = heard.iter().map(|t| (t.direction, &t.pdu[..])).collect();
                    assert_eq!(
                        heard,
                        [(Direction::Received, &b"in"[..]), (Direction::Sent, b"out")]
                    );
                    assert_eq!(tap.counters().frames, 6);
                    let empty = socket.drain(&mut tap, Instant::now()).unwrap_err();
                    assert_eq!(empty.kind(), io::ErrorKind::WouldBlock);
                });
            }
        }
    }
}
