//! What the models send, and how fast.

use std::net::IpAddr;
use std::time::Duration;

use crate::wire::Gtpu;

/// Messages that a model wants sent, each with the address of a node.
pub(super) type Outbox = Vec<(IpAddr, Gtpu)>;

/// How hard each flow sends. All windows and bursts together must fit a link's 256 frames.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    /// How many packets may be under way.
    pub window: u32,
    /// The time from one packet to the next.
    pub interval: Duration,
}
