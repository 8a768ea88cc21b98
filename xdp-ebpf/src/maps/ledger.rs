//! What the controller keeps in pinned memory for its own sake. The program never reads it.

use crate::{
    pipeline::work::Work,
    shared::{Shared, Word},
};

/// The only entry of the `ledger` map.
#[derive(Debug)]
#[repr(C)]
pub struct Ledger {
    /// A random number that ties the state folder to these maps.
    pub instance: Word,
    /// The change to the pool that is under way, for the next controller to finish.
    pub journal: Word,
    /// One more than the place of the bearer whose retained copies are being changed, or 0.
    pub retaining: Word,
    /// Messages sent, timers expired and handovers ended.
    pub tallies: [Word; 48],
    /// The controller's counterpart of a CPU's state, with the counters of what it released.
    pub work: Shared<Work>,
}
