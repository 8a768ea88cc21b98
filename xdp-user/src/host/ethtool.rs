//! Reading an interface's offload settings.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use nix::errno::Errno;

/// A setting that is on or off, as the `ETHTOOL_G*` command that reads it.
#[derive(Clone, Copy)]
pub(super) enum Offload {
    Gro = 0x2b,
}

/// Whether an offload is switched on.
pub(super) fn is_on(interface: &str, offload: Offload) -> io::Result<bool> {
    let [_, value] = query(interface, [offload as u32, 0])?;
    Ok(value != 0)
}

/// Runs a command whose structure is `WORDS` long and starts with the command's number.
fn query<const WORDS: usize>(interface: &str, mut data: [u32; WORDS]) -> io::Result<[u32; WORDS]> {
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_data: data.as_mut_ptr().cast() },
    };
    for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes()) {
        *to = from as libc::c_char;
    }
    let socket = UnixDatagram::unbound()?;
    // SAFETY: the name is terminated, and `data` outlives the call and has its command's size.
    Errno::result(unsafe {
        libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request)
    })?;
    Ok(data)
}
