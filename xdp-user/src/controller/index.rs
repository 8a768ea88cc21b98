//! Finding a context by its name, its TEIDs or its UE ids.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use super::context::{Id, Subject};
use super::engine::MILLISECOND;
use crate::handover::Time;
use crate::model::Role;

/// For how long a TEID that was released draws no Error Indication. Packets that were on their
/// way are no fault of the peer's, and an indication could make it tear the session down.
const QUIET: Time = 10_000 * MILLISECOND;

/// The ways to find a context.
#[derive(Default)]
pub(super) struct Index {
    /// The UEs that have not been released.
    pub(super) ues: BTreeMap<String, Id>,
    pub(super) relays: BTreeMap<String, Id>,
    pub(super) teids: HashMap<u32, Id>,
    /// Each UE id of each handover.
    pub(super) ue_ids: BTreeSet<(u64, &'static str, Id)>,
}

impl Index {
    /// Lists a subject, or takes it off the lists.
    pub(super) fn set(&mut self, id: Id, subject: &Subject, listed: bool) {
        let names = match subject {
            Subject::Ue(ue) if ue.released.is_some() => return,
            Subject::Ue(_) => &mut self.ues,
            Subject::Relay(_) => &mut self.relays,
        };
        match listed {
            true => names.insert(subject.name().to_owned(), id),
            false => names.remove(subject.name()),
        };
        let Some(ue) = subject.ue() else { return };
        let tables = [Role::Source, Role::Target]
            .into_iter()
            .filter_map(|role| Some(ue.table(role)?.ue_ids));
        for (key, value) in tables
            .chain(ue.incoming.as_ref().map(|incoming| incoming.core_ids))
            .flat_map(|ids| ids.iter())
        {
            match listed {
                true => self.ue_ids.insert((value, key, id)),
                false => self.ue_ids.remove(&(value, key, id)),
            };
        }
    }
}

/// The TEIDs that were released a short while ago.
#[derive(Default)]
pub(super) struct Quiet {
    until: HashMap<u32, Time>,
    order: VecDeque<(Time, u32)>,
}

impl Quiet {
    pub(super) fn add(&mut self, teid: u32, now: Time) {
        while let Some((until, old)) = self.order.pop_front_if(|(until, _)| *until <= now) {
            if self.until.get(&old) == Some(&until) {
                self.until.remove(&old);
            }
        }
        self.until.insert(teid, now + QUIET);
        self.order.push_back((now + QUIET, teid));
    }

    pub(super) fn has(&self, teid: u32, now: Time) -> bool {
        self.until.get(&teid).is_some_and(|until| now < *until)
    }
}
