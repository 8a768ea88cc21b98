//! What the state machine is told of the COUNTs, which the kernel keeps.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use baton_ebpf::count::{Count, Mark, Sn};

/// The state of each bearer, by its id.
pub type Snapshot = BTreeMap<u32, BearerSnapshot>;

/// The state of one bearer. It is exact, and its lists are filled, only for an input that
/// [needs](crate::Needs) that.
#[derive(Clone, Debug)]
pub struct BearerSnapshot {
    /// The COUNT of the next downlink SDU.
    pub downlink: Count,
    /// The COUNT of the first missing uplink SDU.
    pub uplink: Count,
    /// The COUNTs of the uplink SDUs that wait behind that gap.
    pub received: Vec<Count>,
    /// Target: the mark of the bearer's downlink forwarding tunnel.
    pub mark: Mark,
    /// Target: the SNs of the packets that wait on that tunnel, in order.
    pub forwarded: Vec<Option<Sn>>,
}

impl BearerSnapshot {
    /// A bearer at these COUNTs, on which nothing waits.
    pub fn at(downlink: Count, uplink: Count) -> Self {
        Self { downlink, uplink, received: Vec::new(), mark: Mark::NONE, forwarded: Vec::new() }
    }
}
