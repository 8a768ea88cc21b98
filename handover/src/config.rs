//! How a UE is set up: its sessions and bearers, and the handovers that are prepared for it.
//!
//! These are a part of the stored state, so a key is never renamed, and a new one needs a default.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use core::net::IpAddr;

use baton_ebpf::count::SnBits;
use baton_ebpf::wire::gtpu;
use baton_signalling::{Protocol, UeIds};
use serde::{Deserialize, Serialize};

use crate::keywords::{Ciphering, Direction, Integrity, RadioFormat, Rat, RlcMode, Role};

/// The default of [`Handover::arrival_timeout_ms`].
pub const fn arrival_timeout_ms() -> u32 {
    2000
}

/// For leaving a key out of the stored state.
pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A UE's sessions and bearers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Config {
    /// The name by which commands and events refer to the UE.
    #[serde(rename = "ue")]
    pub name: String,
    /// The radio access technology.
    pub rat: Rat,
    /// PDU sessions or E-RABs.
    pub sessions: Vec<Session>,
    /// The handover that was prepared last, as it was given.
    #[serde(rename = "handover", default, skip_serializing_if = "Option::is_none")]
    pub prepared: Option<Handover>,
    /// Its algorithms and keys.
    #[serde(default, skip_serializing_if = "is_default")]
    pub security: Option<Box<Protection>>,
}

impl Config {
    /// Every bearer, with the session that it belongs to.
    pub fn bearers(&self) -> impl Iterator<Item = (&Session, &Bearer)> {
        self.sessions.iter().flat_map(|s| s.bearers.iter().map(move |bearer| (s, bearer)))
    }

    /// The bearer with this id, and its session.
    pub fn bearer(&self, id: u32) -> Option<(&Session, &Bearer)> {
        self.bearers().find(|(_, bearer)| bearer.id == id)
    }

    /// Whether any of its bearers keeps its COUNTs in a handover.
    pub fn has_am_bearer(&self) -> bool {
        self.bearers().any(|(_, bearer)| bearer.mode == RlcMode::Am)
    }

    /// The session with this id.
    pub fn session(&self, id: u32) -> Option<&Session> {
        self.sessions.iter().find(|session| session.id == id)
    }

    /// The protection that the bearers of a session get.
    pub fn protection(&self, session: &Session) -> Protection {
        self.security.as_deref().map(|all| all.without(session.exempt)).unwrap_or_default()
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

/// A PDU session or an E-RAB.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Session {
    /// Its id.
    pub id: u32,
    /// The NG-U or S1-U tunnel.
    pub core: Endpoint,
    /// Its DRBs. An E-RAB has one, with its own id.
    pub bearers: Vec<Bearer>,
    /// What it does without, of the UE's protection.
    #[serde(default, skip_serializing_if = "is_default")]
    pub exempt: Exemption,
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

/// Stands for a key, which only the controller's vault has. The same key always has the same id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct KeyId(pub u64);

/// How PDCP PDUs are protected (TS 38.323 5.8, 5.9).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Protection {
    /// The algorithm, which is never NEA0, and K_UPenc.
    pub ciphering: Option<(Ciphering, KeyId)>,
    /// The algorithm, and K_UPint.
    pub integrity: Option<(Integrity, KeyId)>,
}

impl Protection {
    /// Whether it protects anything.
    pub fn is_some(&self) -> bool {
        *self != Self::default()
    }

    /// Its keys.
    pub fn keys(self) -> impl Iterator<Item = KeyId> {
        self.ciphering.map(|(_, key)| key).into_iter().chain(self.integrity.map(|(_, key)| key))
    }

    /// What is left of it for a session.
    pub fn without(self, exempt: Exemption) -> Self {
        Self {
            ciphering: self.ciphering.filter(|_| !exempt.ciphering),
            integrity: self.integrity.filter(|_| !exempt.integrity),
        }
    }
}

/// The kinds of protection that a session does without.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Exemption {
    /// Ciphering.
    pub ciphering: bool,
    /// Integrity protection.
    pub integrity: bool,
}

/// Both ends of a GTP-U tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Endpoint {
    /// The TEID on which this host receives.
    pub local_teid: u32,
    /// The far end. Until it is known, what would go there waits.
    #[serde(flatten)]
    pub remote: Option<Remote>,
}

/// The far end of a GTP-U tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Remote {
    /// Its address.
    #[serde(rename = "peer")]
    pub address: IpAddr,
    /// Its UDP port, if one was given.
    #[serde(rename = "peer_port", default, skip_serializing_if = "Option::is_none")]
    pub port: Option<u16>,
    /// Its TEID.
    #[serde(rename = "peer_teid")]
    pub teid: u32,
    /// The address to send from, unless the routing picks it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub local: Option<IpAddr>,
}

impl Remote {
    /// The path that leads to it.
    pub fn peer(&self) -> Peer {
        Peer::new(self.address, self.port, self.local)
    }
}

/// The two ends of a path, which all tunnels between them share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Peer {
    /// The address to send to.
    pub address: IpAddr,
    /// The address to send from, unless the routing picks it.
    pub local: Option<IpAddr>,
    /// The UDP port to send to, unless it is 2152.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub port: Option<u16>,
}

impl Peer {
    /// Port 2152 gives the same path as no port.
    pub fn new(address: IpAddr, port: Option<u16>, local: Option<IpAddr>) -> Self {
        Self { address, local, port: port.filter(|port| *port != gtpu::PORT) }
    }
}

/// A data radio bearer.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bearer {
    /// The DRB id, or that of the E-RAB.
    pub id: u32,
    /// Its QoS flows.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub qfis: Vec<u8>,
    /// Its uplink flows, where they differ.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ul_qfis: Option<Vec<u8>>,
    /// The length of its SNs.
    pub sn_bits: u8,
    /// The length of its uplink SNs, where it differs.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ul_sn_bits: Option<u8>,
    /// The tunnel to the radio side.
    pub radio: Radio,
    /// The RLC mode.
    pub mode: RlcMode,
    /// Whether downlink SDUs start with an SDAP header.
    pub sdap_dl: bool,
    /// Whether uplink SDUs do.
    pub sdap_ul: bool,
    /// The first downlink COUNT, unless a status transfer sets it.
    pub dl_count: u32,
    /// The same for uplink.
    pub ul_count: u32,
    /// How long an uplink gap is waited for.
    pub t_reordering_ms: u32,
    /// Whether a target gives the UE a PDCP status report.
    pub status_report: bool,
    /// How long downlink waits for the DU, and is worth sending again (TS 38.323 5.3).
    #[serde(default, skip_serializing_if = "is_default")]
    pub discard_timer_ms: Option<u32>,
    /// Whether it takes the session's downlink flows that no bearer has (TS 37.324 5.2.1).
    #[serde(default, skip_serializing_if = "is_default")]
    pub default_drb: bool,
    /// Whether the control plane has stopped its downlink.
    #[serde(default, skip_serializing_if = "is_default")]
    pub stopped: bool,
}

impl Bearer {
    /// The QoS flows that it carries in one direction.
    pub fn flows(&self, direction: Direction) -> &[u8] {
        self.ul_qfis.as_ref().filter(|_| direction == Direction::Ul).unwrap_or(&self.qfis)
    }

    /// The length of its SNs in one direction.
    pub fn sn_length(&self, direction: Direction) -> SnBits {
        SnBits(self.ul_sn_bits.filter(|_| direction == Direction::Ul).unwrap_or(self.sn_bits))
    }

    /// Whether Baton keeps its downlink until the DU acknowledges it (TS 38.425 5.4.2).
    pub fn retains(&self) -> bool {
        self.radio.format == RadioFormat::F1u && self.mode == RlcMode::Am
    }
}

/// A bearer's tunnel to the radio side.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Radio {
    /// Its two ends.
    #[serde(flatten)]
    pub endpoint: Endpoint,
    /// The TEID on which the radio side hands back unacknowledged SDUs after the freeze.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub return_teid: Option<u32>,
    /// What it carries.
    pub format: RadioFormat,
}

/// How one side of a handover is prepared.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Handover {
    /// Which side this host is.
    pub role: Role,
    /// The protocol that signals it.
    pub protocol: Protocol,
    /// The UE's ids in that protocol, as far as they are known.
    pub ue_ids: UeIds,
    /// The signalling peer within whose association they hold.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peer: Option<IpAddr>,
    /// Whether the target uses Full Configuration, so that numbering restarts.
    pub full_config: bool,
    /// Target: whether the source forwards early.
    pub early: bool,
    /// Target: whether downlink waits for the DU's first delivery status.
    pub wait_for_du: bool,
    /// How long a target waits for the status transfer.
    pub status_timeout_ms: u32,
    /// How long uplink waits at a target for a UE that has not arrived.
    #[serde(default = "arrival_timeout_ms")]
    pub arrival_timeout_ms: u32,
    /// How much silence stands in for an End Marker.
    pub end_marker_timeout_ms: u32,
    /// How much silence ends the radio side's hand-back.
    pub hand_back_timeout_ms: u32,
    /// The forwarding tunnels.
    pub tunnels: Vec<Tunnel>,
    /// Who has arranged it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub arranger: Arranger,
}

/// Who arranges a handover, which decides how much can be taken for granted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Arranger {
    /// A RAN stack, through documents and signalling. It says when it cancels.
    #[default]
    Stack,
    /// A gNB-CU-CP. It may name the tunnels after the freeze, or take the UE back at any time.
    CuCp,
    /// Two neighbours, which only suppose that their gNB-CU-CPs are making a handover.
    Neighbours,
}

/// A forwarding tunnel, of a bearer or of a PDU session. A target knows its own end, and a source
/// the far one.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tunnel {
    /// Which way the forwarded packets were going.
    pub direction: Direction,
    /// The bearer whose PDCP SDUs it carries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bearer: Option<u32>,
    /// The PDU session whose SDAP SDUs it carries.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session: Option<u32>,
    /// Its flows. A bearer's tunnel that lists none has all of the bearer's.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub qfis: Vec<u8>,
    /// Target: the TEID on which forwarded packets arrive.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub local_teid: Option<u32>,
    /// Source: where they go.
    #[serde(flatten)]
    pub remote: Option<Remote>,
}

impl Tunnel {
    /// What it is for. A handover has no two tunnels with the same.
    pub fn purpose(&self) -> (Direction, Option<u32>, Option<u32>) {
        (self.direction, self.bearer, self.session)
    }
}

/// Tunnels whose packets are passed on as they are, for indirect forwarding.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Relay {
    /// The name by which commands refer to it.
    #[serde(rename = "relay")]
    pub name: String,
    /// What arrives at the near end of each leaves for its far end.
    pub tunnels: Vec<Endpoint>,
}
