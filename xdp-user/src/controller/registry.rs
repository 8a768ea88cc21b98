//! Finding a UE or a relay by its name, its TEIDs, its UE ids or the far ends of its tunnels.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::net::IpAddr;

use baton_handover::config::Remote;
use baton_handover::plan::LanePlan;
use baton_handover::{MILLISECOND, Role, Time};
use baton_signalling::UeIds;

use super::subject::{Id, Subject};

/// For how long a TEID that was released draws no Error Indication. Packets that were on their
/// way are no fault of the peer's, and an indication could make it tear the session down.
const QUIET: Time = 10_000 * MILLISECOND;

fn digest(peer: IpAddr, teid: u32) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one((peer, teid))
}

/// The ways to find a context, and the ids and TEIDs that are still free.
#[derive(Default)]
pub(crate) struct Registry {
    /// The UEs that have not been released.
    ues: BTreeMap<String, Id>,
    relays: BTreeMap<String, Id>,
    teids: HashMap<u32, Id>,
    /// Each UE id of each handover.
    ue_ids: BTreeSet<(u64, &'static str, Id)>,
    /// The [`digest`] of each tunnel's far end, which is half the size of the end itself.
    remotes: BTreeSet<(u64, Id)>,
    /// Until when each TEID that was released is quiet.
    quiet: HashMap<u32, Time>,
    /// The same, oldest first.
    quiet_order: VecDeque<(Time, u32)>,
    last_id: Id,
    last_teid: u32,
}

impl Registry {
    /// The UEs that have not been released, by name.
    pub(crate) fn ues(&self) -> &BTreeMap<String, Id> {
        &self.ues
    }

    pub(crate) fn relays(&self) -> &BTreeMap<String, Id> {
        &self.relays
    }

    /// Whose a local TEID is.
    pub(crate) fn owner(&self, teid: u32) -> Option<Id> {
        self.teids.get(&teid).copied()
    }

    /// The UEs that have any of these ids in a handover, some perhaps twice.
    pub(crate) fn with_ue_ids(&self, ids: UeIds) -> impl Iterator<Item = Id> {
        let range = |(key, value)| self.ue_ids.range((value, key, 0)..=(value, key, Id::MAX));
        ids.iter().flat_map(range).map(|(.., id)| *id)
    }

    /// Those that have a tunnel to a TEID of a peer, and very rarely another.
    pub(crate) fn sending_to(&self, peer: IpAddr, teid: u32) -> impl Iterator<Item = Id> {
        let end = digest(peer, teid);
        self.remotes.range((end, 0)..=(end, Id::MAX)).map(|(_, id)| *id)
    }

    /// Whether a TEID was released a short while ago.
    pub(super) fn is_quiet(&self, teid: u32, now: Time) -> bool {
        self.quiet.get(&teid).is_some_and(|until| now < *until)
    }

    pub(super) fn new_id(&mut self) -> Id {
        self.last_id += 1;
        self.last_id
    }

    /// A TEID from the upper half that is not in use, and has not just been.
    pub(super) fn new_teid(&mut self, now: Time) -> u32 {
        loop {
            self.last_teid = self.last_teid.wrapping_add(1) | 1 << 31;
            if self.owner(self.last_teid).is_none() && !self.is_quiet(self.last_teid, now) {
                return self.last_teid;
            }
        }
    }

    /// Gives a context the TEIDs of its lanes, and takes from it those of the lanes that it has lost.
    pub(super) fn set_teids<'a>(
        &mut self,
        id: Id,
        lanes: impl Iterator<Item = &'a LanePlan>,
        lost: impl Iterator<Item = &'a LanePlan>,
        now: Time,
    ) {
        while let Some((until, old)) = self.quiet_order.pop_front_if(|(until, _)| *until <= now) {
            if self.quiet.get(&old) == Some(&until) {
                self.quiet.remove(&old);
            }
        }
        for teid in lost.map(|lane| lane.key.teid()) {
            self.teids.remove(&teid);
            self.quiet.insert(teid, now + QUIET);
            self.quiet_order.push_back((now + QUIET, teid));
        }
        self.teids.extend(lanes.map(|lane| (lane.key.teid(), id)));
    }

    /// Lists a context by its next subject, in place of the one that it had.
    pub(super) fn relist(&mut self, id: Id, before: Option<&Subject>, next: Option<&Subject>) {
        self.last_id = self.last_id.max(id);
        let [before, next] = [before, next].map(|own| own.map(Listing::of).unwrap_or_default());
        let end = |remote: &Remote| (digest(remote.address, remote.teid), id);
        replace(&mut self.remotes, &before.remotes, &next.remotes, end);
        replace(&mut self.ue_ids, &before.ue_ids, &next.ue_ids, |&(key, value)| (value, key, id));
        for (names, before, next) in
            [(&mut self.ues, before.ue, next.ue), (&mut self.relays, before.relay, next.relay)]
        {
            if before != next {
                before.and_then(|name| names.remove(name));
                names.extend(next.map(|name| (name.to_owned(), id)));
            }
        }
    }
}

/// All that a subject is found by, but for its TEIDs.
#[derive(Default)]
struct Listing<'a> {
    ue: Option<&'a str>,
    relay: Option<&'a str>,
    ue_ids: Vec<(&'static str, u64)>,
    remotes: Vec<Remote>,
}

impl<'a> Listing<'a> {
    fn of(subject: &'a Subject) -> Self {
        let listing = Self { remotes: subject.remotes(), ..Self::default() };
        match subject.ue() {
            None => Self { relay: Some(subject.name()), ..listing },
            Some(ue) if ue.is_released() => listing,
            Some(ue) => {
                let own = [Role::Source, Role::Target].map(|role| Some(ue.handover(role)?.ue_ids));
                let all = own.into_iter().chain([ue.incoming().map(|own| own.core_ids)]);
                let ue_ids = all.flatten().flat_map(|ids| ids.iter()).collect();
                Self { ue: Some(ue.name()), ue_ids, ..listing }
            }
        }
    }
}

/// Replaces the entries of some items with those of others. Most changes leave the items as they are.
fn replace<I: PartialEq, E: Ord>(
    set: &mut BTreeSet<E>,
    before: &[I],
    next: &[I],
    entry: impl Fn(&I) -> E,
) {
    if before != next {
        before.iter().for_each(|item| _ = set.remove(&entry(item)));
        set.extend(next.iter().map(entry));
    }
}
