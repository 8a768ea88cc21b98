//! What is stored of a UE or a relay.

use std::collections::BTreeMap;

use baton_ebpf::maps::bearer::ReceivedKey;
use baton_ebpf::maps::rule::Rule;
use baton_handover::Ue;
use baton_handover::config::{KeyId, Peer, Relay, Remote};
use baton_handover::egress::Egress;
use baton_handover::plan::{self, LanePlan};
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

use crate::datapath::PathTable;

/// Names a UE or a relay for as long as it lives. A UE's name can pass to a newer one.
pub(crate) type Id = u64;

/// A UE or a relay.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "nearly all are UEs")]
pub(crate) enum Subject {
    Ue(IndexedUe),
    Relay(Relay),
}

/// A UE, with the index that each of its bearers has in the `bearers` map.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct IndexedUe {
    #[serde(flatten)]
    pub(super) ue: Ue,
    #[serde(rename = "places")]
    pub(super) indexes: BTreeMap<u32, u32>,
}

/// serde cannot read a flattened struct whose maps have numbers for keys.
impl<'de> Deserialize<'de> for IndexedUe {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = serde_json::Value::deserialize(deserializer)?;
        Ok(Self {
            ue: Ue::deserialize(&value).map_err(D::Error::custom)?,
            indexes: BTreeMap::deserialize(&value["places"]).map_err(D::Error::custom)?,
        })
    }
}

impl Subject {
    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Ue(own) => own.ue.name(),
            Self::Relay(relay) => &relay.name,
        }
    }

    pub(crate) fn ue(&self) -> Option<&Ue> {
        match self {
            Self::Ue(own) => Some(&own.ue),
            Self::Relay(_) => None,
        }
    }

    pub(crate) fn plan(&self) -> Vec<LanePlan> {
        match self {
            Self::Ue(own) => plan::lanes(&own.ue),
            Self::Relay(relay) => plan::relay(relay),
        }
    }

    /// The id and the index of each bearer.
    pub(crate) fn indexes(&self) -> &BTreeMap<u32, u32> {
        match self {
            Self::Ue(own) => &own.indexes,
            Self::Relay(_) => const { &BTreeMap::new() },
        }
    }

    /// The far end of each of its tunnels.
    pub(super) fn remotes(&self) -> Vec<Remote> {
        match self {
            Self::Ue(own) => own.ue.remotes().collect(),
            Self::Relay(relay) => relay.tunnels.iter().filter_map(|tunnel| tunnel.remote).collect(),
        }
    }

    /// The paths that it needs, each once.
    pub(super) fn peers(&self) -> Vec<Peer> {
        let mut peers = Vec::new();
        let add = |peer| peers.extend((!peers.contains(&peer)).then_some(peer));
        match self {
            Self::Ue(own) => own.ue.peers().for_each(add),
            Self::Relay(_) => self.remotes().iter().map(Remote::peer).for_each(add),
        }
        peers
    }

    /// The keys that it needs.
    pub(super) fn keys(&self) -> impl Iterator<Item = KeyId> {
        self.ue().into_iter().flat_map(Ue::keys)
    }

    /// Its entries of the `received` map.
    pub(super) fn confirmed(&self) -> impl Iterator<Item = ReceivedKey> {
        let bearers = self.ue().and_then(Ue::incoming).into_iter().flat_map(|own| &own.bearers);
        let indexed = bearers.filter_map(|(id, known)| Some((*self.indexes().get(id)?, known)));
        indexed.flat_map(|(bearer, known)| {
            known.reported.iter().map(move |&word| ReceivedKey { bearer, word })
        })
    }

    /// The rule of one of its egresses, with the indexes of its bearer and its path.
    pub(super) fn rule(&self, egress: &Egress, paths: &PathTable) -> Rule {
        Rule {
            bearer: egress.bearer.map_or(0, |id| self.indexes()[&id]),
            path: egress.peer.map_or(0, |peer| paths.index_of(peer)),
            ..egress.rule
        }
    }
}
