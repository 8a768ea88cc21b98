//! An XDP `bpf_link`.
//!
//! aya's links do not tell their interface, cannot be detached at once (an unpinned link goes some
//! time later), and fall back on an attachment that cannot be pinned. Hence these few raw calls.

use std::ffi::CString;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use nix::errno::Errno;

const BPF_OBJ_PIN: u32 = 6;
const BPF_OBJ_GET: u32 = 7;
const BPF_OBJ_GET_INFO_BY_FD: u32 = 15;
const BPF_LINK_CREATE: u32 = 28;
const BPF_LINK_UPDATE: u32 = 29;
const BPF_LINK_DETACH: u32 = 34;
const BPF_XDP: u32 = 37;
const BPF_LINK_TYPE_XDP: u32 = 6;

/// The start of `struct bpf_link_info`, as it is for XDP.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub(super) struct Info {
    kind: u32,
    pub(super) id: u32,
    pub(super) program: u32,
    padding: u32,
    /// Zero once the link is detached, as it is when its interface is deleted.
    pub(super) ifindex: u32,
}

/// Keeps a program on an interface for as long as it is open or pinned.
pub(super) struct Link(OwnedFd);

impl Link {
    /// Attaches a program, with `XDP_FLAGS_*`.
    pub(super) fn create(program: BorrowedFd<'_>, ifindex: u32, flags: u32) -> io::Result<Self> {
        let attributes = [program.as_raw_fd() as u32, ifindex, BPF_XDP, flags];
        // SAFETY: the attributes hold no pointer, and the command returns a new descriptor.
        unsafe { Ok(Self(OwnedFd::from_raw_fd(bpf(BPF_LINK_CREATE, &attributes)?))) }
    }

    pub(super) fn from_pin(path: &Path) -> io::Result<Self> {
        let fd = with_path(BPF_OBJ_GET, path, 0)?;
        // SAFETY: the command returns a new descriptor.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(fd) }))
    }

    pub(super) fn pin(&self, path: &Path) -> io::Result<()> {
        pin_object(self.0.as_fd(), path)
    }

    pub(super) fn info(&self) -> io::Result<Info> {
        #[repr(C)]
        struct Attributes(u32, u32, u64);
        let mut info = Info::default();
        let mut attributes = Attributes(self.fd(), size_of::<Info>() as u32, &raw mut info as u64);
        // SAFETY: the kernel writes at most the given size to `info`, and that size back.
        unsafe { bpf(BPF_OBJ_GET_INFO_BY_FD, &raw mut attributes) }?;
        if info.kind == BPF_LINK_TYPE_XDP {
            Ok(info)
        } else {
            Err(io::Error::other("not an XDP link"))
        }
    }

    /// Swaps the program; every packet meets either the old or the new one.
    pub(super) fn update(&self, program: BorrowedFd<'_>) -> io::Result<()> {
        // SAFETY: the attributes hold no pointer.
        unsafe { bpf(BPF_LINK_UPDATE, &[self.fd(), program.as_raw_fd() as u32]) }.map(drop)
    }

    /// Takes the program off the interface now, whoever else holds the link.
    pub(super) fn detach(&self) -> io::Result<()> {
        // SAFETY: the attributes hold no pointer.
        unsafe { bpf(BPF_LINK_DETACH, &self.fd()) }.map(drop)
    }

    fn fd(&self) -> u32 {
        self.0.as_raw_fd() as u32
    }
}

pub(in crate::host) fn pin_object(object: BorrowedFd<'_>, path: &Path) -> io::Result<()> {
    with_path(BPF_OBJ_PIN, path, object.as_raw_fd() as u32).map(drop)
}

fn with_path(command: u32, path: &Path, fd: u32) -> io::Result<i32> {
    #[repr(C)]
    struct Attributes(u64, u32, u32);
    let path = CString::new(path.as_os_str().as_bytes())?;
    // SAFETY: the path is terminated and outlives the call.
    unsafe { bpf(command, &Attributes(path.as_ptr() as u64, fd, 0)) }
}

/// # Safety
///
/// `attributes` must be the start of the command's part of `union bpf_attr`, without padding. It,
/// and each pointer in it, must be valid for what the command does there.
pub(in crate::host) unsafe fn bpf<T>(command: u32, attributes: *const T) -> io::Result<i32> {
    // SAFETY: the caller vouches for the attributes; the kernel takes the rest of the union as zero.
    let result = unsafe { libc::syscall(libc::SYS_bpf, command, attributes, size_of::<T>()) };
    Ok(Errno::result(result)? as i32)
}
