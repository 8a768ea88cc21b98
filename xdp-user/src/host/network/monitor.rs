//! [`Network`]: the netlink sockets through which routes are resolved and their changes arrive.

#[cfg(test)]
#[path = "tests.rs"]
mod tests;

use std::collections::HashSet;
use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::InfoKind;
use netlink_packet_route::route::RouteType;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};

use super::address::{host_addresses, is_link_local};
use super::changes::Changes;
use super::lookup::Lookup;
use super::route::{Route, Unreachable, beneath_vlans};
use super::{neighbour, redirect};
use crate::host::fence::Veth;
use crate::host::interface::Interface;
use crate::host::netdev::{self, Netdev};
use crate::host::netlink::Netlink;
use crate::host::nic::Obstacle;
use crate::host::packet_socket::largest_packet;

const GROUPS: [u32; 9] = [
    libc::RTNLGRP_LINK,
    libc::RTNLGRP_NEIGH,
    libc::RTNLGRP_NEXTHOP,
    libc::RTNLGRP_IPV4_IFADDR,
    libc::RTNLGRP_IPV4_ROUTE,
    libc::RTNLGRP_IPV4_RULE,
    libc::RTNLGRP_IPV6_IFADDR,
    libc::RTNLGRP_IPV6_ROUTE,
    libc::RTNLGRP_IPV6_RULE,
];

/// A view of the host's network. Its descriptor is readable while [`Network::changed`] has news.
pub(crate) struct Network {
    requests: Netlink,
    notifications: Netlink,
    netdev: Option<Netdev>,
    /// Whether a device takes redirected frames depends on a NIC's channels and on a veth's far
    /// end. rtnetlink announces neither, so this socket listens to `netdev` and `ethtool`.
    feature_notifications: Netlink,
    readiness: Epoll,
    addresses: Vec<IpAddr>,
    /// The next hops of resolved routes. Changes to other neighbours are of no interest.
    next_hops: HashSet<IpAddr>,
}

impl Network {
    /// Starts following the network namespace of the calling thread.
    pub(crate) fn open() -> io::Result<Self> {
        let notifications = Netlink::route()?;
        GROUPS.into_iter().try_for_each(|group| notifications.subscribe(group))?;
        let netdev = Netdev::open()?;
        let feature_notifications = netdev::notifications()?;
        let readiness = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        for socket in [&feature_notifications, &notifications] {
            readiness.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
        }
        let mut requests = Netlink::route()?;
        Ok(Self {
            addresses: host_addresses(&mut requests)?,
            requests,
            notifications,
            netdev,
            feature_notifications,
            readiness,
            next_hops: HashSet::new(),
        })
    }

    /// Takes all waiting notifications, without blocking.
    pub(crate) fn changed(&mut self) -> io::Result<Changes> {
        use RouteNetlinkMessage::{DelNeighbour, GetNeighbour, NewNeighbour};
        let mut changes = Changes::default();
        self.notifications.drain(|message| match message {
            Some(NewNeighbour(entry) | DelNeighbour(entry) | GetNeighbour(entry)) => {
                let in_use = neighbour::address(&entry).filter(|a| self.next_hops.contains(a));
                changes.neighbours.extend(in_use);
            }
            _ => changes.everything = true,
        })?;
        self.feature_notifications.drain::<netdev::Message>(|_| changes.everything = true)?;
        if changes.everything {
            self.addresses = host_addresses(&mut self.requests)?;
        }
        Ok(changes)
    }

    /// The addresses at which other hosts can reach this one, in order, as of the last change.
    pub(crate) fn local_addresses(&self) -> Vec<IpAddr> {
        self.addresses.iter().copied().filter(|address| !address.is_loopback()).collect()
    }

    /// Finds the way to `peer`, from `local` or from the address that the routing picks.
    ///
    /// An unknown or stale next hop is solicited by ARP or ND. [`Network::changed`] reports when it
    /// answers, fails to, or goes stale again. So a caller keeps a route fresh by resolving it
    /// again whenever [`Changes::affects`] says so.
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
        // The kernel picks such a source while the global IPv6 address is still in duplicate
        // address detection, and the peer could not answer to it.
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
            redirect: redirect::native_obstacle(&mut self.requests, self.netdev.as_mut(), &device)?
                .is_none(),
        })
    }

    fn check_local(&mut self, peer: IpAddr, local: IpAddr) -> Result<(), Unreachable> {
        if local.is_ipv4() != peer.is_ipv4() {
            return Err(Unreachable::WrongVersion(local));
        }
        // The address may be newer than the last notification that was read.
        let ours =
            self.addresses.contains(&local) || host_addresses(&mut self.requests)?.contains(&local);
        if ours { Ok(()) } else { Err(Unreachable::NotLocal(local)) }
    }

    /// Why native XDP cannot redirect into a device; `None` if it can.
    pub(crate) fn obstacle(&mut self, ifindex: u32) -> io::Result<Option<Obstacle>> {
        let device = Interface::by_index(&mut self.requests, ifindex)?;
        let device = device.ok_or(nix::errno::Errno::ENODEV)?;
        redirect::native_obstacle(&mut self.requests, self.netdev.as_mut(), &device)
    }

    /// Why generic XDP cannot send on the frames that arrive on a device; `None` if it can.
    pub(crate) fn generic_obstacle(&mut self, ifindex: u32) -> io::Result<Option<Obstacle>> {
        redirect::generic_obstacle(&mut self.requests, ifindex)
    }

    /// The index and MAC address of a device; `None` unless it is a veth.
    pub(crate) fn veth(&mut self, index: u32) -> Option<Veth> {
        let device = Interface::by_index(&mut self.requests, index).ok()??;
        device.mac.filter(|_| device.kind == Some(InfoKind::Veth)).map(|mac| Veth { index, mac })
    }
}

impl AsFd for Network {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.readiness.0.as_fd()
    }
}
