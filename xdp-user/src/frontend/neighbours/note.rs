//! What neighbours tell each other. No key of a UE is among it.
//!
//! Neighbours may run different releases, so a key is never renamed, and a new one needs a default.

use std::net::IpAddr;

use baton_handover::config::{Arranger, Bearer, Config};
use baton_handover::{Direction, Error, Result, RlcMode, Role, Ue};
use baton_signalling::{Body, Message, Protocol, UeIds};
use serde::{Deserialize, Serialize};

/// One message. `source` and `target` are the E1AP ids that a UE has at the two.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "note", rename_all = "snake_case")]
pub(crate) enum Note {
    /// Target: who has any of these tunnels, for longer than so many nanoseconds?
    Query { target: u32, age: u64, uplinks: Vec<Uplink> },
    /// No UE has them here.
    NoMatch { target: u32 },
    /// Several have.
    Ambiguous { target: u32 },
    /// One has: a Handover Request for it, with what XnAP leaves to RRC.
    Offer { target: u32, request: Xnap, formats: Vec<Format> },
    /// Target: the Handover Request Acknowledge, for a UE that still has these tunnels.
    /// It `is_repeated` after a link has come back, when the UE may have left the source since.
    Admit { acknowledge: Xnap, uplinks: Vec<Uplink>, is_repeated: bool },
    /// Source: it has not taken the tunnels, so nothing will come through them.
    Refuse { source: u32, target: u32 },
    /// Source: is this handover still on? Only a cancel answers it.
    Check { source: u32, target: u32 },
    /// An SN Status Transfer, a Handover Success, or a cancel from either side.
    Signal { pdu: Xnap },
    /// One of a later release.
    #[serde(other)]
    Unknown,
}

/// The UPF's end of a PDU session's tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Uplink {
    pub(super) session: u32,
    pub(super) address: IpAddr,
    pub(super) teid: u32,
}

impl Uplink {
    /// Those of all sessions.
    pub(super) fn all(config: &Config) -> Vec<Self> {
        let remotes = config.sessions.iter().filter_map(|own| Some((own.id, own.core.remote?)));
        remotes
            .map(|(session, upf)| Self { session, address: upf.address, teid: upf.teid })
            .collect()
    }
}

/// What must be the same at both ends for a DRB's PDCP SDUs to be forwarded as they are.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Format {
    pub(super) drb: u32,
    mode: RlcMode,
    sn_bits: [u8; 2],
    sdap: [bool; 2],
}

impl Format {
    pub(super) fn of(bearer: &Bearer) -> Self {
        Self {
            drb: bearer.id,
            mode: bearer.mode,
            sn_bits: [Direction::Dl, Direction::Ul].map(|way| bearer.sn_length(way).0),
            sdap: [bearer.sdap_dl, bearer.sdap_ul],
        }
    }

    /// Whether a bearer has it, whatever its id.
    pub(super) fn fits(self, bearer: &Bearer) -> bool {
        Self { drb: bearer.id, ..self } == Self::of(bearer)
    }
}

/// An XnAP PDU.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Xnap(#[serde(with = "hex")] Vec<u8>);

impl Xnap {
    pub(super) fn new(ue_ids: UeIds, body: Body) -> Result<Self> {
        let pdu = Message::new(Protocol::Xnap, ue_ids, body)
            .and_then(|own| baton_signalling::encode(&own));
        pdu.map(Self).map_err(|error| Error::Failed(format!("cannot encode XnAP: {error}")))
    }

    pub(super) fn message(&self) -> Result<Message> {
        let decoded = baton_signalling::decode(Protocol::Xnap, &self.0);
        let decoded = decoded.map_err(|error| Error::Invalid(error.to_string()))?;
        decoded.ok_or_else(|| Error::Invalid("its procedure plays no part in a handover".into()))
    }
}

/// The two E1AP ids of a handover, and the neighbour at its other end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Pair {
    pub(super) neighbour: IpAddr,
    pub(super) source: u32,
    pub(super) target: u32,
}

impl Pair {
    /// The pair that has both ids.
    pub(super) fn new(neighbour: IpAddr, ids: UeIds) -> Option<Self> {
        Some(Self { neighbour, source: ids.source? as u32, target: ids.target? as u32 })
    }

    pub(super) fn ids(self) -> UeIds {
        UeIds::pair(Protocol::Xnap, self.source.into(), self.target.into())
    }

    /// A note with a message about it.
    pub(super) fn signal(self, body: Body) -> Result<Note> {
        Xnap::new(self.ids(), body).map(|pdu| Note::Signal { pdu })
    }

    /// The pair in which a UE has a role.
    pub(super) fn of(ue: &Ue, role: Role) -> Option<Self> {
        let own = ue.handover(role).filter(|own| own.arranger == Arranger::Neighbours)?;
        Self::new(own.peer?, own.ue_ids)
    }
}
