//! What is remembered of a UE. It is stored as it stands here, so a new field needs a default.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use baton_ebpf::count::Count;
use baton_ebpf::wire::gtpu;
use baton_signalling::UeIds;
use serde::{Deserialize, Serialize};

use crate::model::{
    Bearer, Direction, Endpoint, Error, ErrorIndicationView, Handover, Pdu, Proposal, RadioFormat,
    Result, RlcMode, Role, Session, Tunnel, UeDocument, keyword,
};

/// Monotonic nanoseconds.
pub(crate) type Time = u64;

/// A UE. It can be the target of one handover and the source of the next at once.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ue {
    /// Its sessions and bearers. `handover` is the table that was applied last, as it was given.
    pub(crate) document: UeDocument,
    /// Each bearer's place in the `bearers` map.
    pub(crate) places: BTreeMap<u32, u32>,
    /// The handover that brings it here.
    pub(crate) incoming: Option<Box<Incoming>>,
    /// The handover that takes it away.
    pub(crate) outgoing: Option<Box<Outgoing>>,
    /// Uplink flows on their way to another bearer, oldest first.
    pub(crate) remaps: Vec<Remap>,
    /// Bearers whose retained SDUs have yet to go to a new DU.
    pub(crate) resending: BTreeSet<u32>,
    /// Messages that have yet to be sent.
    pub(crate) owed: Vec<Owed>,
    /// When it was released, if only its forwarding is left.
    pub(crate) released: Option<Time>,
}

/// A handover at its target.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Incoming {
    /// The table, with what signalling has added.
    pub(crate) table: Handover,
    /// What is known of the source's COUNTs.
    pub(crate) status: StatusState,
    /// How each tunnel that is over has ended, by TEID.
    pub(crate) ended: BTreeMap<u32, Ending>,
    /// When the End Marker came, by TEID, of each tunnel that still takes data from behind it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) lingering: BTreeMap<u32, Time>,
    /// Whether the UE is known to be here.
    pub(crate) arrived: bool,
    /// When it was first said to be here, or its own uplink showed that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) heard: Option<Time>,
    /// What is known of each bearer.
    pub(crate) bearers: BTreeMap<u32, IncomingBearer>,
    /// The source's flows and mapping.
    pub(crate) proposal: Option<Proposal>,
    /// The UE's ids toward the core, which an X2 or Xn handover ends with.
    pub(crate) core_ids: UeIds,
    /// Whether a timer or a full hold has cut a wait short.
    pub(crate) hurried: bool,
    /// Whether its outcome has been counted.
    pub(crate) finished: bool,
}

/// What a target knows of the source's COUNTs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum StatusState {
    Awaited,
    Applied,
    Expired,
}

/// How a forwarding tunnel ended at the target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ending {
    /// By its End Marker. Once it has stopped lingering, nothing more is taken from it.
    Marker,
    /// It is no longer waited for, but what still comes is delivered.
    GivenUp,
}

/// What a target knows of one bearer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct IncomingBearer {
    /// The status transfer did not list it.
    pub(crate) unlisted: bool,
    /// No status came, so the first uplink SN will say where uplink starts.
    pub(crate) unanchored: bool,
    /// The COUNT of the first SDU that was forwarded early.
    pub(crate) first: Option<u32>,
    /// Forwarded SDUs below this COUNT are not sent.
    pub(crate) floor: Option<u32>,
    /// The `received` map has the UE's status report, in these words.
    pub(crate) reported: Vec<u32>,
    /// The DU has sent a delivery status.
    pub(crate) du_ready: bool,
    /// The PDCP status report for the UE, in hex.
    pub(crate) status_report: Option<String>,
    /// Uplink COUNTs that the UE has discarded, and that are not waited for.
    pub(crate) discarded: BTreeSet<u32>,
}

/// A handover at its source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Outgoing {
    /// The table, with what the target's answer has added.
    pub(crate) table: Handover,
    /// Bearers that the target did not admit.
    pub(crate) not_admitted: Vec<u32>,
    /// The Early Status Transfer, once early forwarding has begun.
    pub(crate) early: Option<Pdu>,
    /// The status transfer, once the UE is frozen.
    pub(crate) frozen: Option<Pdu>,
    /// Bearers whose SDUs with an SN have yet to be forwarded.
    pub(crate) handing_back: BTreeSet<u32>,
    /// When the core's End Marker came, or was done without, by session.
    pub(crate) core_ended: BTreeMap<u32, Time>,
    /// Sessions into whose tunnels nothing more goes.
    pub(crate) sealed: BTreeSet<u32>,
    /// The Error Indications that its tunnels have drawn.
    pub(crate) errors: Vec<ErrorIndicationView>,
    /// Whether its outcome has been counted.
    pub(crate) finished: bool,
}

/// An uplink flow whose data on its new bearer waits for the end of that on the old one
/// (TS 37.324 5.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Remap {
    pub(crate) session: u32,
    pub(crate) qfi: u8,
    pub(crate) from: u32,
    pub(crate) to: u32,
    /// Whether the SDAP End-Marker has come on the old bearer.
    pub(crate) marked: bool,
    /// Whether the source began it, and so may forward data of the new bearer.
    pub(crate) inherited: bool,
}

/// A message that goes out once the packets before it have.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Owed {
    /// An End Marker into a tunnel.
    EndMarker { peer: Peer, teid: u32 },
    /// A bearer's PDCP status report, to its DU.
    StatusReport { bearer: u32 },
}

/// The two ends of a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Peer {
    pub(crate) address: IpAddr,
    /// The address to send from, unless the routing picks it.
    pub(crate) local: Option<IpAddr>,
    /// The UDP port to send to, unless it is 2152.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) port: Option<u16>,
}

impl Peer {
    pub(crate) fn new(address: IpAddr, port: Option<u16>, local: Option<IpAddr>) -> Self {
        Self { address, local, port: port.filter(|port| *port != gtpu::PORT) }
    }

    pub(crate) fn of(endpoint: &Endpoint) -> Self {
        Self::new(endpoint.peer, endpoint.peer_port, endpoint.local)
    }

    /// Where a source's tunnel leads, and its TEID there.
    pub(crate) fn of_tunnel(tunnel: &Tunnel) -> Option<(Self, u32)> {
        Some((Self::new(tunnel.peer?, tunnel.peer_port, tunnel.local), tunnel.peer_teid?))
    }
}

impl Ue {
    pub(crate) fn name(&self) -> &str {
        &self.document.ue
    }

    /// The outgoing handover, if the UE is frozen.
    pub(crate) fn frozen(&self) -> Option<&Outgoing> {
        self.outgoing.as_deref().filter(|outgoing| outgoing.frozen.is_some())
    }

    fn unprepared(&self, role: Role) -> Error {
        self.conflict(&format!("has no handover prepared with role = \"{}\"", keyword(&role)))
    }

    /// The outgoing handover, for a request that needs one.
    pub(crate) fn source(&self) -> Result<&Outgoing> {
        self.outgoing.as_deref().ok_or_else(|| self.unprepared(Role::Source))
    }

    pub(crate) fn source_mut(&mut self) -> Result<&mut Outgoing> {
        self.source()?;
        Ok(self.outgoing.as_deref_mut().expect("just seen"))
    }

    /// The incoming handover, for a request that needs one.
    pub(crate) fn target(&self) -> Result<&Incoming> {
        self.incoming.as_deref().ok_or_else(|| self.unprepared(Role::Target))
    }

    pub(crate) fn target_mut(&mut self) -> Result<&mut Incoming> {
        self.target()?;
        Ok(self.incoming.as_deref_mut().expect("just seen"))
    }

    /// The table of the handover in which this host has a role.
    pub(crate) fn table(&self, role: Role) -> Option<&Handover> {
        match role {
            Role::Source => self.outgoing.as_ref().map(|outgoing| &outgoing.table),
            Role::Target => self.incoming.as_ref().map(|incoming| &incoming.table),
        }
    }

    /// The tunnels of a role in a direction, each with its session and flows.
    pub(crate) fn tunnels(
        &self,
        role: Role,
        direction: Direction,
    ) -> impl Iterator<Item = (&Tunnel, &Session, &[u8])> {
        let tunnels = self.table(role).into_iter().flat_map(|table| &table.tunnels);
        tunnels.filter(move |tunnel| tunnel.direction == direction).filter_map(|tunnel| {
            self.document.flows_of(tunnel).map(|(session, flows)| (tunnel, session, flows))
        })
    }

    /// The downlink tunnel of a flow. An E-RAB has no flows, and is asked for with `None`.
    pub(crate) fn flow_tunnel(
        &self,
        role: Role,
        session: &Session,
        qfi: Option<u8>,
    ) -> Option<&Tunnel> {
        self.tunnels(role, Direction::Dl)
            .find(|(_, own, flows)| {
                own.id == session.id && qfi.is_none_or(|qfi| flows.contains(&qfi))
            })
            .map(|(tunnel, ..)| tunnel)
    }

    /// A bearer's own tunnel.
    pub(crate) fn bearer_tunnel(
        &self,
        role: Role,
        direction: Direction,
        bearer: u32,
    ) -> Option<&Tunnel> {
        self.tunnels(role, direction)
            .map(|(tunnel, ..)| tunnel)
            .find(|tunnel| tunnel.bearer == Some(bearer))
    }

    /// A PDU session's own tunnel.
    pub(crate) fn session_tunnel(
        &self,
        role: Role,
        direction: Direction,
        session: u32,
    ) -> Option<&Tunnel> {
        self.tunnels(role, direction)
            .map(|(tunnel, ..)| tunnel)
            .find(|tunnel| tunnel.session == Some(session))
    }

    /// The TEID of a tunnel into this host, unless the tunnel is over.
    pub(crate) fn still_open(&self, tunnel: &Tunnel) -> Option<u32> {
        tunnel.local_teid.filter(|teid| self.ending(*teid).is_none())
    }

    /// What the incoming handover has established about a bearer.
    pub(crate) fn incoming_bearer(&self, bearer: u32) -> Option<&IncomingBearer> {
        self.incoming.as_ref()?.bearers.get(&bearer)
    }

    /// Whether a bearer cannot number or order anything until the status transfer comes.
    pub(crate) fn awaits_status(&self, bearer: &Bearer) -> bool {
        self.incoming.as_ref().is_some_and(|incoming| {
            incoming.status == StatusState::Awaited
                && !incoming.table.full_config
                && bearer.mode == RlcMode::Am
        })
    }

    /// Whether a flow's uplink data on this bearer has to wait for an older bearer.
    pub(crate) fn awaits_flow(&self, bearer: u32, qfi: u8) -> bool {
        // A flow that left this bearer and came back has old data here, until its first marker.
        let mut mentions = self
            .remaps
            .iter()
            .filter(|r| r.qfi == qfi && (r.to == bearer || r.from == bearer && !r.marked));
        mentions.next().is_some_and(|remap| remap.to == bearer)
    }

    /// Every path that the UE's packets may take.
    pub(crate) fn peers(&self) -> impl Iterator<Item = Peer> {
        let cores = self.document.sessions.iter().map(|session| Peer::of(&session.core));
        let radios = self.document.bearers().map(|(_, bearer)| Peer::of(&bearer.radio.endpoint()));
        let tunnels = self.table(Role::Source).into_iter().flat_map(|table| &table.tunnels);
        let owed = self.owed.iter().filter_map(|owed| match owed {
            Owed::EndMarker { peer, .. } => Some(*peer),
            Owed::StatusReport { .. } => None,
        });
        cores
            .chain(radios)
            .chain(tunnels.filter_map(|tunnel| Some(Peer::of_tunnel(tunnel)?.0)))
            .chain(owed)
    }
}

/// Whether a bearer's downlink is kept until its DU acknowledges it.
pub(crate) fn retains(bearer: &Bearer) -> bool {
    bearer.radio.format == RadioFormat::F1u && bearer.mode == RlcMode::Am
}

impl Incoming {
    pub(crate) fn new(table: Handover) -> Self {
        Self {
            table,
            status: StatusState::Awaited,
            ended: BTreeMap::new(),
            lingering: BTreeMap::new(),
            arrived: false,
            heard: None,
            bearers: BTreeMap::new(),
            proposal: None,
            core_ids: UeIds::default(),
            hurried: false,
            finished: false,
        }
    }

    /// Notes that the UE is here.
    pub(crate) fn arrive(&mut self, now: Time) {
        self.arrived = true;
        self.heard.get_or_insert(now);
    }

    pub(crate) fn bearer_mut(&mut self, id: u32) -> &mut IncomingBearer {
        self.bearers.entry(id).or_default()
    }
}

impl IncomingBearer {
    pub(crate) fn raise_floor(&mut self, floor: Count) {
        if self.floor.is_none_or(|old| floor.since(Count(old)) > 0) {
            self.floor = Some(floor.0);
        }
    }
}

impl Outgoing {
    pub(crate) fn new(table: Handover) -> Self {
        Self {
            table,
            not_admitted: Vec::new(),
            early: None,
            frozen: None,
            handing_back: BTreeSet::new(),
            core_ended: BTreeMap::new(),
            sealed: BTreeSet::new(),
            errors: Vec::new(),
            finished: false,
        }
    }

    /// Whether packets have gone, or may be going, into the tunnels.
    pub(crate) fn is_forwarding(&self) -> bool {
        self.early.is_some() || self.frozen.is_some()
    }

    /// The COUNT of the first SDU that a bearer forwarded early.
    pub(crate) fn first_early(&self, bearer: u32) -> Option<u32> {
        Some(self.early.as_ref()?.bearers.iter().find(|entry| entry.id == bearer)?.dl.count)
    }
}
