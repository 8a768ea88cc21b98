//! The settings of a network interface's driver, through the ioctl of `<linux/ethtool.h>`.
//!
//! Each function acts on the network namespace of the calling thread.

use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

/// The length of a name in the kernel's structures, in 32-bit words.
const NAME_WORDS: usize = 8;

/// A setting that is on or off. Its value is the command that reads it, and the next one sets it.
#[derive(Clone, Copy, Debug)]
pub enum Offload {
    /// The device finishes the checksums of what is sent.
    TransmitChecksum = 0x16,
    /// TCP segmentation offload.
    Tso = 0x1e,
    /// Generic receive offload.
    Gro = 0x2b,
}

/// A setting that is a bit of `ETHTOOL_GFLAGS`.
#[derive(Clone, Copy, Debug)]
pub enum Flag {
    /// The device takes the VLAN tag out of what it receives.
    VlanStripping = 1 << 8,
    /// Large receive offload.
    Lro = 1 << 15,
}

/// The channels that have both a receive and a transmit queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Channels {
    /// How many are in use.
    pub combined: u32,
    /// How many the device can have.
    pub max_combined: u32,
}

/// Whether an offload is switched on.
pub fn is_on(interface: &str, offload: Offload) -> io::Result<bool> {
    Ok(value(interface, offload as u32, 0)? != 0)
}

/// Switches an offload on or off.
pub fn switch(interface: &str, offload: Offload, on: bool) -> io::Result<()> {
    value(interface, offload as u32 + 1, on.into()).map(drop)
}

/// Whether a flag is set.
pub fn is_set(interface: &str, flag: Flag) -> io::Result<bool> {
    const ETHTOOL_GFLAGS: u32 = 0x25;
    Ok(value(interface, ETHTOOL_GFLAGS, 0)? & flag as u32 != 0)
}

/// The name of an interface's driver.
pub fn driver(interface: &str) -> io::Result<String> {
    const ETHTOOL_GDRVINFO: u32 = 3;
    let mut info = [0; 49];
    info[0] = ETHTOOL_GDRVINFO;
    // SAFETY: `struct ethtool_drvinfo` has 49 words.
    unsafe { run(interface, &mut info) }?;
    Ok(name(&info[1..][..NAME_WORDS]))
}

/// An interface's channels.
pub fn channels(interface: &str) -> io::Result<Channels> {
    const ETHTOOL_GCHANNELS: u32 = 0x3c;
    let mut counts = [0; 9];
    counts[0] = ETHTOOL_GCHANNELS;
    // SAFETY: `struct ethtool_channels` has 9 words.
    unsafe { run(interface, &mut counts) }?;
    Ok(Channels { max_combined: counts[4], combined: counts[8] })
}

/// Whether the driver has a flag of its own by this name, and it is set.
pub fn private_flag(interface: &str, flag: &str) -> io::Result<bool> {
    const ETHTOOL_GSTRINGS: u32 = 0x1b;
    const ETHTOOL_GPFLAGS: u32 = 0x27;
    const ETHTOOL_GSSET_INFO: u32 = 0x37;
    const ETH_SS_PRIV_FLAGS: u32 = 2;
    let [low, high] = [0, 4].map(|at| {
        let mask = (1_u64 << ETH_SS_PRIV_FLAGS).to_ne_bytes();
        u32::from_ne_bytes([mask[at], mask[at + 1], mask[at + 2], mask[at + 3]])
    });
    let mut sets = [ETHTOOL_GSSET_INFO, 0, low, high, 0];
    // SAFETY: `struct ethtool_sset_info` has 4 words, and one more for each set in its mask.
    unsafe { run(interface, &mut sets) }?;
    let count = sets[4];
    if count == 0 {
        return Ok(false);
    }
    let mut names = vec![ETHTOOL_GSTRINGS, ETH_SS_PRIV_FLAGS, count];
    names.resize(3 + count as usize * NAME_WORDS, 0);
    // SAFETY: `struct ethtool_gstrings` has 3 words and then the names, whose number is fixed in
    // the driver.
    unsafe { run(interface, &mut names) }?;
    // The command that reads the flags has room for the first 32.
    match names[3..].chunks(NAME_WORDS).take(32).position(|words| name(words) == flag) {
        Some(bit) => Ok(value(interface, ETHTOOL_GPFLAGS, 0)? >> bit & 1 != 0),
        None => Ok(false),
    }
}

fn name(words: &[u32]) -> String {
    let bytes = words.iter().flat_map(|word| word.to_ne_bytes());
    bytes.take_while(|&byte| byte != 0).map(char::from).collect()
}

/// Runs one of the commands that take or give a single number.
fn value(interface: &str, command: u32, given: u32) -> io::Result<u32> {
    let mut setting = [command, given];
    // SAFETY: every caller's command takes a `struct ethtool_value`, which has two words.
    unsafe { run(interface, &mut setting) }?;
    Ok(setting[1])
}

/// Runs the command whose number is the first word of `data`.
///
/// # Safety
///
/// `data` must have room for all that the kernel reads and writes for that command.
unsafe fn run(interface: &str, data: &mut [u32]) -> io::Result<()> {
    let mut request = libc::ifreq {
        ifr_name: [0; libc::IFNAMSIZ],
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_data: data.as_mut_ptr().cast() },
    };
    for (to, from) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes()) {
        *to = from as libc::c_char;
    }
    let socket = UnixDatagram::unbound()?;
    // SAFETY: the name is terminated, and the caller vouches for `data`, which outlives the call.
    match unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &mut request) } {
        ..0 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}
