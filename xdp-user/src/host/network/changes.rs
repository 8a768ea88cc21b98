//! What the kernel's notifications mean for the routes that have been resolved.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::route::Route;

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
