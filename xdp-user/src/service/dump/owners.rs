//! Whose the entries of the maps are, and which of them are asked for.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use baton_ebpf::maps::lane::Key;
use baton_handover::Direction;
use baton_handover::plan::{LanePlan, Origin, Wait};

use crate::controller::{Subject, store};
use crate::datapath::{Arrays, pins};

/// Which entries a dump is to show.
#[derive(Default, PartialEq)]
pub(crate) struct Filter {
    /// Only those of the UE or relay with this name.
    pub(crate) ue: Option<String>,
    /// Only those of the tunnel with this TEID, at either end.
    pub(crate) teid: Option<u32>,
}

/// What a dump says of a lane, beyond the map.
pub(super) struct Lane {
    key: Key,
    peer_teid: u32,
    pub(super) bearer: Option<u32>,
    pub(super) origin: Origin,
    pub(super) wait: Option<Wait>,
}

/// The same of a bearer.
pub(super) struct Bearer {
    /// Its place in the `bearers` map.
    pub(super) index: u32,
    pub(super) id: u32,
    pub(super) qfis: Vec<u8>,
    pub(super) dl_sn_bits: u8,
    pub(super) ul_sn_bits: u8,
}

/// The little that a dump needs of a UE or a relay.
struct Owner {
    name: String,
    lanes: Box<[Lane]>,
    bearers: Box<[Bearer]>,
}

impl Owner {
    fn of(subject: Subject) -> Self {
        let lane = |&LanePlan { key, bearer, origin, wait, egress, .. }: &LanePlan| Lane {
            key,
            peer_teid: egress.rule.teid,
            bearer,
            origin,
            wait,
        };
        let bearers = subject.ue().into_iter().flat_map(|ue| ue.config().bearers());
        let bearers = bearers.map(|(_, own)| Bearer {
            index: subject.indexes()[&own.id],
            id: own.id,
            qfis: own.qfis.clone(),
            dl_sn_bits: own.sn_bits,
            ul_sn_bits: own.sn_length(Direction::Ul).0,
        });
        let lanes = subject.plan().iter().map(lane).collect();
        Self { name: subject.name().to_owned(), lanes, bearers: bearers.collect() }
    }
}

/// The UEs and relays of a state folder.
pub(super) struct Owners {
    all: Vec<Owner>,
    /// The owner of each lane and of each bearer, as its place in `all`.
    lanes: BTreeMap<Key, usize>,
    bearers: BTreeMap<u32, usize>,
    filter: Filter,
}

impl Owners {
    /// Reads those that go with the maps.
    pub(super) fn read(state_dir: &Path, arrays: &Arrays, filter: Filter) -> Result<Self> {
        let stored = store::read(state_dir, Owner::of)
            .map_err(|error| pins::unopened("the stored state", error, "check --state-dir"))?
            .filter(|stored| stored.instance == arrays.ledger().instance.load());
        let all = Vec::from_iter(stored.into_iter().flat_map(|own| own.subjects.into_values()));
        let (mut lanes, mut bearers) = (BTreeMap::new(), BTreeMap::new());
        for (place, owner) in all.iter().enumerate() {
            lanes.extend(owner.lanes.iter().map(|lane| (lane.key, place)));
            bearers.extend(owner.bearers.iter().map(|bearer| (bearer.index, place)));
        }
        Ok(Self { all, lanes, bearers, filter })
    }

    /// The lane with a key, and its owner's name.
    pub(super) fn lane(&self, key: Key) -> Option<(&str, &Lane)> {
        let Owner { name, lanes, .. } = &self.all[*self.lanes.get(&key)?];
        Some((name, lanes.iter().find(|lane| lane.key == key)?))
    }

    /// The bearer at an index, and its UE's name.
    pub(super) fn bearer(&self, index: u32) -> Option<(&str, &Bearer)> {
        let Owner { name, bearers, .. } = &self.all[*self.bearers.get(&index)?];
        Some((name, bearers.iter().find(|bearer| bearer.index == index)?))
    }

    /// The bearers that are asked for.
    pub(super) fn bearers(&self) -> impl Iterator<Item = (&str, &Bearer)> {
        let wanted = self.bearers.keys().filter(|index| self.wants_bearer(**index));
        wanted.filter_map(|index| self.bearer(*index))
    }

    /// Whether the lane with a key is asked for.
    pub(super) fn wants_lane(&self, key: Key) -> bool {
        let known = self.lane(key);
        let is_its = |teid| teid == key.teid() || known.is_some_and(|(_, it)| it.peer_teid == teid);
        self.wants_name(known.map(|(name, _)| name)) && self.filter.teid.is_none_or(is_its)
    }

    /// Whether the bearer at an index is asked for. Its TEIDs are those of its lanes.
    pub(super) fn wants_bearer(&self, index: u32) -> bool {
        let known = self.bearer(index);
        let has_lane = |(_, bearer): (_, &Bearer)| {
            let mut lanes = self.all[self.bearers[&index]].lanes.iter();
            lanes.any(|lane| lane.bearer == Some(bearer.id) && self.wants_lane(lane.key))
        };
        self.wants_name(known.map(|(name, _)| name))
            && (self.filter.teid.is_none() || known.is_some_and(has_lane))
    }

    fn wants_name(&self, name: Option<&str>) -> bool {
        self.filter.ue.is_none() || self.filter.ue.as_deref() == name
    }
}
