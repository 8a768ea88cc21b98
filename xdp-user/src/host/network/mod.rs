//! The host's routes, neighbours and addresses, and news of their changes.
//!
//! Nothing is mirrored: each question goes to the kernel, so rules, metrics and next-hop objects
//! mean just what they mean to a socket.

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
