//! The addresses that a node has on the two sides of a NAT, or on several paths.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};

/// Pairs of addresses under which the same messages were seen.
#[derive(Default)]
pub(crate) struct Aliases {
    sockets: HashMap<SocketAddr, Vec<SocketAddr>>,
    addresses: HashMap<IpAddr, Vec<IpAddr>>,
}

fn link<T: Copy + Eq + std::hash::Hash>(map: &mut HashMap<T, Vec<T>>, one: T, other: T) {
    for (one, other) in [(one, other), (other, one)] {
        let known = map.entry(one).or_default();
        known.extend((!known.contains(&other)).then_some(other));
    }
}

impl Aliases {
    pub(super) fn add(&mut self, one: SocketAddr, other: SocketAddr) {
        link(&mut self.sockets, one, other);
        link(&mut self.addresses, one.ip(), other.ip());
    }

    /// The other addresses that have stood for this one.
    pub(crate) fn of(&self, address: IpAddr) -> &[IpAddr] {
        self.addresses.get(&address).map_or(&[], Vec::as_slice)
    }

    /// The one name of an end of an association. Several nodes may hide behind one address, so it
    /// is the address that has fewer aliases, or else the one that the node gives as its `own`.
    pub(super) fn usual(&self, end: SocketAddr, own: &HashSet<IpAddr>) -> SocketAddr {
        let rank = |end: &SocketAddr| (self.of(end.ip()).len(), !own.contains(&end.ip()), *end);
        match self.sockets.get(&end).map(Vec::as_slice) {
            Some(&[other]) => std::cmp::min_by_key(end, other, rank),
            _ => end,
        }
    }

    /// The one name of an address that only one node uses.
    pub(crate) fn usual_address(&self, address: IpAddr) -> IpAddr {
        match *self.of(address) {
            [other] if self.of(other).len() == 1 => address.min(other),
            _ => address,
        }
    }
}
