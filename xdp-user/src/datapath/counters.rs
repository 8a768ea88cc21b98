//! The counters that only the controller keeps, and the sum of all counters.

use std::collections::BTreeMap;
use std::sync::Arc;

use baton_ebpf::maps::counters::{self, Consumed, Drop, Way};
use baton_ebpf::maps::pool::Stage;
use baton_handover::{Finish, Time, Timer};
use strum::{EnumIter, IntoEnumIterator, IntoStaticStr};

use super::arrays::Arrays;
use super::kernel::Kernel;
use crate::model::{Counters, Traffic};

/// A packet of Baton's own making.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Made {
    EndMarker,
    ErrorIndication,
    SupportedExtensions,
    StatusReport,
    /// A copy that was forwarded early.
    EarlyCopy,
    /// A retained SDU that was forwarded at the freeze.
    RetainedForwarded,
    /// A retained SDU that went to a new DU, or again after a re-establishment.
    RetainedResent,
    /// A retained SDU that its DU had reported as lost.
    LostResent,
    /// A spare copy that went to the radio side.
    Spare,
    /// A request for a delivery status, to a DU that has no room.
    Poll,
}

/// A counter in the ledger. The indexes are a part of the pinned format, so new names go last.
#[derive(Clone, Copy)]
pub(crate) enum Tally {
    Made(Made),
    Timer(Timer),
    Finish(Finish),
}

impl Tally {
    fn index(self) -> usize {
        match self {
            Self::Made(made) => made as usize,
            Self::Timer(timer) => 16 + timer as usize,
            Self::Finish(finish) => 32 + finish as usize,
        }
    }
}

/// What the controller keeps in the maps for the whole host: its counters, and the switches.
pub(crate) struct Ledger {
    kernel: Arc<Kernel>,
}

impl Ledger {
    pub(super) fn new(kernel: Arc<Kernel>) -> Self {
        Self { kernel }
    }

    /// The time, on the clock that the program reads.
    pub(crate) fn now(&self) -> Time {
        self.kernel.host().now()
    }

    pub(crate) fn tally(&self, tally: Tally) {
        self.kernel.arrays().ledger().tallies[tally.index()].add(1);
    }

    /// All counters, given those of each CPU.
    pub(crate) fn totals(&self, cpus: &[counters::Counters]) -> Counters {
        totals(self.kernel.arrays(), cpus)
    }

    pub(crate) fn set_trace(&self, on: bool) {
        self.kernel.arrays().settings().trace.set(on);
    }

    pub(crate) fn set_log(&self, on: bool) {
        self.kernel.arrays().settings().log.set(on);
    }
}

fn by_name<T: IntoEnumIterator + Into<&'static str> + Copy, V>(
    value: impl Fn(T) -> V,
) -> BTreeMap<String, V> {
    T::iter().map(|key| (key.into().to_owned(), value(key))).collect()
}

fn traffic(all: &[counters::Counters]) -> BTreeMap<String, Traffic> {
    by_name(|way: Way| Traffic {
        packets: all.iter().map(|one| one.sent[way as usize].packets).sum(),
        bytes: all.iter().map(|one| one.sent[way as usize].bytes).sum(),
    })
}

/// All counters, given those of each CPU.
pub(crate) fn totals(arrays: &Arrays, cpus: &[counters::Counters]) -> Counters {
    let own = arrays.ledger().work.counters.get();
    let sum = |part: &dyn Fn(&counters::Counters) -> u64| cpus.iter().chain([&own]).map(part).sum();
    let tally = |tally: Tally| arrays.ledger().tallies[tally.index()].load();
    let waits = |stage| matches!(stage, Stage::Held | Stage::Numbered | Stage::InSequence);
    Counters {
        received: sum(&|one| one.received),
        kernel: traffic(cpus),
        released: traffic(&[own]),
        held: arrays.slots().filter(|(_, label)| waits(label.stage.get())).count() as u64,
        consumed: by_name(|kind: Consumed| sum(&|one| one.consumed[kind as usize])),
        drops: by_name(|reason: Drop| sum(&|one| one.drops[reason as usize])),
        sent: by_name(|made| tally(Tally::Made(made))),
        timers: by_name(|timer| tally(Tally::Timer(timer))),
        handovers: by_name(|finish| tally(Tally::Finish(finish))),
        copies_lost: [
            ("evicted".into(), sum(&|one| one.evicted)),
            ("no_room".into(), sum(&|one| one.not_copied)),
        ]
        .into(),
        ..Counters::default()
    }
}
