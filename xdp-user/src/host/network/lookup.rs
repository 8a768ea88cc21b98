//! Asking the kernel how it would route a GTP-U packet, as `ip route get` does.

use std::net::IpAddr;

use baton_ebpf::wire::gtpu;
use netlink_packet_route::RouteNetlinkMessage::{GetRoute, NewRoute};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteMetric, RouteType, RouteVia,
};

use super::address::family;
use super::route::Unreachable;
use crate::host::netlink::{Netlink, Refusal};

/// The routing tables' answer for one packet.
#[derive(Default)]
pub(super) struct Lookup {
    pub(super) kind: RouteType,
    pub(super) ifindex: u32,
    pub(super) source: Option<IpAddr>,
    pub(super) gateway: Option<IpAddr>,
    pub(super) mtu: Option<u32>,
}

impl Lookup {
    pub(super) fn ask(
        netlink: &mut Netlink,
        peer: IpAddr,
        local: Option<IpAddr>,
    ) -> Result<Self, Unreachable> {
        let bits = if peer.is_ipv4() { 32 } else { 128 };
        let mut request = RouteMessage::default();
        request.header.address_family = family(peer);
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
