//! The counters that only the controller keeps, and the sum of all counters.

use std::collections::BTreeMap;

use baton_ebpf::maps::counters::{self, Consumed, Drop, Way};
use baton_ebpf::maps::pool::Stage;
use strum::{EnumIter, IntoEnumIterator, IntoStaticStr};

use super::{Arrays, Datapath};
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
    /// A retained SDU that went to a new DU.
    RetainedResent,
}

/// What ended a wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Timer {
    Status,
    EndMarker,
    Reordering,
    HandBack,
    SdapEndMarker,
    Du,
    /// A released UE's wait for the core's End Marker.
    Release,
    /// No timer, but a hold that filled.
    HoldFull,
    /// The wait for the UE, of early copies or of uplink behind a gap.
    Arrival,
}

/// How a handover ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Finish {
    Completed,
    /// At the target, with a wait cut short.
    TimedOut,
    Cancelled,
    /// The UE was released before it.
    Released,
}

/// A counter in the ledger. The places are a part of the pinned format, so new names go last.
#[derive(Clone, Copy)]
pub(crate) enum Tally {
    Made(Made),
    Timer(Timer),
    Finish(Finish),
}

impl Tally {
    fn place(self) -> usize {
        match self {
            Self::Made(made) => made as usize,
            Self::Timer(timer) => 16 + timer as usize,
            Self::Finish(finish) => 32 + finish as usize,
        }
    }
}

impl Datapath {
    pub(crate) fn tally(&self, tally: Tally) {
        self.arrays.ledger().tallies[tally.place()].add(1);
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

impl Arrays {
    /// All counters, given those of each CPU.
    pub(crate) fn counters(&self, cpus: &[counters::Counters]) -> Counters {
        let own = self.ledger().work.get().counters;
        let sum =
            |part: &dyn Fn(&counters::Counters) -> u64| cpus.iter().chain([&own]).map(part).sum();
        let tally = |tally: Tally| self.ledger().tallies[tally.place()].load();
        let waits = |stage| matches!(stage, Stage::Held | Stage::Numbered | Stage::InSequence);
        Counters {
            received: sum(&|one| one.received),
            kernel: traffic(cpus),
            released: traffic(&[own]),
            held: self.slots().filter(|(_, label)| waits(label.stage.get())).count() as u64,
            consumed: by_name(|kind: Consumed| sum(&|one| one.consumed[kind as usize])),
            drops: by_name(|reason: Drop| sum(&|one| one.drops[reason as usize])),
            sent: by_name(|made| tally(Tally::Made(made))),
            timers: by_name(|timer| tally(Tally::Timer(timer))),
            handovers: by_name(|finish| tally(Tally::Finish(finish))),
            tap: BTreeMap::new(),
            copies_lost: [
                ("evicted".into(), sum(&|one| one.evicted)),
                ("no_room".into(), sum(&|one| one.not_copied)),
            ]
            .into(),
        }
    }
}
