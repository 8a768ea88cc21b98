//! The host's routes, neighbours and addresses, and news of their changes.
//!
//! Nothing is mirrored: each question goes to the kernel, so rules, metrics and next-hop objects
//! mean just what they mean to a socket.

mod neighbour;
mod redirect;
mod route;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashSet};
use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_route::address::{AddressAttribute, AddressMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};

pub(crate) use self::route::{Route, Unreachable};
use super::netdev::{self, Netdev};
use super::netlink::Netlink;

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

/// What changed since the last look.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Changes {
    /// Any route, and the local addresses, may be different now.
    pub(crate) everything: bool,
    /// The next hops of resolved routes whose neighbour entries changed.
    pub(crate) neighbours: BTreeSet<IpAddr>,
}

impl Changes {
    /// Whether nothing of interest changed.
    pub(crate) fn is_empty(&self) -> bool {
        !self.everything && self.neighbours.is_empty()
    }

    /// Whether a route has to be resolved again.
    pub(crate) fn affects(&self, route: &Route) -> bool {
        self.everything
            || matches!(route, Route::Via { next_hop, .. } if self.neighbours.contains(next_hop))
    }
}

/// A view of the host's network. Its descriptor is readable while [`Network::changed`] has news.
pub(crate) struct Network {
    requests: Netlink,
    notifications: Netlink,
    netdev: Option<Netdev>,
    /// What takes redirects changes with a NIC's channels or a veth's far end, unseen by rtnetlink.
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
            addresses: addresses(&mut requests)?,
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
            self.addresses = addresses(&mut self.requests)?;
        }
        Ok(changes)
    }

    /// The addresses at which other hosts can reach this one, in order, as of the last change.
    pub(crate) fn local_addresses(&self) -> Vec<IpAddr> {
        self.addresses.iter().copied().filter(|address| !address.is_loopback()).collect()
    }
}

impl AsFd for Network {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.readiness.0.as_fd()
    }
}

fn family(address: IpAddr) -> AddressFamily {
    if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 }
}

fn addresses(netlink: &mut Netlink) -> io::Result<Vec<IpAddr>> {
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
