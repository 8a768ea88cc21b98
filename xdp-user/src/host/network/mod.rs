//! The host's routes, neighbours and addresses, and news of their changes.
//!
//! Baton keeps no copy of the routing tables. It asks the kernel for each route, so policy rules,
//! metrics and next-hop objects apply to its packets as they would to a UDP socket's.

mod address;
mod changes;
mod lookup;
mod monitor;
mod neighbour;
mod redirect;
mod route;

pub(crate) use self::changes::Changes;
pub(crate) use self::monitor::Network;
pub(crate) use self::route::{Route, Unreachable};
