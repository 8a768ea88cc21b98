//! Reading an interface's offload settings.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use nix::errno::Errno;

/// A setting that is on or off, as the `ETHTOOL_G*` command that reads it.
#[derive(Clone, Copy)]
pub(super) enum Offload {
    TransmitChecksum = 0x16,
    Gro = 0x2b,
}

/// A setting that is a bit of `ETHTOOL_GFLAGS`.
#[derive(Clone, Copy)]
pub(super) enum Flag {
    VlanStripping = 1 << 8,
    Lro = 1 << 15,
}

/// Whether a flag is set.
pub(super) fn is_set(interface: &str, flag: Flag) -> io::Result<bool> {
    const ETHTOOL_GFLAGS: u32 = 0x25;
    let [_, flags] = query(interface, [ETHTOOL_GFLAGS, 0])?;
    Ok(flags & flag as u32 != 0)
}

/// The name of an interface's driver.
pub(super) fn driver(interface: &str) -> io::Result<String> {
    const ETHTOOL_GDRVINFO: u32 = 3;
    let mut info = [0; 49];
    info[0] = ETHTOOL_GDRVINFO;
    let name = query(interface, info)?.into_iter().skip(1).take(8).flat_map(u32::to_ne_bytes);
    Ok(name.take_while(|&byte| byte != 0).map(char::from).collect())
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
