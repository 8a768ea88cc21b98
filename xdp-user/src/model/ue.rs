//! The UE document: what the RAN's control plane tells Baton about one UE.

use std::net::IpAddr;

use baton_handover::config::arrival_timeout_ms;
use baton_handover::{Direction, RadioFormat, Rat, RlcMode, Role};
use baton_signalling::{Protocol, UeIds};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::security::Security;

/// A UE's sessions and bearers, and the handover that is being prepared for it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct UeDocument {
    /// The name by which commands and events refer to the UE: 1 to 128 bytes of any text.
    pub ue: String,
    /// The radio access technology.
    pub rat: Rat,
    /// PDU sessions (NR) or E-RABs (LTE).
    pub sessions: Vec<Session>,
    /// Prepares a handover. Applying the same table again changes nothing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub handover: Option<Handover>,
    /// The algorithms and keys of its F1-U bearers. Without it they are not protected.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub security: Option<Security>,
}

/// A PDU session or an E-RAB.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Session {
    /// The PDU session id (0 to 255) or the E-RAB id (0 to 15).
    pub id: u32,
    /// The NG-U or S1-U tunnel.
    pub core: Endpoint,
    /// The session's DRBs. An E-RAB has one, with its own id.
    pub bearers: Vec<Bearer>,
}

/// Both ends of a GTP-U tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Endpoint {
    /// The TEID on which this host receives.
    pub local_teid: u32,
    /// The address to send to.
    pub peer: IpAddr,
    /// The UDP port to send to, where it is not 2152.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer_port: Option<u16>,
    /// The TEID to send with.
    pub peer_teid: u32,
    /// The address to send from. By default the host's routing picks it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub local: Option<IpAddr>,
}

/// A data radio bearer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Bearer {
    /// The DRB id (1 to 32), or the id of the E-RAB.
    pub id: u32,
    /// The QoS flows mapped to this bearer (NR only).
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub qfis: Vec<u8>,
    /// The flows whose uplink is mapped to it, where those differ. `qfis` is then for downlink.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ul_qfis: Option<Vec<u8>>,
    /// The length of the PDCP SN: 12 or 18, and for LTE also 15.
    pub sn_bits: u8,
    /// The length of the uplink SN, where it differs from `sn_bits`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ul_sn_bits: Option<u8>,
    /// The tunnel to the radio side.
    pub radio: Radio,
    /// The RLC mode.
    #[serde(default)]
    pub mode: RlcMode,
    /// Whether downlink SDUs start with an SDAP header.
    #[serde(default)]
    pub sdap_dl: bool,
    /// Whether uplink SDUs start with an SDAP header. Must be true with several `qfis`.
    #[serde(default)]
    pub sdap_ul: bool,
    /// Where downlink numbering starts when no status transfer sets it.
    #[serde(default)]
    pub dl_count: u32,
    /// The first uplink COUNT expected when no status transfer sets it.
    #[serde(default)]
    pub ul_count: u32,
    /// How long an uplink gap is waited for.
    #[serde(default = "milliseconds::<200>")]
    pub t_reordering_ms: u32,
    /// Target: give the radio side a PDCP status report.
    #[serde(default)]
    pub status_report: bool,
    /// F1-U: how long downlink waits for the DU, and is worth sending again. By default for ever.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub discard_timer_ms: Option<u32>,
    /// Whether it takes the session's downlink flows that no bearer has.
    #[serde(default, skip_serializing_if = "core::ops::Not::not")]
    pub default_drb: bool,
}

/// A bearer's tunnel to the radio side.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Radio {
    /// The TEID on which uplink arrives.
    pub local_teid: u32,
    /// The address of the radio side. F1-U can do without until the DU has answered, and downlink
    /// waits meanwhile.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer: Option<IpAddr>,
    /// The UDP port to send to, where it is not 2152.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer_port: Option<u16>,
    /// The TEID to send downlink with. It goes with `peer`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer_teid: Option<u32>,
    /// The address to send from. By default the host's routing picks it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub local: Option<IpAddr>,
    /// The TEID on which the radio side hands back unacknowledged SDUs after the freeze.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub return_teid: Option<u32>,
    /// What the tunnel carries.
    #[serde(default)]
    pub format: RadioFormat,
}

/// One side of a handover.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Handover {
    /// Which side this host is.
    pub role: Role,
    /// The protocol that signals the handover.
    #[schemars(schema_with = "baton_handover::protocol_schema")]
    pub protocol: Protocol,
    /// The UE's ids in that protocol, as far as they are known.
    #[serde(default)]
    #[schemars(schema_with = "super::schema::ue_ids")]
    pub ue_ids: UeIds,
    /// The address of the signalling peer, within whose association `ue_ids` hold.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer: Option<IpAddr>,
    /// Whether the target uses Full Configuration, so that numbering restarts.
    #[serde(default)]
    pub full_config: bool,
    /// Target: hold forwarded SDUs until the UE arrives or the final status does.
    #[serde(default)]
    pub early: bool,
    /// Target, F1-U: hold downlink until the DU's first delivery status.
    #[serde(default)]
    pub wait_for_du: bool,
    /// How long a target holds packets for the status transfer.
    #[serde(default = "milliseconds::<1000>")]
    pub status_timeout_ms: u32,
    /// Target: how long uplink waits behind a gap while the UE, which fills it, has not arrived.
    #[serde(default = "arrival_timeout_ms")]
    pub arrival_timeout_ms: u32,
    /// How much silence on a forwarding tunnel stands in for its End Marker.
    #[serde(default = "milliseconds::<500>")]
    pub end_marker_timeout_ms: u32,
    /// How long a source waits for the radio side to finish handing SDUs back.
    #[serde(default = "milliseconds::<200>")]
    pub hand_back_timeout_ms: u32,
    /// The forwarding tunnels, unless signalling will tell them.
    #[serde(default)]
    pub tunnels: Vec<Tunnel>,
}

/// A forwarding tunnel. It has either `bearer` or `session`. A target gives `local_teid`, and a
/// source gives `peer` and `peer_teid`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Tunnel {
    /// Which way the forwarded packets were going.
    pub direction: Direction,
    /// The DRB or E-RAB whose PDCP SDUs the tunnel carries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bearer: Option<u32>,
    /// The PDU session whose SDAP SDUs the tunnel carries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session: Option<u32>,
    /// The flows of a downlink session tunnel, or the source's flows on the DRB.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub qfis: Vec<u8>,
    /// Target: the TEID on which forwarded packets arrive.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub local_teid: Option<u32>,
    /// Source: the address to forward to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer: Option<IpAddr>,
    /// Source: the UDP port to forward to, where it is not 2152.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer_port: Option<u16>,
    /// Source: the TEID to forward with.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer_teid: Option<u32>,
    /// Source: the address to send from. By default the host's routing picks it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub local: Option<IpAddr>,
}

pub(super) const fn milliseconds<const N: u32>() -> u32 {
    N
}
