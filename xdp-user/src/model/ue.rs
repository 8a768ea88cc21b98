//! The UE document: what the RAN's control plane tells Baton about one UE.

use std::net::IpAddr;

use baton_signalling::{Protocol, UeIds};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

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
}

impl UeDocument {
    /// Every bearer, with the session that it belongs to.
    pub fn bearers(&self) -> impl Iterator<Item = (&Session, &Bearer)> {
        self.sessions.iter().flat_map(|s| s.bearers.iter().map(move |bearer| (s, bearer)))
    }

    /// The bearer with this id, and its session.
    pub fn bearer(&self, id: u32) -> Option<(&Session, &Bearer)> {
        self.bearers().find(|(_, bearer)| bearer.id == id)
    }

    /// The session with this id.
    pub fn session(&self, id: u32) -> Option<&Session> {
        self.sessions.iter().find(|session| session.id == id)
    }

    /// The session that a tunnel belongs to and the QoS flows that it carries: those that it
    /// lists, or else those of its bearer. `None` if it names no bearer or session of this UE.
    pub fn flows_of<'a>(&'a self, tunnel: &'a Tunnel) -> Option<(&'a Session, &'a [u8])> {
        match tunnel.bearer {
            Some(id) => self.bearer(id).map(|(session, bearer)| {
                let own = bearer.flows(tunnel.direction);
                (session, if tunnel.qfis.is_empty() { own } else { &tunnel.qfis[..] })
            }),
            None => Some((self.session(tunnel.session?)?, &tunnel.qfis)),
        }
    }
}

/// A radio access technology.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Rat {
    /// E-RABs towards an EPC: one bearer each, and no QoS flows.
    Lte,
    /// PDU sessions towards a 5G core, with QoS flows mapped to DRBs.
    Nr,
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

impl Session {
    /// The bearer that a QoS flow is mapped to in one direction.
    pub fn bearer_of(&self, direction: Direction, qfi: u8) -> Option<&Bearer> {
        self.bearers.iter().find(|bearer| bearer.flows(direction).contains(&qfi))
    }

    /// The QoS flows that have a bearer in one direction.
    pub fn flows(&self, direction: Direction) -> Vec<u8> {
        self.bearers.iter().flat_map(|bearer| bearer.flows(direction)).copied().collect()
    }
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
}

impl Bearer {
    /// The QoS flows that it carries in one direction.
    pub fn flows(&self, direction: Direction) -> &[u8] {
        self.ul_qfis.as_ref().filter(|_| direction == Direction::Ul).unwrap_or(&self.qfis)
    }

    /// The length of the uplink SN.
    pub fn uplink_sn_bits(&self) -> u8 {
        self.ul_sn_bits.unwrap_or(self.sn_bits)
    }
}

/// An RLC mode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum RlcMode {
    /// Acknowledged: the PDCP status is preserved at handover.
    #[default]
    Am,
    /// Unacknowledged: numbering restarts at handover.
    Um,
}

/// A bearer's tunnel to the radio side.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Radio {
    /// The TEID on which uplink arrives.
    pub local_teid: u32,
    /// The address of the radio side.
    pub peer: IpAddr,
    /// The UDP port to send to, where it is not 2152.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer_port: Option<u16>,
    /// The TEID to send downlink with.
    pub peer_teid: u32,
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

impl Radio {
    /// The two ends of the tunnel.
    pub fn endpoint(&self) -> Endpoint {
        let Self { local_teid, peer, peer_port, peer_teid, local, .. } = *self;
        Endpoint { local_teid, peer, peer_port, peer_teid, local }
    }
}

/// What a radio tunnel carries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum RadioFormat {
    /// PDCP SDUs, with the SN in a GTP-U extension header.
    #[default]
    Sdu,
    /// PDCP PDUs with NR-U frames (TS 38.425), as a DU expects them.
    F1u,
}

/// One side of a handover.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Handover {
    /// Which side this host is.
    pub role: Role,
    /// The protocol that signals the handover.
    #[schemars(schema_with = "super::schema::protocol")]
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
    #[serde(default = "milliseconds::<2000>")]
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

/// A side of a handover.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// The node that the UE leaves.
    Source,
    /// The node that the UE goes to.
    Target,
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

/// The direction of user data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    /// Towards the UE.
    #[default]
    Dl,
    /// Towards the core.
    Ul,
}

const fn milliseconds<const N: u32>() -> u32 {
    N
}
