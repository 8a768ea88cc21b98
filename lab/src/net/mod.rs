//! Namespaces, and the wiring between them.

mod capture;
mod fabric;
mod namespace;
mod offload;
mod pass;
mod raw;
mod sctp;
mod tun;

pub use capture::Capture;
pub(crate) use fabric::Fabric;
pub use fabric::{Host, Network, Wiring};
pub use namespace::{Namespace, cpus, pin_to_cpu};
pub use raw::RawSocket;
pub use sctp::Sctp;
pub use tun::Tun;
