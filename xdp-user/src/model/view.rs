//! What the controller reports about one UE.

use std::net::IpAddr;

use baton_handover::{CountView, ErrorIndicationView, Rat, RlcMode, Role};
use baton_signalling::{Protocol, UeIds};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ue::{Endpoint, Radio, Tunnel};

/// A UE as it is now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct UeView {
    /// The UE's name.
    pub ue: String,
    /// The radio access technology.
    pub rat: Rat,
    /// `serving`, or the state of its latest handover.
    pub state: String,
    /// Its PDU sessions or E-RABs.
    pub sessions: Vec<SessionView>,
    /// Its bearers.
    pub bearers: Vec<BearerView>,
    /// The handover that brought it here and the one that takes it away, if it has them.
    pub handovers: Vec<HandoverView>,
}

/// A PDU session or E-RAB as it is now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct SessionView {
    /// The session's id.
    pub id: u32,
    /// The tunnel to the core.
    pub core: Endpoint,
}

/// A bearer as it is now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct BearerView {
    /// The bearer's id.
    pub id: u32,
    /// The id of its session.
    pub session: u32,
    /// The QoS flows mapped to it.
    pub qfis: Vec<u8>,
    /// The flows whose uplink is mapped to it, where those differ.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ul_qfis: Option<Vec<u8>>,
    /// The tunnel to the radio side.
    pub radio: Radio,
    /// The RLC mode.
    pub mode: RlcMode,
    /// The COUNT that the next downlink SDU gets.
    pub dl: CountView,
    /// The COUNT of the first missing uplink SDU.
    pub ul: CountView,
    /// `open`, or what the downlink waits for.
    pub dl_gate: String,
    /// `open`, or what the uplink waits for.
    pub ul_gate: String,
    /// The packets that are waiting.
    pub held: u64,
    /// F1-U: the downlink PDUs kept until the DU confirms them.
    pub retained: u64,
    /// The PDCP status report for the UE, in hex, once a target has built it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub status_report: Option<String>,
}

/// One side of a handover as it is now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct HandoverView {
    /// Which side this host is.
    pub role: Role,
    /// The protocol that signals it.
    #[schemars(schema_with = "baton_handover::protocol_schema")]
    pub protocol: Protocol,
    /// The UE's ids, given and learned.
    #[schemars(schema_with = "super::schema::ue_ids")]
    pub ue_ids: UeIds,
    /// How far it has come.
    pub state: String,
    /// How it has ended, once it has: `completed`, or `timed_out` if a wait was given up.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outcome: Option<String>,
    /// Whether the target uses Full Configuration.
    pub full_config: bool,
    /// The forwarding tunnels, given and learned.
    pub tunnels: Vec<TunnelView>,
    /// The Error Indications that its tunnels have drawn.
    pub errors: Vec<ErrorIndicationView>,
}

/// A forwarding tunnel as it is now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct TunnelView {
    /// What it carries, and its ends.
    #[serde(flatten)]
    pub tunnel: Tunnel,
    /// Whether its End Marker has passed.
    pub ended: bool,
}

/// What is known of how a PDU travelled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Envelope {
    /// The other end of the association that carried it.
    pub peer: Option<IpAddr>,
    /// Which way it went. Without this, it is acted on both as its sender and as its receiver.
    pub direction: Option<Passage>,
}

/// Which way a PDU went.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum Passage {
    /// From this host to the peer.
    Sent,
    /// From the peer to this host.
    Received,
}

/// What became of a PDU given to the controller.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct SignalResult {
    /// Whether it was acted on.
    pub result: SignalOutcome,
    /// Why it, or a part of it, was ignored.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The UE that it was about.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ue: Option<String>,
    /// The message's ASN.1 name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
}

/// Whether a PDU was acted on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum SignalOutcome {
    /// It was.
    Applied,
    /// It changed nothing.
    Ignored,
}
