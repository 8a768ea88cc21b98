//! A UE, and the documents that describe it to the nodes.

use std::collections::BTreeSet;
use std::net::IpAddr;

use baton_signalling::{Protocol, UeIds};
use serde_json::{Value, json};

use crate::Lab;

/// Every timer of the documents: so long that on the busiest machine only a fault lets it expire.
const TIMER_MS: u32 = 30_000;

/// A kind of tunnel, in one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Leg {
    /// From the core to a node, for a session.
    CoreDown = 1,
    /// From a node to the core, for a session.
    CoreUp,
    /// From a node to the radio side, for a bearer.
    RadioDown,
    /// From the radio side to a node, for a bearer.
    RadioUp,
    /// What the radio side hands back, for a bearer.
    Return,
    /// Downlink forwarding, for a bearer.
    ForwardDown,
    /// Uplink forwarding, for a bearer.
    ForwardUp,
    /// Downlink forwarding, for a session.
    SessionDown,
    /// Uplink forwarding, for a session.
    SessionUp,
}

impl Leg {
    /// The leg that a TEID of [`Ue::teid`] is on.
    pub fn of(teid: u32) -> Option<Self> {
        use Leg::*;
        [
            CoreDown,
            CoreUp,
            RadioDown,
            RadioUp,
            Return,
            ForwardDown,
            ForwardUp,
            SessionDown,
            SessionUp,
        ]
        .into_iter()
        .find(|leg| *leg as u32 == teid >> 8 & 0xf)
    }
}

/// A forwarding tunnel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Forwarding {
    /// Its kind: one of the last four.
    pub leg: Leg,
    /// Its bearer or session.
    pub id: u8,
    /// The flows of a downlink session tunnel.
    pub qfis: Vec<u8>,
}

impl Forwarding {
    /// A tunnel that lists no flows.
    pub fn new(leg: Leg, id: u8) -> Self {
        Self { leg, id, qfis: Vec::new() }
    }
}

/// A data radio bearer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bearer {
    /// The DRB or E-RAB id.
    pub id: u8,
    /// Its PDU session, or once more the E-RAB id.
    pub session: u8,
    /// Its QoS flows; none in LTE.
    pub qfis: Vec<u8>,
    /// The length of its SNs.
    pub sn_bits: u8,
    /// Whether SDUs have an SDAP header, both ways.
    pub sdap: bool,
    /// The first downlink COUNT.
    pub dl_count: u32,
    /// The first uplink COUNT.
    pub ul_count: u32,
}

impl Bearer {
    /// An E-RAB.
    pub fn erab(id: u8, sn_bits: u8) -> Self {
        Self { id, session: id, qfis: Vec::new(), sn_bits, sdap: false, dl_count: 0, ul_count: 0 }
    }

    /// A DRB of PDU session 1, with SDAP headers.
    pub fn drb(id: u8, qfis: &[u8], sn_bits: u8) -> Self {
        Self { session: 1, qfis: qfis.to_vec(), sdap: true, ..Self::erab(id, sn_bits) }
    }

    /// The SDU that carries a downlink packet (TS 37.324 6.2.2.2).
    pub fn downlink_sdu(&self, qfi: Option<u8>, packet: impl Into<Vec<u8>>) -> Vec<u8> {
        qfi.filter(|_| self.sdap).into_iter().chain(packet.into()).collect()
    }

    /// The SDU that carries an uplink packet (TS 37.324 6.2.2.3).
    pub fn uplink_sdu(&self, qfi: Option<u8>, packet: impl Into<Vec<u8>>) -> Vec<u8> {
        self.downlink_sdu(qfi.map(|qfi| 0x80 | qfi), packet)
    }
}

/// A UE during its stay at one node. Its name, ids and TEIDs follow from `number` and `stay`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ue {
    /// Tells UEs apart.
    pub number: u16,
    /// How many handovers it has behind it, modulo 16.
    pub stay: u8,
    /// The protocol of its handovers, which decides between LTE and NR.
    pub protocol: Protocol,
    /// Whether the radio tunnels carry F1-U, and not SDUs.
    pub f1u: bool,
    /// Its bearers.
    pub bearers: Vec<Bearer>,
}

impl Ue {
    /// UE 1 with one bearer: E-RAB 5, or DRB 1 with QoS flow 1.
    pub fn new(protocol: Protocol, sn_bits: u8) -> Self {
        let bearer = if protocol.is_lte() {
            Bearer::erab(5, sn_bits)
        } else {
            Bearer::drb(1, &[1], sn_bits)
        };
        Self { number: 1, stay: 0, protocol, f1u: false, bearers: vec![bearer] }
    }

    /// The UE after its next handover. Only the status transfer tells that node the COUNTs.
    pub fn next(&self) -> Self {
        let unnumbered = |bearer: &Bearer| Bearer { dl_count: 0, ul_count: 0, ..bearer.clone() };
        let bearers = self.bearers.iter().map(unnumbered).collect();
        Self { stay: (self.stay + 1) % 16, bearers, ..*self }
    }

    /// Its name in documents and commands.
    pub fn name(&self) -> String {
        format!("ue{}", self.number)
    }

    /// The ids of its sessions.
    pub fn sessions(&self) -> BTreeSet<u8> {
        self.bearers.iter().map(|bearer| bearer.session).collect()
    }

    /// The bearers of one session.
    pub fn bearers_of(&self, session: u8) -> impl Iterator<Item = &Bearer> {
        self.bearers.iter().filter(move |bearer| bearer.session == session)
    }

    /// The TEID of a tunnel, whose hex digits read: UE (4), stay (1), leg (1), id (2).
    /// A forwarding tunnel belongs to the stay that it leads to.
    pub fn teid(&self, leg: Leg, id: u8) -> u32 {
        let stay = if leg == Leg::CoreUp { 0 } else { self.stay };
        u32::from(self.number) << 16 | u32::from(stay) << 12 | (leg as u32) << 8 | u32::from(id)
    }

    /// The number of the UE that a TEID belongs to.
    pub(crate) fn number_in(teid: u32) -> u16 {
        (teid >> 16) as u16
    }

    /// A downlink and an uplink forwarding tunnel for each bearer.
    pub fn bearer_tunnels(&self) -> Vec<Forwarding> {
        let both = |bearer: &Bearer| {
            [Leg::ForwardDown, Leg::ForwardUp].map(|leg| Forwarding::new(leg, bearer.id))
        };
        self.bearers.iter().flat_map(both).collect()
    }

    /// The id that the core knows it by.
    pub fn core_id(&self) -> u64 {
        5000 + u64::from(self.number)
    }

    /// The id that its node knows it by. It fits X2AP for the first 255 UEs.
    pub fn node_id(&self) -> u64 {
        u64::from(self.number) << 4 | u64::from(self.stay)
    }

    /// Its ids in the handover that ends this stay.
    pub fn ids_as_source(&self) -> UeIds {
        match self.protocol.via_core() {
            true => UeIds::pair(self.protocol, self.core_id(), self.node_id()),
            false => self.next().ids_as_target(),
        }
    }

    /// Its ids in the handover that starts this stay.
    pub fn ids_as_target(&self) -> UeIds {
        let before = Self { stay: (self.stay + 15) % 16, ..self.clone() };
        let first = if self.protocol.via_core() { self.core_id() } else { before.node_id() };
        UeIds::pair(self.protocol, first, self.node_id())
    }

    /// Its UE document, with no handover.
    pub fn document(&self, lab: &Lab) -> Value {
        let session = |id| {
            let bearers: Vec<_> = self.bearers_of(id).map(|each| self.bearer(lab, each)).collect();
            let core = self.tunnel(id, Leg::CoreDown, lab.core.address(), Leg::CoreUp);
            json!({ "id": id, "core": core, "bearers": bearers })
        };
        json!({
            "ue": self.name(),
            "rat": if self.protocol.is_lte() { "lte" } else { "nr" },
            "sessions": self.sessions().into_iter().map(session).collect::<Vec<_>>(),
        })
    }

    /// The document that prepares its node to hand it over, and to forward to `target`.
    pub fn as_source(&self, lab: &Lab, target: IpAddr, tunnels: &[Forwarding]) -> Value {
        let next = self.next();
        self.with_handover(
            lab,
            "source",
            self.ids_as_source(),
            tunnels,
            |leg, id| json!({ "peer": target, "peer_teid": next.teid(leg, id) }),
        )
    }

    /// The document that prepares a node for this stay.
    pub fn as_target(&self, lab: &Lab, tunnels: &[Forwarding]) -> Value {
        self.with_handover(
            lab,
            "target",
            self.ids_as_target(),
            tunnels,
            |leg, id| json!({ "local_teid": self.teid(leg, id) }),
        )
    }

    fn bearer(&self, lab: &Lab, bearer: &Bearer) -> Value {
        let mut radio = self.tunnel(bearer.id, Leg::RadioUp, lab.radio.address(), Leg::RadioDown);
        match self.f1u {
            true => radio["format"] = json!("f1u"),
            false => radio["return_teid"] = json!(self.teid(Leg::Return, bearer.id)),
        }
        json!({
            "id": bearer.id,
            "qfis": bearer.qfis,
            "sn_bits": bearer.sn_bits,
            "radio": radio,
            "sdap_dl": bearer.sdap,
            "sdap_ul": bearer.sdap,
            "dl_count": bearer.dl_count,
            "ul_count": bearer.ul_count,
            "t_reordering_ms": TIMER_MS,
        })
    }

    fn tunnel(&self, id: u8, inward: Leg, peer: IpAddr, outward: Leg) -> Value {
        let (local_teid, peer_teid) = (self.teid(inward, id), self.teid(outward, id));
        json!({ "local_teid": local_teid, "peer": peer, "peer_teid": peer_teid })
    }

    fn with_handover(
        &self,
        lab: &Lab,
        role: &str,
        ids: UeIds,
        tunnels: &[Forwarding],
        ends: impl Fn(Leg, u8) -> Value,
    ) -> Value {
        let describe = |Forwarding { leg, id, qfis }: &Forwarding| {
            let downlink = matches!(leg, Leg::ForwardDown | Leg::SessionDown);
            let of_session = matches!(leg, Leg::SessionDown | Leg::SessionUp);
            let mut tunnel = ends(*leg, *id);
            tunnel["direction"] = json!(if downlink { "dl" } else { "ul" });
            tunnel[if of_session { "session" } else { "bearer" }] = json!(id);
            tunnel["qfis"] = json!(qfis);
            tunnel
        };
        let mut document = self.document(lab);
        document["handover"] = json!({
            "role": role,
            "protocol": self.protocol,
            "ue_ids": ids,
            "status_timeout_ms": TIMER_MS,
            "end_marker_timeout_ms": TIMER_MS,
            "hand_back_timeout_ms": TIMER_MS,
            "tunnels": tunnels.iter().map(describe).collect::<Vec<_>>(),
        });
        document
    }
}
