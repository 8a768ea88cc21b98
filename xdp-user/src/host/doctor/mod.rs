//! Checking that a host is fit to run Baton, and saying what cures each fault.
//!
//! No setting is changed and nothing is attached. The only traffic is the ARP or ND that finds
//! the peers' next hops.

mod examine;
mod far_end;
mod finding;
mod interfaces;
mod peers;
mod system;
#[cfg(test)]
mod tests;

pub(crate) use self::examine::examine;
pub(crate) use self::finding::{Finding, Level};
