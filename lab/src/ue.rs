//! A UE: its bearers, and the ids, TEIDs and keys that follow from its number.

use std::collections::BTreeSet;

use baton_signalling::{Protocol, UeIds};

use crate::wire::{Keys, Protected};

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

/// How a UE's PDCP PDUs are protected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protection {
    /// NEA0, and no integrity protection.
    Null,
    /// NEA2.
    Ciphered,
    /// NEA2 and NIA2.
    Full,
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
    /// Whether its RLC is unacknowledged, so that nothing is repeated. Only E1AP says so.
    pub um: bool,
    /// The first downlink COUNT.
    pub dl_count: u32,
    /// The first uplink COUNT.
    pub ul_count: u32,
}

impl Bearer {
    /// An E-RAB.
    pub fn erab(id: u8, sn_bits: u8) -> Self {
        let (session, qfis) = (id, Vec::new());
        Self { id, session, qfis, sn_bits, sdap: false, um: false, dl_count: 0, ul_count: 0 }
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
    /// Whether a gNB-CU-CP sets it up. Its DU then reports as OCUDU's does.
    pub e1: bool,
    /// How its PDUs on F1-U are protected. Only E1AP says so.
    pub protection: Protection,
    /// Whether its DU is the lab's peer, and not the radio side.
    pub second_du: bool,
    /// How often the core has given it new uplink tunnels, modulo 16.
    pub core_tunnels: u8,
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
        Self {
            number: 1,
            stay: 0,
            protocol,
            f1u: false,
            e1: false,
            protection: Protection::Null,
            second_du: false,
            core_tunnels: 0,
            bearers: vec![bearer],
        }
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

    /// The bearer of the stay `before` whose COUNTs go on in one of this stay: that with the same
    /// flows, or else that with the same id. A UM bearer starts anew (TS 38.323 5.1.2).
    pub fn predecessor<'a>(&self, bearer: &Bearer, before: &'a Self) -> Option<&'a Bearer> {
        let earlier = || before.bearers_of(bearer.session);
        let same_flows = earlier().find(|old| old.qfis == bearer.qfis);
        let old = same_flows.or_else(|| earlier().find(|old| old.id == bearer.id));
        old.filter(|_| !bearer.um || self.stay == before.stay)
    }

    /// K_UPenc and K_UPint of this stay, whether or not they are used.
    pub fn derived_keys(&self) -> [[u8; 16]; 2] {
        // Any odd multiplier gives each stay of each UE keys of its own.
        const SPREAD: u128 = 0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835;
        let key = |kind: u128| (u128::from(self.node_id()) << 2 | kind).wrapping_mul(SPREAD);
        [1, 2].map(|kind| key(kind).to_be_bytes())
    }

    /// How the PDUs of one direction of a bearer are made.
    pub fn protected(&self, bearer: &Bearer, downlink: bool) -> Protected {
        let [ciphering, integrity] = self.derived_keys();
        let keys = Keys {
            ciphering: (self.protection != Protection::Null).then_some(ciphering),
            integrity: (self.protection == Protection::Full).then_some(integrity),
        };
        Protected { keys, drb: bearer.id, downlink, sn_bits: bearer.sn_bits, sdap: bearer.sdap }
    }

    /// The TEID of a tunnel, whose hex digits read: UE (4), stay (1), leg (1), id (2).
    /// A forwarding tunnel belongs to the stay that it leads to.
    pub fn teid(&self, leg: Leg, id: u8) -> u32 {
        let stay = if leg == Leg::CoreUp { self.core_tunnels } else { self.stay };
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
}
