//! The route to a peer, down to its Ethernet header, or the reason why there is none.

use std::io;
use std::net::IpAddr;

use crate::host::interface::Interface;

const MAX_VLANS: usize = 2;

/// How to reach a peer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Route {
    /// The peer is this host.
    Local {
        /// The address to send from.
        source: IpAddr,
    },
    /// The peer is behind an Ethernet device.
    Via {
        /// The device that frames leave by, beneath any VLAN devices.
        ifindex: u32,
        /// The address to send from.
        source: IpAddr,
        /// The MAC address to send from.
        source_mac: [u8; 6],
        /// The gateway, which may be of the other IP version, or the peer itself.
        next_hop: IpAddr,
        /// `None` until the next hop has answered.
        next_hop_mac: Option<[u8; 6]>,
        /// Up to two tags as TPID and VLAN id, the outer one first.
        vlans: Vec<(u16, u16)>,
        /// The size of the largest IP packet.
        mtu: u32,
        /// Whether native XDP can redirect into the device; `Network::obstacle` says why not.
        redirect: bool,
    },
}

/// Why a peer cannot be reached.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Unreachable {
    /// The routing tables have no unicast route, or one that discards.
    #[error("the host has no route to {0}")]
    NoRoute(IpAddr),
    /// There is a route, but no address to send from.
    #[error("the host has no address from which to reach {0}")]
    NoSource(IpAddr),
    /// The local address that was asked for is not the host's.
    #[error("the local address {0} is on no interface of this host")]
    NotLocal(IpAddr),
    /// The local address that was asked for is not of the peer's IP version.
    #[error("the local address {0} is not of the peer's IP version")]
    WrongVersion(IpAddr),
    /// The named interface is switched off.
    #[error("{0} is down")]
    Down(String),
    /// The named interface has no link.
    #[error("{0} has no carrier")]
    NoCarrier(String),
    /// The named interface is a tunnel or the like.
    #[error("the route leads through {0}, which is not an Ethernet interface")]
    NotEthernet(String),
    /// The named VLAN device is stacked on two others, and a frame can have only two tags.
    #[error("the route leads through {0}, which needs more than two VLAN tags")]
    TooManyTags(String),
    /// The kernel could not be asked.
    #[error("the kernel's routes and neighbours could not be consulted: {0}")]
    Netlink(String),
}

impl From<io::Error> for Unreachable {
    fn from(error: io::Error) -> Self {
        Self::Netlink(error.to_string())
    }
}

/// Descends to the device that carries an interface's frames, collecting the tags, outer first.
pub(super) fn beneath_vlans(
    mut device: Interface,
    mut parent: impl FnMut(&Interface) -> io::Result<Option<Interface>>,
) -> Result<(Interface, Vec<(u16, u16)>), Unreachable> {
    let top = device.name.clone();
    let mut vlans = Vec::new();
    loop {
        if !device.up {
            return Err(Unreachable::Down(device.name));
        }
        if !device.carrier {
            return Err(Unreachable::NoCarrier(device.name));
        }
        // Baton cannot send on a parent in another namespace, so the VLAN device adds that tag.
        let (Some(tag), None) = (device.tag, device.link_namespace) else {
            return Ok((device, vlans));
        };
        if vlans.len() == MAX_VLANS {
            return Err(Unreachable::TooManyTags(top));
        }
        vlans.insert(0, tag);
        device = parent(&device)?.ok_or(Unreachable::Down(device.name))?;
    }
}
