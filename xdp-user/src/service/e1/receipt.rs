//! How far the PDU at the head of the socket has come, in a file that outlives the controller.
//!
//! A PDU stays on the socket until it has been acted on and answered. The next controller must know
//! whether it finds that same PDU, and whether it still owes the answer. A note that is written after
//! the system call could be lost to a kill. But `sendmmsg` and `recvmmsg` write a length into their
//! argument as a part of the call, so their arguments lie in the mapped file.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::sync::atomic::{Ordering, compiler_fence};

use memmap2::MmapMut;

/// The length of a call that has not been made.
const NOT_MADE: u32 = u32::MAX;

#[repr(C)]
struct Record {
    serial: u64,
    answer: libc::mmsghdr,
    removal: libc::mmsghdr,
}

/// The mapped file.
pub(super) struct Receipt(MmapMut);

impl Receipt {
    /// Opens a file that no other process has open. An empty one says that nothing is under way.
    pub(super) fn open(file: &File) -> io::Result<Self> {
        file.set_len(size_of::<Record>() as u64)?;
        // SAFETY: the lock on the state folder keeps other controllers from the file.
        unsafe { MmapMut::map_mut(file) }.map(Self)
    }

    fn record(&mut self) -> &mut Record {
        // SAFETY: the mapping is page-aligned and has the record's size, and any bits are a record.
        unsafe { &mut *self.0.as_mut_ptr().cast() }
    }

    /// Forgets the PDU that was under way, since its association has gone.
    pub(super) fn clear(&mut self) {
        self.record().removal.msg_len = 0;
    }

    /// The serial number of the PDU at the head: the one that it has had, or else `fresh`.
    pub(super) fn serial(&mut self, fresh: u64) -> u64 {
        let record = self.record();
        if record.removal.msg_len != NOT_MADE {
            (record.serial, record.answer.msg_len) = (fresh, NOT_MADE);
            compiler_fence(Ordering::SeqCst);
            record.removal.msg_len = NOT_MADE;
        }
        record.serial
    }

    /// Whether that PDU has been answered.
    pub(super) fn is_answered(&mut self) -> bool {
        self.record().answer.msg_len != NOT_MADE
    }

    /// Sends its answer.
    pub(super) fn answer(&mut self, socket: BorrowedFd<'_>, pdu: &[u8]) -> io::Result<()> {
        let mut part = libc::iovec { iov_base: pdu.as_ptr().cast_mut().cast(), iov_len: pdu.len() };
        let header = &mut self.record().answer;
        point(header, &mut part);
        // SAFETY: the header points only to `part`, whose octets are read during the call.
        check(unsafe { libc::sendmmsg(socket.as_raw_fd(), header, 1, libc::MSG_NOSIGNAL) })
    }

    /// Takes it off the socket, into a buffer that has room for it.
    pub(super) fn remove(&mut self, socket: BorrowedFd<'_>, buffer: &mut [u8]) -> io::Result<()> {
        let mut part = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
        let header = &mut self.record().removal;
        point(header, &mut part);
        // SAFETY: the header points only to `part`, whose octets are written during the call.
        check(unsafe { libc::recvmmsg(socket.as_raw_fd(), header, 1, 0, std::ptr::null_mut()) })
    }
}

fn point(header: &mut libc::mmsghdr, part: &mut libc::iovec) {
    // SAFETY: all zeros are a header with no address, no data and no control messages.
    header.msg_hdr = unsafe { std::mem::zeroed() };
    (header.msg_hdr.msg_iov, header.msg_hdr.msg_iovlen) = (part, 1);
}

fn check(result: libc::c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsFd;
    use std::os::unix::net::UnixDatagram;

    use super::*;

    #[test]
    fn the_next_controller_knows_the_pdu_and_whether_it_has_been_answered() {
        let (file, (own, cu_cp)) = (tempfile::tempfile().unwrap(), UnixDatagram::pair().unwrap());
        let next = || Receipt::open(&file).unwrap();
        cu_cp.send(b"request").unwrap();
        assert_eq!((next().serial(1), next().serial(2), next().is_answered()), (1, 1, false));
        next().answer(own.as_fd(), b"answer").unwrap();
        assert_eq!((next().serial(3), next().is_answered()), (1, true));
        next().remove(own.as_fd(), &mut [0; 7]).unwrap();
        assert_eq!((next().serial(4), next().is_answered()), (4, false));
        assert_eq!(cu_cp.recv(&mut [0; 16]).unwrap(), 6);
    }
}
