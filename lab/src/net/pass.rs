//! An XDP program that passes every frame, for the switch's ports on an old kernel.
//!
//! Before Linux 6.3, Baton redirects into a veth of another namespace only if it sees a program at
//! the far end. Without one, every packet of the lab would go through the controller.

use std::fs;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::net::if_::if_nametoindex;

// From <linux/bpf.h> and <linux/if_link.h>.
const PROG_LOAD: u32 = 5;
const LINK_CREATE: u32 = 28;
const PROG_TYPE_XDP: u32 = 6;
const ATTACH_XDP: u32 = 37;
const HAS_FRAGS: u32 = 1 << 5;
const DRIVER_MODE: u32 = 1 << 2;

/// `r0 = XDP_PASS; exit`
const CODE: [[u8; 8]; 2] = [[0xb7, 0, 0, 0, 2, 0, 0, 0], [0x95, 0, 0, 0, 0, 0, 0, 0]];

/// The start of `union bpf_attr`, as it is for loading a program.
#[derive(Default)]
#[repr(C)]
struct Load {
    kind: u32,
    length: u32,
    code: u64,
    licence: u64,
    log_and_version: [u32; 5],
    flags: u32,
}

/// Attaches the program to an interface of the calling thread's namespace, if the kernel is that
/// old. It stays for as long as the descriptor does.
pub(super) fn attach_if_needed(interface: &str) -> Result<Option<OwnedFd>> {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease")?;
    let mut numbers = release.split(['.', '-']).map_while(|number| number.parse::<u32>().ok());
    if numbers.next().zip(numbers.next()) >= Some((6, 3)) {
        return Ok(None);
    }
    let load = Load {
        kind: PROG_TYPE_XDP,
        length: CODE.len() as u32,
        code: CODE.as_ptr() as u64,
        licence: c"Dual MIT/GPL".as_ptr() as u64,
        flags: HAS_FRAGS,
        ..Load::default()
    };
    let attach = || {
        let program = create(PROG_LOAD, &load)?;
        let (program, index) = (program.as_raw_fd() as u32, if_nametoindex(interface)?);
        create(LINK_CREATE, &[program, index, ATTACH_XDP, DRIVER_MODE])
    };
    attach().map(Some).with_context(|| format!("cannot attach an XDP program to {interface}"))
}

/// Makes a `bpf` call that only reads, and returns a new descriptor.
fn create<T>(command: u32, attributes: &T) -> nix::Result<OwnedFd> {
    // SAFETY: the kernel checks all that it reads, and the descriptor is nobody else's.
    unsafe {
        let fd = libc::syscall(libc::SYS_bpf, command, attributes, size_of::<T>());
        Ok(OwnedFd::from_raw_fd(Errno::result(fd)? as i32))
    }
}
