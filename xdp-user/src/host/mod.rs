//! What Baton needs from the Linux host: routes, interfaces, a raw socket and the scheduler.
//!
//! Everything here is synchronous, and acts on the network namespace of the thread that opened it.

pub mod attach;
pub mod barrier;
pub mod doctor;
mod ethtool;
mod interface;
mod netdev;
mod netlink;
pub mod network;
pub mod tap;
#[cfg(test)]
mod testing;
pub mod transmit;
