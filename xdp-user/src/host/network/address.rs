//! The host's own IP addresses.

use std::collections::BTreeSet;
use std::io;
use std::net::IpAddr;

use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use crate::host::netlink::Netlink;

pub(super) fn family(address: IpAddr) -> AddressFamily {
    if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

/// Asks the kernel for the addresses of all interfaces, and sorts them.
pub(super) fn host_addresses(netlink: &mut Netlink) -> io::Result<Vec<IpAddr>> {
    let replies = netlink.dump(RouteNetlinkMessage::GetAddress(AddressMessage::default()))?;
    let addresses = replies.iter().filter_map(|reply| {
        let RouteNetlinkMessage::NewAddress(message) = reply else { return None };
        // Where there is a `Local`, the `Address` may be the far end of a point-to-point link.
        message.attributes.iter().fold(None, |found, attribute| match attribute {
            AddressAttribute::Local(address) => Some(*address),
            AddressAttribute::Address(address) => found.or(Some(*address)),
            _ => found,
        })
    });
    Ok(Vec::from_iter(addresses.collect::<BTreeSet<_>>()))
}

pub(super) fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local())
}
