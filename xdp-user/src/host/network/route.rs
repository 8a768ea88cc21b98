//! From a peer's address to the Ethernet header that reaches it.

use std::io;
use std::net::IpAddr;

use baton_ebpf::wire::gtpu;
use netlink_packet_route::RouteNetlinkMessage::{GetRoute, NewRoute};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteType, RouteVia,
};

use super::{Network, neighbour};
use crate::host::interface::Interface;
use crate::host::netlink::{Netlink, Refusal};
use crate::host::packet_socket::largest_packet;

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
        /// Whether native XDP can redirect into the device; [`Network::obstacle`] says why not.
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
    /// The named VLAN device is a third tag.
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

impl Network {
    /// Finds the way to `peer`, from `local` or from the address that the routing picks.
    ///
    /// An unknown or stale next hop is solicited. Its answer, its silence and its next going stale
    /// are all changes, so resolving again whatever [`super::Changes::affects`] keeps a route fresh.
    pub(crate) fn resolve(
        &mut self,
        peer: IpAddr,
        local: Option<IpAddr>,
    ) -> Result<Route, Unreachable> {
        local.map_or(Ok(()), |local| self.check_local(peer, local))?;
        let found = Lookup::ask(&mut self.requests, peer, local)?;
        let source = local.or(found.source).ok_or(Unreachable::NoSource(peer))?;
        match found.kind {
            RouteType::Local => return Ok(Route::Local { source }),
            RouteType::Unicast => {}
            _ => return Err(Unreachable::NoRoute(peer)),
        }
        // IPv6 falls back on such an address while the right one is still tentative.
        if source.is_loopback() || (is_link_local(source) && !is_link_local(peer)) {
            return Err(Unreachable::NoSource(peer));
        }
        let routed = Interface::by_index(&mut self.requests, found.ifindex)?
            .ok_or(Unreachable::NoRoute(peer))?;
        let source_mac = routed.mac.ok_or_else(|| Unreachable::NotEthernet(routed.name.clone()))?;
        let mtu = found.mtu.unwrap_or(u32::MAX).min(routed.mtu);
        let (device, vlans) = beneath_vlans(routed, |vlan| vlan.linked(&mut self.requests))?;
        let next_hop = found.gateway.unwrap_or(peer);
        self.next_hops.insert(next_hop);
        Ok(Route::Via {
            ifindex: device.index,
            source,
            source_mac,
            next_hop,
            next_hop_mac: neighbour::resolve(&mut self.requests, found.ifindex, next_hop)?,
            mtu: mtu.min(largest_packet(device.mtu, &vlans)),
            vlans,
            redirect: self.obstacle_at(&device)?.is_none(),
        })
    }

    fn check_local(&mut self, peer: IpAddr, local: IpAddr) -> Result<(), Unreachable> {
        if local.is_ipv4() != peer.is_ipv4() {
            return Err(Unreachable::WrongVersion(local));
        }
        // The address may be newer than the last notification that was read.
        let ours = self.addresses.contains(&local)
            || super::addresses(&mut self.requests)?.contains(&local);
        if ours { Ok(()) } else { Err(Unreachable::NotLocal(local)) }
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
        // A parent in another namespace is out of reach; the VLAN device then tags for us.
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

/// The routing tables' answer for one packet.
#[derive(Default)]
struct Lookup {
    kind: RouteType,
    ifindex: u32,
    source: Option<IpAddr>,
    gateway: Option<IpAddr>,
    mtu: Option<u32>,
}

impl Lookup {
    fn ask(
        netlink: &mut Netlink,
        peer: IpAddr,
        local: Option<IpAddr>,
    ) -> Result<Self, Unreachable> {
        let bits = if peer.is_ipv4() { 32 } else { 128 };
        let mut request = RouteMessage::default();
        request.header.address_family = super::family(peer);
        request.header.destination_prefix_length = bits;
        request.attributes = vec![
            RouteAttribute::Destination(peer.into()),
            RouteAttribute::IpProto(libc::IPPROTO_UDP as u8),
            // Routing rules may select on the port (TS 29.281 4.4.2).
            RouteAttribute::Sport(gtpu::PORT),
            RouteAttribute::Dport(gtpu::PORT),
        ];
        if let Some(local) = local {
            request.header.source_prefix_length = bits;
            request.attributes.push(RouteAttribute::Source(local.into()));
        }
        match netlink.get(GetRoute(request)) {
            Ok(Some(NewRoute(reply))) => Ok(reply.into()),
            Err(error) if Refusal::of(&error).is_none() => Err(error.into()),
            // Missing, unreachable, prohibited and black-hole routes each have their own errno.
            _ => Err(Unreachable::NoRoute(peer)),
        }
    }
}

impl From<RouteMessage> for Lookup {
    fn from(reply: RouteMessage) -> Self {
        let mut found = Self { kind: reply.header.kind, ..Self::default() };
        for attribute in reply.attributes {
            match attribute {
                RouteAttribute::Oif(ifindex) => found.ifindex = ifindex,
                RouteAttribute::PrefSource(source) => found.source = ip(source),
                RouteAttribute::Gateway(gateway) => found.gateway = ip(gateway),
                RouteAttribute::Via(RouteVia::Inet6(v6)) => found.gateway = Some(v6.into()),
                RouteAttribute::Metrics(metrics) => {
                    found.mtu = metrics.iter().find_map(|metric| match metric {
                        RouteMetric::Mtu(mtu) => Some(*mtu),
                        _ => None,
                    });
                }
                _ => {}
            }
        }
        found
    }
}

fn ip(address: RouteAddress) -> Option<IpAddr> {
    match address {
        RouteAddress::Inet(v4) => Some(v4.into()),
        RouteAddress::Inet6(v6) => Some(v6.into()),
        _ => None,
    }
}

fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local())
}
