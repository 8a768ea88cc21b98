//! The offload settings that make a veth behave like a cable.

use std::net::UdpSocket;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result};
use nix::errno::Errno;

// Commands of <linux/ethtool.h>.
const SET_TX_CHECKSUM: u32 = 0x17;
const SET_TSO: u32 = 0x1f;
const SET_GRO: u32 = 0x2c;

/// Prepares an interface of the calling thread's namespace.
///
/// - With checksum offload, a socket would hand XDP an unfinished UDP checksum.
/// - GRO gives the interface a receive ring, without which frames that XDP redirects are lost.
/// - With TSO on the sender, what sockets send would bypass that ring and overtake those frames.
pub(super) fn prepare(interface: &str, receive_ring: bool) -> Result<()> {
    let socket = UdpSocket::bind("0.0.0.0:0")?;
    for (command, on) in [(SET_TSO, false), (SET_TX_CHECKSUM, false), (SET_GRO, receive_ring)] {
        let mut setting = [command, u32::from(on)];
        let mut request = libc::ifreq {
            ifr_name: [0; libc::IFNAMSIZ],
            ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_data: setting.as_mut_ptr().cast() },
        };
        for (slot, letter) in request.ifr_name.iter_mut().zip(interface.bytes()) {
            *slot = letter as libc::c_char;
        }
        // SAFETY: `request` points to a `struct ethtool_value`, and both outlive the call.
        let result = unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &request) };
        Errno::result(result).with_context(|| format!("cannot set the offloads of {interface}"))?;
    }
    Ok(())
}
