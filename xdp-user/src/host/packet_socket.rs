//! The socket through which the controller sends finished Ethernet frames.

use std::os::fd::{AsRawFd, OwnedFd};
use std::{io, mem};

use nix::errno::Errno;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, setsockopt, socket, sockopt};

/// Frames per system call.
const BATCH: usize = 64;
/// Frames count against this until the device has sent them; it should outlast a device's ring.
const SEND_BUFFER_BYTES: usize = 8 << 20;
const TAG_BYTES: u32 = 4;

/// The largest IP packet that can be sent on a device under these tags (TPID and id, outer first).
///
/// The kernel lets a frame exceed the MTU by one tag, and only if its outer tag is 802.1Q.
pub(crate) fn largest_packet(device_mtu: u32, vlans: &[(u16, u16)]) -> u32 {
    let free = vlans.first().is_some_and(|&(tpid, _)| i32::from(tpid) == libc::ETH_P_8021Q);
    device_mtu.saturating_sub(TAG_BYTES * (vlans.len() as u32 - u32::from(free)))
}

/// Opens a packet socket for no protocol, which therefore receives nothing.
pub(super) fn unbound() -> io::Result<OwnedFd> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    socket(AddressFamily::Packet, SockType::Raw, flags, None).map_err(|errno| {
        let message = format!("cannot open a packet socket, which needs CAP_NET_RAW: {errno}");
        io::Error::new(io::Error::from(errno).kind(), message)
    })
}

/// # Safety
/// `T` must be the type that the option takes, and any pointer in `value` must be valid.
pub(crate) unsafe fn set_option<T>(
    fd: &impl AsRawFd,
    level: i32,
    name: i32,
    to: &T,
) -> nix::Result<()> {
    let (value, length) = (std::ptr::from_ref(to).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the value is passed with its size, and the caller vouches for its type.
    Errno::result(unsafe { libc::setsockopt(fd.as_raw_fd(), level, name, value, length) }).map(drop)
}

/// An Ethernet frame in two parts: its headers, and what follows them.
pub(crate) type Parts<'a> = [&'a [u8]; 2];

/// A socket that hands frames straight to a driver.
///
/// It bypasses the queueing discipline, as XDP does: a frame waiting there could be dropped
/// unseen, or be overtaken by a redirected one.
#[derive(Debug)]
pub(super) struct PacketSocket {
    socket: OwnedFd,
}

impl PacketSocket {
    /// Opens one in the network namespace of the calling thread. It receives nothing.
    pub(super) fn open() -> io::Result<Self> {
        let socket = unbound()?;
        // SAFETY: this option takes an int.
        unsafe { set_option(&socket, libc::SOL_PACKET, libc::PACKET_QDISC_BYPASS, &1i32) }?;
        setsockopt(&socket, sockopt::SndBufForce, &SEND_BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::SndBuf, &SEND_BUFFER_BYTES))?;
        Ok(Self { socket })
    }

    /// Gives frames to a device, in order and without blocking.
    ///
    /// Returns how many leading frames were taken. The next one met a full queue, or an error that
    /// offering it again will report. A device without carrier, and a veth whose far end has too
    /// small an MTU, look like a queue that stays full, so the caller has to limit its patience.
    pub(super) fn send(&self, device: u32, frames: &[Parts<'_>]) -> io::Result<usize> {
        let mut sent = 0;
        for batch in frames.chunks(BATCH) {
            match self.send_batch(device, batch) {
                Ok(taken) if taken == batch.len() => sent += taken,
                Ok(taken) => return Ok(sent + taken),
                Err(Errno::ENOBUFS | Errno::EAGAIN) => break,
                Err(errno) if sent == 0 => return Err(errno.into()),
                Err(_) => break,
            }
        }
        Ok(sent)
    }

    /// The memory that is charged for frames which their devices have not finished with.
    pub(super) fn charged(&self) -> usize {
        let mut bytes: libc::c_int = 0;
        // SAFETY: the request, which is also known as SIOCOUTQ, writes one int.
        unsafe { libc::ioctl(self.socket.as_raw_fd(), libc::TIOCOUTQ, &mut bytes) };
        bytes as usize
    }

    fn send_batch(&self, device: u32, frames: &[Parts<'_>]) -> nix::Result<usize> {
        // SAFETY: these are C structures of integers and pointers, for which zero is valid.
        let (mut messages, mut bodies): (
            [libc::mmsghdr; BATCH],
            [(libc::sockaddr_ll, [libc::iovec; 2]); BATCH],
        ) = unsafe { mem::zeroed() };
        for ((message, (address, parts)), frame) in messages.iter_mut().zip(&mut bodies).zip(frames)
        {
            address.sll_family = libc::AF_PACKET as u16;
            address.sll_ifindex = device as i32;
            *parts = frame.map(|part| libc::iovec {
                iov_base: part.as_ptr().cast_mut().cast(),
                iov_len: part.len(),
            });
            message.msg_hdr.msg_namelen = size_of_val(address) as libc::socklen_t;
            message.msg_hdr.msg_name = (&raw mut *address).cast();
            message.msg_hdr.msg_iovlen = parts.len() as _;
            message.msg_hdr.msg_iov = parts.as_mut_ptr();
        }
        let count = frames.len().min(BATCH) as u32;
        // SAFETY: the first `count` messages point into `bodies` and `frames`, which outlive the
        // call; the kernel only reads through those pointers.
        let taken =
            unsafe { libc::sendmmsg(self.socket.as_raw_fd(), messages.as_mut_ptr(), count, 0) };
        Errno::result(taken).map(|taken| taken as usize)
    }
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use super::*;
    use crate::host::testing::*;

    fn received(name: &str) -> usize {
        sh(&format!("cat /sys/class/net/{name}/statistics/rx_packets")).trim().parse().unwrap()
    }

    /// Ethernet, IPv4 and UDP headers for one octet from 192.0.2.2 to 192.0.2.1, port 2152.
    fn head() -> Vec<u8> {
        let ethernet = "020000000001 020000000002 0800";
        let headers =
            format!("{ethernet} 4500001d 00000000 4011f6cc c0000202 c0000201 08680868 00090000");
        hex::decode(headers.replace(' ', "")).unwrap()
    }

    #[test]
    fn frames_arrive_whole_and_in_order() {
        isolated(|| {
            veth("out", "in");
            sh("ip link set in address 02:00:00:00:00:01; ip address add 192.0.2.1/24 dev in");
            let receiver = UdpSocket::bind("192.0.2.1:2152").unwrap();
            receiver.set_read_timeout(Some(std::time::Duration::from_secs(10))).unwrap();
            stay_on_this_cpu();
            let (out, head, tails) = (interface("out").index, head(), Vec::from_iter(0..150));
            let frames: Vec<_> = tails.chunks(1).map(|tail| [&head[..], tail]).collect();
            assert_eq!(PacketSocket::open().unwrap().send(out, &frames).unwrap(), 150);
            for tail in tails {
                let mut datagram = [0; 2];
                assert_eq!((receiver.recv(&mut datagram).unwrap(), datagram[0]), (1, tail));
            }
        });
    }

    #[test]
    fn stops_at_the_first_frame_that_is_not_taken() {
        isolated(|| {
            veth("out", "in");
            sh("ip link set in mtu 100");
            let (out, head) = (interface("out").index, head());
            let (good, dropped) = ([&head[..], &[0]], [&head[..], &[0; 200]]);
            let socket = PacketSocket::open().unwrap();
            for leading in [1, BATCH] {
                let before = received("in");
                let frames = [vec![good; leading], vec![dropped, good]].concat();
                assert_eq!(socket.send(out, &frames).unwrap(), leading);
                assert_eq!(received("in") - before, leading);
            }
            assert_eq!(socket.send(out, &[dropped, good]).unwrap(), 0);
            assert_eq!(socket.send(999, &[good]).unwrap_err().raw_os_error(), Some(libc::ENXIO));
        });
    }

    #[test]
    fn a_full_ring_loses_nothing() {
        isolated(|| {
            veth("out", "in");
            let counter = run_slowly_on("in");
            // Otherwise the sender itself empties the ring after each frame.
            sh("echo 1 > /sys/class/net/in/threaded");
            let (out, frames) = (interface("out").index, vec![[&[2; 60][..], &[]]; 2000]);
            let socket = PacketSocket::open().unwrap();
            let (mut sent, mut calls) = (0, 0);
            eventually("all are taken", || {
                sent += socket.send(out, &frames[sent..]).unwrap();
                calls += 1;
                sent == frames.len()
            });
            assert!(calls > 1, "the ring never filled");
            eventually("each has arrived once", || counter() == 2 * 2000);
        });
    }

    #[test]
    fn the_largest_packet_is_the_kernels_limit() {
        isolated(|| {
            veth("out", "in");
            let (out, socket) = (interface("out").index, PacketSocket::open().unwrap());
            let (q, ad) = ((0x8100_u16, 5_u16), (0x88a8, 6));
            for vlans in [&[][..], &[q], &[ad], &[q, q], &[ad, q]] {
                let tags =
                    vlans.iter().flat_map(|(tpid, id)| [tpid.to_be_bytes(), id.to_be_bytes()]);
                let head: Vec<u8> =
                    [2; 12].into_iter().chain(tags.flatten()).chain([8, 0]).collect();
                let packet = vec![0; largest_packet(1500, vlans) as usize + 1];
                assert_eq!(socket.send(out, &[[&head, &packet[1..]]]).unwrap(), 1, "{vlans:?}");
                let error = socket.send(out, &[[&head, &packet]]).unwrap_err();
                assert_eq!(error.raw_os_error(), Some(libc::EMSGSIZE), "{vlans:?}");
            }
        });
    }
}
