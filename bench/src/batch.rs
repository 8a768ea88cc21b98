//! Sending and receiving many packets with one system call.

use std::mem;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use anyhow::{Context, Result};
use baton_lab::net::Namespace;
use nix::errno::Errno;
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, SockaddrIn, SockaddrLike, socket};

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
        let parts = packets.iter().map(|packet| (packet.as_ptr().cast_mut(), packet.len()));
        let sent = with_messages(parts, |messages| {
            for (message, to) in messages.iter_mut().zip(to.iter().cycle()) {
                message.msg_hdr.msg_name = to.as_ptr().cast_mut().cast();
                message.msg_hdr.msg_namelen = to.len();
            }
            // SAFETY: the messages point to `packets` and `to`, which the kernel only reads.
            unsafe {
                libc::sendmmsg(
                    socket.as_fd().as_raw_fd(),
                    messages.as_mut_ptr(),
                    messages.len() as u32,
                    0,
                )
            }
        });
        packets = &packets[Errno::result(sent).context("cannot send")? as usize..];
    }
    Ok(())
}

/// Receives what is waiting, a datagram to a buffer, and returns the lengths.
pub(crate) fn receive<'a>(
    socket: impl AsFd,
    buffers: impl Iterator<Item = &'a mut [u8]>,
) -> Result<Vec<usize>> {
    with_messages(buffers.map(|buffer| (buffer.as_mut_ptr(), buffer.len())), |messages| {
        let (fd, count) = (socket.as_fd().as_raw_fd(), messages.len() as u32);
        // SAFETY: the messages point to `buffers`, which are borrowed mutably.
        let received = unsafe {
            libc::recvmmsg(
                fd,
                messages.as_mut_ptr(),
                count,
                libc::MSG_DONTWAIT as _,
                std::ptr::null_mut(),
            )
        };
        let received = Errno::result(received).context("cannot receive")? as usize;
        Ok(messages[..received].iter().map(|message| message.msg_len as usize).collect())
    })
}

/// Calls `work` with a message for each of the first [`BATCH`] buffers.
fn with_messages<T>(
    buffers: impl Iterator<Item = (*mut u8, usize)>,
    work: impl FnOnce(&mut [libc::mmsghdr]) -> T,
) -> T {
    // SAFETY: these are C structures of integers and pointers, for which zero is valid.
    let (mut messages, mut parts): ([libc::mmsghdr; BATCH], [libc::iovec; BATCH]) =
        unsafe { mem::zeroed() };
    let mut count = 0;
    for ((message, part), (start, length)) in messages.iter_mut().zip(&mut parts).zip(buffers) {
        *part = libc::iovec { iov_base: start.cast(), iov_len: length };
        (message.msg_hdr.msg_iov, message.msg_hdr.msg_iovlen) = (part, 1);
        count += 1;
    }
    work(&mut messages[..count])
}
