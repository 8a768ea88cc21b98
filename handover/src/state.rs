//! How far a UE's handovers have come.
//!
//! These are a part of the stored state, so a key is never renamed, and a new one needs a default.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;
use core::net::IpAddr;

use baton_ebpf::count::Count;
use baton_signalling::UeIds;
use serde::{Deserialize, Serialize};

use crate::config::{Arranger, Handover, KeyId, Peer, Protection, Remote, is_default};
use crate::event::Finish;
use crate::pdu::{ErrorIndicationView, Pdu};
use crate::proposal::Proposal;
use crate::time::Time;

/// A handover at its target.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Incoming {
    /// How it was prepared, with what signalling has added.
    #[serde(rename = "table")]
    pub handover: Handover,
    /// What is known of the source's COUNTs.
    pub status: StatusState,
    /// How each tunnel that is over has ended, by TEID.
    pub ended: BTreeMap<u32, Ending>,
    /// When the End Marker came, by TEID, of each tunnel that still takes data from behind it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub lingering: BTreeMap<u32, Time>,
    /// Whether SDUs that were forwarded early may go to the radio side: the UE is known to be
    /// here, or they have waited too long.
    #[serde(rename = "arrived")]
    pub copies_released: bool,
    /// When it was first said to be here, or its own uplink showed that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub heard: Option<Time>,
    /// What is known of each bearer.
    pub bearers: BTreeMap<u32, IncomingBearer>,
    /// The source's flows and mapping.
    pub proposal: Option<Proposal>,
    /// The UE's ids toward the core, which an X2 or Xn handover ends with.
    pub core_ids: UeIds,
    /// Whether a timer or a full hold has cut a wait short.
    #[serde(rename = "hurried")]
    pub timed_out: bool,
    /// Whether its outcome has been counted.
    pub finished: bool,
    /// Whether neighbours have prepared it, and nothing has shown yet that it is a handover.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tentative: bool,
}

/// What a target knows of the source's COUNTs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StatusState {
    /// The status transfer has not come yet.
    Awaited,
    /// It has set the COUNTs.
    Applied,
    /// The target has gone on without it.
    Expired,
}

/// How a forwarding tunnel ended at the target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    /// By its End Marker. Once it has stopped lingering, nothing more is taken from it.
    Marker,
    /// It is no longer waited for, but what still comes is delivered.
    GivenUp,
}

/// What a target knows of one bearer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct IncomingBearer {
    /// The status transfer did not list it.
    pub unlisted: bool,
    /// No status came, so the first uplink SN will say where uplink starts.
    pub unanchored: bool,
    /// The COUNT of the first SDU that was forwarded early.
    pub first: Option<u32>,
    /// Forwarded SDUs below this COUNT are not sent.
    #[serde(rename = "floor")]
    pub discard_below: Option<u32>,
    /// The blocks of 64 COUNTs in which the UE's status report confirms an SDU.
    pub reported: Vec<u32>,
    /// The DU has sent a delivery status.
    pub du_ready: bool,
    /// The PDCP status report for the UE, in hex.
    pub status_report: Option<String>,
    /// Uplink COUNTs that the UE has discarded, and that are not waited for.
    pub discarded: BTreeSet<u32>,
    /// The first downlink COUNT that the target has given itself.
    #[serde(default, skip_serializing_if = "is_default")]
    pub numbers_from: Option<u32>,
    /// Its keys had protected the downlink COUNTs below this one before the handover.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unused_from: Option<u32>,
    /// The id that the neighbour has for it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub source_id: Option<u32>,
    /// The neighbour's UL COUNT, and the positions that are set in its receive status.
    #[serde(default, skip_serializing_if = "is_default")]
    pub source_uplink: Option<(u32, Vec<u32>)>,
}

/// A handover at its source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outgoing {
    /// How it was prepared, with what the target's answer has added.
    #[serde(rename = "table")]
    pub handover: Handover,
    /// Bearers that the target did not admit.
    pub not_admitted: Vec<u32>,
    /// The Early Status Transfer, once early forwarding has begun.
    pub early: Option<Pdu>,
    /// The status transfer, once the UE is frozen.
    pub frozen: Option<Pdu>,
    /// Bearers whose SDUs with an SN have yet to be forwarded.
    pub handing_back: BTreeSet<u32>,
    /// When the core's End Marker came, or was done without, by session.
    pub core_ended: BTreeMap<u32, Time>,
    /// By session: the sum of its downlink COUNTs when the core's End Marker came before the freeze.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub numbered_at_marker: BTreeMap<u32, u32>,
    /// Sessions into whose tunnels nothing more goes.
    pub sealed: BTreeSet<u32>,
    /// The Error Indications that its tunnels have drawn.
    pub errors: Vec<ErrorIndicationView>,
    /// Whether its outcome has been counted.
    pub finished: bool,
    /// Whether the neighbour has said that the UE is there.
    #[serde(default, skip_serializing_if = "is_default")]
    pub succeeded: bool,
}

/// What is remembered of a UE's keys.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Keyring {
    /// Its latest keys, oldest first, each with a bit for every DRB id whose COUNTs it has spent.
    pub(crate) spent: Vec<(KeyId, u64)>,
    /// The protection that it has just had, for uplink that is still under way.
    pub(crate) former: Option<Former>,
}

/// The protection before a change of DU.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Former {
    pub(crate) protection: Protection,
    /// When it changed.
    pub(crate) until: Time,
    /// The DUs that bearers had then.
    pub(crate) dus: Vec<OldDu>,
}

/// The DU that a protected bearer has just had.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct OldDu {
    pub(crate) bearer: u32,
    pub(crate) address: IpAddr,
    /// Whether the bearer's COUNTs have started again since.
    pub(crate) has_restarted: bool,
}

/// An uplink flow whose data on its new bearer waits for the end of that on the old one
/// (TS 37.324 5.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Remap {
    /// The flow's session.
    pub(crate) session: u32,
    /// The flow.
    pub(crate) qfi: u8,
    /// Its old bearer.
    pub(crate) from: u32,
    /// Its new one.
    pub(crate) to: u32,
    /// Whether the SDAP End-Marker has come on the old bearer.
    pub(crate) marked: bool,
    /// Whether the source began it, and so may forward data of the new bearer.
    pub(crate) inherited: bool,
}

/// A message that goes out once the packets before it have.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Owed {
    /// An End Marker into a tunnel.
    EndMarker {
        /// The path of the tunnel.
        peer: Peer,
        /// Its TEID at the far end.
        teid: u32,
    },
    /// A bearer's PDCP status report, to its DU.
    StatusReport {
        /// The bearer's id.
        bearer: u32,
    },
    /// The same outside a handover, after a re-establishment or a data recovery.
    Recovery {
        /// The bearer's id.
        bearer: u32,
        /// The report, in hex.
        report: String,
    },
}

impl Owed {
    pub(crate) fn end_marker(remote: Remote) -> Self {
        Self::EndMarker { peer: remote.peer(), teid: remote.teid }
    }
}

impl Incoming {
    /// How it has ended, once it has nothing left to wait for.
    pub fn finish(&self) -> Option<Finish> {
        self.finished.then_some(if self.timed_out { Finish::TimedOut } else { Finish::Completed })
    }

    pub(crate) fn new(handover: Handover) -> Self {
        Self {
            tentative: handover.arranger == Arranger::Neighbours,
            handover,
            status: StatusState::Awaited,
            ended: BTreeMap::new(),
            lingering: BTreeMap::new(),
            copies_released: false,
            heard: None,
            bearers: BTreeMap::new(),
            proposal: None,
            core_ids: UeIds::default(),
            timed_out: false,
            finished: false,
        }
    }

    /// Notes that the UE is here.
    pub(crate) fn arrive(&mut self, now: Time) {
        self.copies_released = true;
        self.heard.get_or_insert(now);
    }

    /// Stops waiting for the tunnels that have not ended.
    pub(crate) fn give_up_tunnels(&mut self) {
        for teid in self.handover.tunnels.iter().filter_map(|tunnel| tunnel.local_teid) {
            self.ended.entry(teid).or_insert(Ending::GivenUp);
        }
    }

    pub(crate) fn bearer_mut(&mut self, id: u32) -> &mut IncomingBearer {
        self.bearers.entry(id).or_default()
    }
}

impl IncomingBearer {
    /// Has the forwarded SDUs below a COUNT discarded, if that is more than before.
    pub(crate) fn discard(&mut self, below: Count) {
        if self.discard_below.is_none_or(|old| below.since(Count(old)) > 0) {
            self.discard_below = Some(below.0);
        }
    }
}

impl Outgoing {
    pub(crate) fn new(handover: Handover) -> Self {
        Self {
            handover,
            not_admitted: Vec::new(),
            early: None,
            frozen: None,
            handing_back: BTreeSet::new(),
            core_ended: BTreeMap::new(),
            numbered_at_marker: BTreeMap::new(),
            sealed: BTreeSet::new(),
            errors: Vec::new(),
            finished: false,
            succeeded: false,
        }
    }

    /// Whether packets have gone, or may be going, into the tunnels.
    pub(crate) fn is_forwarding(&self) -> bool {
        self.early.is_some() || self.frozen.is_some()
    }

    /// Whether the UE may yet stay: nothing has shown that it is at the target.
    pub fn is_revocable(&self) -> bool {
        self.handover.arranger != Arranger::Stack && self.core_ended.is_empty() && !self.succeeded
    }

    /// The COUNT of the first SDU that a bearer forwarded early.
    pub(crate) fn first_early(&self, bearer: u32) -> Option<u32> {
        Some(self.early.as_ref()?.bearers.iter().find(|entry| entry.id == bearer)?.dl.count)
    }
}
