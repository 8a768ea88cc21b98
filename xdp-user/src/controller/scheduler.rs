//! Which contexts get a step, and when.

use std::collections::{BTreeSet, HashMap};

use baton_handover::Time;

use super::release::Round;
use super::subject::Id;

/// The contexts that have something to do, now or later.
#[derive(Default)]
pub(super) struct Scheduler {
    runnable: BTreeSet<Id>,
    /// Those that have a gate to open once their frames have left. Every turn looks at them.
    departing: BTreeSet<Id>,
    /// Those that wait for a route.
    unrouted: BTreeSet<Id>,
    deadlines: BTreeSet<(Time, Id)>,
    deadline_of: HashMap<Id, Time>,
    /// How many requests wait for each context, and since when.
    reserved: HashMap<Id, (u32, Time)>,
}

impl Scheduler {
    pub(super) fn wake(&mut self, id: Id) {
        self.runnable.insert(id);
    }

    pub(super) fn wake_unrouted(&mut self) {
        self.runnable.append(&mut self.unrouted);
    }

    /// Says whether a context had something to do at once, which is now up to the caller.
    pub(super) fn take(&mut self, id: Id) -> bool {
        self.runnable.remove(&id) | self.departing.remove(&id)
    }

    /// The contexts that are due.
    pub(super) fn take_due(&mut self, now: Time) -> BTreeSet<Id> {
        self.runnable.extend(self.deadlines.range(..=(now, Id::MAX)).map(|(_, id)| id));
        self.runnable.append(&mut self.departing);
        std::mem::take(&mut self.runnable)
    }

    /// When the next one is.
    pub(super) fn deadline(&self) -> Option<Time> {
        self.runnable.first().map(|_| 0).or(self.deadlines.first().map(|(time, _)| *time))
    }

    /// Takes note of what a context's step has left to do.
    pub(super) fn follow(&mut self, id: Id, round: &Round) {
        self.runnable.extend((round.budget == 0).then_some(id));
        self.departing.extend(round.departing.then_some(id));
        _ = if round.unrouted { self.unrouted.insert(id) } else { self.unrouted.remove(&id) };
        if let Some(earlier) = self.deadline_of.remove(&id) {
            self.deadlines.remove(&(earlier, id));
        }
        self.deadline_of.extend(round.deadline.map(|deadline| (id, deadline)));
        self.deadlines.extend(round.deadline.map(|deadline| (deadline, id)));
    }

    /// Keeps a context's gates closed for a request that is to be made again.
    pub(super) fn reserve(&mut self, id: Id, now: Time) {
        self.reserved.entry(id).or_insert((0, now)).0 += 1;
    }

    pub(super) fn unreserve(&mut self, id: Id) {
        if let Some((requests, since)) = self.reserved.remove(&id) {
            self.reserved.extend((requests > 1).then_some((id, (requests - 1, since))));
        }
    }

    /// Since when requests have been waiting for a context, if any are.
    pub(super) fn reserved_since(&self, id: Id) -> Option<Time> {
        self.reserved.get(&id).map(|(_, since)| *since)
    }
}
