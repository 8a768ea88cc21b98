//! Sending and receiving many packets with one system call.

use std::io::IoSliceMut;
use std::mem;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use anyhow::{Context, Result};
use baton_lab::net::Namespace;
use nix::errno::Errno;
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{
    AddressFamily, MsgFlags, MultiHeaders, SockFlag, SockType, SockaddrIn, SockaddrLike, recvmmsg,
    socket,
};

/// Packets per system call.
pub(crate) const BATCH: usize = 64;

/// A packet socket that hands frames straight to one interface's driver.
pub(crate) struct Sender(OwnedFd);

impl Sender {
    pub(crate) fn open(namespace: &Namespace, interface: &str) -> Result<Self> {
        namespace.enter(|| {
            let socket =
                socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None)?;
            // SAFETY: it is a C structure of integers, for which zero is valid.
            let mut link: libc::sockaddr_ll = unsafe { mem::zeroed() };
            (link.sll_family, link.sll_ifindex) =
                (libc::AF_PACKET as u16, if_nametoindex(interface)? as i32);
            let (fd, on) = (socket.as_raw_fd(), 1i32);
            // SAFETY: each call gets a value with its size.
            unsafe {
                Errno::result(libc::bind(fd, (&raw const link).cast(), size_of_val(&link) as u32))?;
                let (level, option) = (libc::SOL_PACKET, libc::PACKET_QDISC_BYPASS);
                Errno::result(libc::setsockopt(fd, level, option, (&raw const on).cast(), 4))?;
            }
            Ok(Self(socket))
        })
    }

    /// The bare `sendmmsg` loop.
    pub(crate) fn send(&self, frames: &[&[u8]]) -> Result<()> {
        send(&self.0, frames, None)
    }

    /// Sends one frame so many times.
    pub(crate) fn repeat(&self, frame: &[u8], times: usize) -> Result<()> {
        let batch = [frame; BATCH];
        (0..times).step_by(BATCH).try_for_each(|done| self.send(&batch[..BATCH.min(times - done)]))
    }
}

/// Sends all of `packets`, to an address if the socket needs one.
pub(crate) fn send(
    socket: impl AsFd,
    mut packets: &[&[u8]],
    to: Option<&SockaddrIn>,
) -> Result<()> {
    while !packets.is_empty() {
        // SAFETY: these are C structures of integers and pointers, for which zero is valid.
        let (mut messages, mut parts): ([libc::mmsghdr; BATCH], [libc::iovec; BATCH]) =
            unsafe { mem::zeroed() };
        for ((message, part), packet) in messages.iter_mut().zip(&mut parts).zip(packets) {
            (part.iov_base, part.iov_len) = (packet.as_ptr().cast_mut().cast(), packet.len());
            (message.msg_hdr.msg_iov, message.msg_hdr.msg_iovlen) = (part, 1);
            if let Some(to) = to {
                message.msg_hdr.msg_name = to.as_ptr().cast_mut().cast();
                message.msg_hdr.msg_namelen = to.len();
            }
        }
        let (fd, count) = (socket.as_fd().as_raw_fd(), packets.len().min(BATCH) as u32);
        // SAFETY: so many messages point to `packets` and `to`, which the kernel only reads.
        let sent = unsafe { libc::sendmmsg(fd, messages.as_mut_ptr(), count, 0) };
        packets = &packets[Errno::result(sent).context("cannot send")? as usize..];
    }
    Ok(())
}

/// Receives what is waiting, a datagram to a buffer, and returns the lengths.
pub(crate) fn receive<'a>(
    socket: impl AsFd,
    buffers: impl Iterator<Item = &'a mut [u8]>,
) -> Result<Vec<usize>> {
    let mut parts = Vec::from_iter(buffers.map(|buffer| [IoSliceMut::new(&mut buffer[..])]));
    let (fd, mut headers) =
        (socket.as_fd().as_raw_fd(), MultiHeaders::<()>::preallocate(BATCH, None));
    let received = recvmmsg(fd, &mut headers, &mut parts, MsgFlags::MSG_DONTWAIT, None);
    Ok(received.context("cannot receive")?.map(|message| message.bytes).collect())
}
