//! The links to the neighbours.
//!
//! Each host dials each neighbour, and sends only on the connection that it has dialled. A link is up
//! while both of its connections are.

mod channel;
mod connections;
mod exchange;
mod key;

pub(super) use self::connections::Network;
pub(super) use self::exchange::Exchange;
