//! The room in the maps that a change needs.

use std::collections::btree_map::Entry;

use baton_handover::config::{KeyId, Peer};
use baton_handover::plan::LanePlan;
use baton_handover::{Error, Result};

use super::subject::Subject;
use crate::datapath::Tables;

/// Entries of the maps that are held for a subject. Each must be installed or released.
#[derive(Default)]
#[must_use]
pub(super) struct Claims {
    /// The index of the lane of each plan.
    lanes: Vec<u32>,
    peers: Vec<Peer>,
    /// Only the bearers that are new.
    bearers: Vec<u32>,
    keys: Vec<KeyId>,
}

impl Claims {
    /// Acquires all that a subject with these plans needs, or nothing. New bearers get their indexes.
    pub(super) fn acquire(
        subject: &mut Subject,
        plans: &[LanePlan],
        tables: &mut Tables,
    ) -> Result<Self> {
        let mut claims = Self::default();
        match claims.fill(subject, plans, tables) {
            Ok(()) => Ok(claims),
            Err(lack) => {
                claims.release(tables);
                Err(Error::Limit(lack))
            }
        }
    }

    fn fill(
        &mut self,
        subject: &mut Subject,
        plans: &[LanePlan],
        tables: &mut Tables,
    ) -> Result<(), String> {
        if let Subject::Ue(own) = subject {
            let (config, limit) = (own.ue.config(), tables.bearers.limit());
            own.indexes.retain(|id, _| config.bearer(*id).is_some());
            for (_, bearer) in config.bearers() {
                if let Entry::Vacant(entry) = own.indexes.entry(bearer.id) {
                    let lack = || {
                        format!("there would be more than {limit} bearers; raise limits.bearers")
                    };
                    self.bearers.push(*entry.insert(tables.bearers.acquire().ok_or_else(lack)?));
                }
            }
        }
        for key in subject.keys() {
            let lack = |error| format!("the state folder has no room for a key: {error}");
            tables.vault.acquire(key).map_err(lack)?;
            self.keys.push(key);
        }
        for peer in subject.peers() {
            let lack = "the maps have no room for more peers; raise limits.paths, up to 65535";
            tables.paths.acquire(peer).ok_or(lack)?;
            self.peers.push(peer);
        }
        for plan in plans {
            let lack = "the maps have no room for more tunnels and QoS flows; raise limits.bearers";
            self.lanes.push(tables.lanes.acquire(plan.key).ok_or(lack)?);
        }
        Ok(())
    }

    /// Leaves all of it to the subject, and gives the index of each plan's lane.
    pub(super) fn into_lanes(self) -> Vec<u32> {
        self.lanes
    }

    /// Gives back the bearers. Unlike lanes and paths, two claims cannot share them.
    pub(super) fn release_bearers(&mut self, tables: &mut Tables) {
        self.bearers.drain(..).rev().for_each(|index| tables.bearers.release(index));
    }

    pub(super) fn release(mut self, tables: &mut Tables) {
        self.release_bearers(tables);
        self.lanes.into_iter().for_each(|index| tables.lanes.release(index));
        self.peers.into_iter().for_each(|peer| tables.paths.release(peer));
        self.keys.into_iter().for_each(|key| tables.vault.release(key));
    }
}
