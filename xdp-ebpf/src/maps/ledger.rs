//! What the controller keeps in pinned memory for its own sake. The program never reads it.

use super::counters::Counters;
use crate::shared::{Published, Word};

/// The only entry of the `ledger` map.
#[repr(C)]
pub struct Ledger {
    /// A random number that ties the state folder to these maps.
    pub instance: Word,
    /// The change to the pool that is under way, for the next controller to finish.
    pub journal: Word,
    /// One more than the index of the bearer whose retained copies are being changed, or 0.
    pub retaining: Word,
    /// Messages sent, timers expired and handovers ended.
    pub tallies: [Word; 48],
    /// The counters of the packets that the controller has dealt with.
    pub work: OwnCounters,
}

/// The controller's counters, at the offset that they have in an entry of the `work` map.
#[repr(C)]
pub struct OwnCounters {
    before: [Word; 13],
    /// The counters.
    pub counters: Published<Counters, 60>,
    after: [Word; 88],
}
