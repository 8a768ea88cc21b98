//! Keeping a next hop's MAC address fresh.
//!
//! Frames from XDP and from packet sockets bypass the neighbour table, so the kernel has to be told
//! that an entry is in use. `NTF_USE` does that once. `NTF_EXT_MANAGED` would do it for ever, and
//! so leave entries behind a controller that was killed.

use std::io::{self, IoSlice};
use std::net::{IpAddr, Ipv6Addr, SocketAddrV6};
use std::os::fd::AsRawFd;

use netlink_packet_core::NLM_F_CREATE;
use netlink_packet_route::RouteNetlinkMessage::{GetNeighbour, NewNeighbour};
use netlink_packet_route::neighbour::{
    NeighbourAddress, NeighbourAttribute, NeighbourExtFlags, NeighbourFlags, NeighbourMessage,
    NeighbourState,
};
use nix::sys::socket::{
    AddressFamily, ControlMessage, MsgFlags, SockFlag, SockProtocol, SockType, SockaddrIn6,
    sendmsg, socket,
};

use super::address::family;
use crate::host::netlink::Netlink;

/// The MAC address of a neighbour, as far as it is known; solicits one that is unknown or stale.
pub(super) fn resolve(
    netlink: &mut Netlink,
    ifindex: u32,
    address: IpAddr,
) -> io::Result<Option<[u8; 6]>> {
    let mut key = NeighbourMessage::default();
    key.header.family = family(address);
    key.header.ifindex = ifindex;
    key.attributes.push(NeighbourAttribute::Destination(address.into()));
    let mut entry = get(netlink, &key)?;
    if entry.as_ref().is_none_or(needs_soliciting) {
        if let IpAddr::V6(address) = address {
            // A failure is ignored, since the kernel's own solicitation below suffices on most hosts.
            let _ = send_solicitation(ifindex, address);
        }
        let mut request = key.clone();
        request.header.flags = NeighbourFlags::Use;
        netlink.request(NewNeighbour(request), NLM_F_CREATE)?;
        entry = get(netlink, &key)?;
    }
    // The kernel reports an address only in the states in which it would use it.
    Ok(entry.into_iter().flat_map(|entry| entry.attributes).find_map(|attribute| match attribute {
        NeighbourAttribute::LinkLayerAddress(mac) => mac.try_into().ok(),
        _ => None,
    }))
}

/// Sends a unicast Neighbor Solicitation (RFC 4861 4.3) through the stack.
///
/// The kernel solicits from the address of a waiting packet, or else from the link-local one. On an
/// interface that has none, or whose own is still tentative, it is silent unless a packet waits.
fn send_solicitation(ifindex: u32, target: Ipv6Addr) -> nix::Result<usize> {
    const HEADER: [u8; 8] = [135, 0, 0, 0, 0, 0, 0, 0];
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let socket = socket(AddressFamily::Inet6, SockType::Raw, flags, SockProtocol::IcmpV6)?;
    let any_source = libc::in6_addr { s6_addr: [0; 16] };
    let device = libc::in6_pktinfo { ipi6_addr: any_source, ipi6_ifindex: ifindex };
    sendmsg(
        socket.as_raw_fd(),
        &[IoSlice::new(&HEADER), IoSlice::new(&target.octets())],
        &[ControlMessage::Ipv6PacketInfo(&device), ControlMessage::Ipv6HopLimit(&255)],
        MsgFlags::empty(),
        Some(&SockaddrIn6::from(SocketAddrV6::new(target, 0, 0, ifindex))),
    )
}

/// The IP address that an entry is about.
pub(super) fn address(entry: &NeighbourMessage) -> Option<IpAddr> {
    entry.attributes.iter().find_map(|attribute| match attribute {
        NeighbourAttribute::Destination(NeighbourAddress::Inet(v4)) => Some((*v4).into()),
        NeighbourAttribute::Destination(NeighbourAddress::Inet6(v6)) => Some((*v6).into()),
        _ => None,
    })
}

fn get(netlink: &mut Netlink, key: &NeighbourMessage) -> io::Result<Option<NeighbourMessage>> {
    Ok(match netlink.get(GetNeighbour(key.clone()))? {
        Some(NewNeighbour(entry)) => Some(entry),
        _ => None,
    })
}

/// `NTF_USE` strips an entry of being permanent, managed or externally learned, so an entry that
/// someone else looks after is never solicited.
fn needs_soliciting(entry: &NeighbourMessage) -> bool {
    use NeighbourState::{Failed, None, Stale};
    let kept = NeighbourExtFlags::Managed | NeighbourExtFlags::ExtValidated;
    let looked_after = entry.header.flags.contains(NeighbourFlags::ExtLearned)
        || entry.attributes.iter().any(
            |attribute| matches!(attribute, NeighbourAttribute::ExtFlags(f) if f.intersects(kept)),
        );
    matches!(entry.header.state, None | Stale | Failed) && !looked_after
}
