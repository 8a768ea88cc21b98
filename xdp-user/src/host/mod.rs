//! What Baton needs from the Linux host: routes, interfaces, a raw socket and the scheduler.
//!
//! Everything here is synchronous, and acts on the network namespace of the thread that opened it.

pub(crate) mod addresses;
pub(crate) mod attach;
mod barrier;
pub(crate) mod clock;
pub(crate) mod doctor;
pub(crate) mod fence;
mod interface;
mod netdev;
mod netlink;
pub(crate) mod network;
mod nic;
pub(crate) mod packet_socket;
pub(crate) mod preemption;
mod scheduling;
pub(crate) mod tap;
#[cfg(test)]
mod testing;
pub(crate) mod transmit;
mod worker;
