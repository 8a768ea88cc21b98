//! Sending finished Ethernet frames from the controller.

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
pub fn largest_packet(device_mtu: u32, vlans: &[(u16, u16)]) -> u32 {
    let free = vlans.first().is_some_and(|&(tpid, _)| i32::from(tpid) == libc::ETH_P_8021Q);
    device_mtu.saturating_sub(TAG_BYTES * (vlans.len() as u32 - u32::from(free)))
}

/// Opens a packet socket for no protocol, which therefore receives nothing.
pub(super) fn packet_socket() -> io::Result<OwnedFd> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    socket(AddressFamily::Packet, SockType::Raw, flags, None).map_err(|errno| {
        let message = format!("cannot open a packet socket, which needs CAP_NET_RAW: {errno}");
        io::Error::new(io::Error::from(errno).kind(), message)
    })
}

/// A socket that hands frames straight to a driver.
///
/// It bypasses the queueing discipline, as XDP does: a frame waiting there could be dropped
/// unseen, or be overtaken by a redirected one.
#[derive(Debug)]
pub struct Transmitter {
    socket: OwnedFd,
}

impl Transmitter {
    /// Opens the socket in the network namespace of the calling thread.
    pub fn open() -> io::Result<Self> {
        let socket = packet_socket()?;
        let on: libc::c_int = 1;
        // SAFETY: the option's value is an int, passed with its size.
        Errno::result(unsafe {
            libc::setsockopt(
                socket.as_raw_fd(),
                libc::SOL_PACKET,
                libc::PACKET_QDISC_BYPASS,
                (&raw const on).cast(),
                size_of_val(&on) as libc::socklen_t,
            )
        })?;
        setsockopt(&socket, sockopt::SndBufForce, &SEND_BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::SndBuf, &SEND_BUFFER_BYTES))?;
        Ok(Self { socket })
    }

    /// Sends frames, each an interface index, a head and a tail, in order and without blocking.
    ///
    /// Returns how many leading frames were taken. The next one met a full queue, or an error that
    /// offering it again will report. A device without carrier, and a veth whose far end has too
    /// small an MTU, look like a queue that stays full, so the caller has to limit its patience.
    pub fn send(&mut self, frames: &[(u32, &[u8], &[u8])]) -> io::Result<usize> {
        let mut sent = 0;
        for batch in frames.chunks(BATCH) {
            match self.send_batch(batch) {
                Ok(taken) if taken == batch.len() => sent += taken,
                Ok(taken) => return Ok(sent + taken),
                Err(Errno::ENOBUFS | Errno::EAGAIN) => break,
                Err(errno) if sent == 0 => return Err(errno.into()),
                Err(_) => break,
            }
        }
        Ok(sent)
    }

    fn send_batch(&self, frames: &[(u32, &[u8], &[u8])]) -> nix::Result<usize> {
        // SAFETY: these are C structures of integers and pointers, for which zero is valid.
        let (mut messages, mut bodies): (
            [libc::mmsghdr; BATCH],
            [(libc::sockaddr_ll, [libc::iovec; 2]); BATCH],
        ) = unsafe { mem::zeroed() };
        for ((message, (address, parts)), &(ifindex, head, tail)) in
            messages.iter_mut().zip(&mut bodies).zip(frames)
        {
            address.sll_family = libc::AF_PACKET as u16;
            address.sll_ifindex = ifindex as i32;
            *parts = [head, tail].map(|part| libc::iovec {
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
