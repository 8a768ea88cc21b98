//! A random UE, and how it is to be handed over.

use std::net::{IpAddr, Ipv4Addr};

use baton_handover::config::{Bearer, Config, Session};
use baton_signalling::{Protocol, UeIds};
use fastrand::Rng;
use serde_json::json;

use crate::model::{Direction, Document, Rat, RlcMode, Role, UeDocument};

pub(super) const CORE: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1));
pub(super) const RADIO: IpAddr = IpAddr::V4(Ipv4Addr::new(192, 0, 2, 2));

/// A TEID is one of these, plus a session's or a bearer's id. Both ends of a tunnel use the same.
pub(super) const CORE_TEID: u32 = 0x100;
pub(super) const RADIO_TEID: u32 = 0x200;
pub(super) const RETURN_TEID: u32 = 0x300;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Side {
    Source,
    Target,
}

impl Side {
    pub(super) fn address(self) -> IpAddr {
        [192, 0, 2, 11 + self as u8].into()
    }

    pub(super) fn other(self) -> Self {
        if self == Self::Source { Self::Target } else { Self::Source }
    }
}

/// A QoS flow of a session, or an E-RAB.
pub(super) type Flow = (u32, Option<u8>);

pub(super) struct Scenario {
    pub(super) rng: Rng,
    pub(super) source: Config,
    pub(super) target: Config,
    /// The source's document after a remap.
    remapped: Option<Config>,
    /// The flows that it moves.
    pub(super) moved_at_source: Vec<Flow>,
    pub(super) unproposed: Vec<u8>,
    pub(super) lossless: bool,
    pub(super) early: bool,
    pub(super) crashes: bool,
    /// Whether the UE reaches the target long after the status.
    pub(super) slow_ue: bool,
    /// Whether the target still has the UE from before, with uplink behind a gap.
    pub(super) earlier_stay: bool,
}

impl Scenario {
    pub(super) fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let protocol = Protocol::ALL[rng.usize(..4)];
        let source = document(&mut rng, protocol);
        let early = rng.u8(..5) == 0;
        let remapped = (!early && rng.bool()).then(|| moved(&source, &mut rng));
        // A flow moves once: at the source just before the handover, or else with it.
        let mut target = remapped
            .clone()
            .unwrap_or_else(|| if rng.bool() { moved(&source, &mut rng) } else { source.clone() });
        for bearer in target.sessions.iter_mut().flat_map(|session| &mut session.bearers) {
            (bearer.dl_count, bearer.ul_count) = (0, 0);
        }
        target.prepared.as_mut().unwrap().role = Role::Target;
        target.prepared.as_mut().unwrap().early = early;
        let unproposed = (1..10).filter(|_| rng.u8(..8) == 0).collect();
        let moves = |flow: &Flow| {
            remapped
                .as_ref()
                .is_some_and(|after| bearer_of(after, *flow).id != bearer_of(&source, *flow).id)
        };
        let moved_at_source = flows(&source).into_iter().filter(moves).collect();
        Self {
            source,
            target,
            remapped,
            moved_at_source,
            unproposed,
            lossless: rng.u8(..8) != 0,
            early,
            crashes: rng.bool(),
            slow_ue: rng.u8(..3) == 0,
            earlier_stay: rng.u8(..4) == 0,
            rng,
        }
    }

    /// Moves on to the source's second document, if it has one.
    pub(super) fn remap(&mut self) -> Option<Config> {
        self.source = self.remapped.take()?;
        Some(self.source.clone())
    }
}

pub(super) fn flows(document: &Config) -> Vec<Flow> {
    let of_bearer = |(session, bearer): (&Session, &Bearer)| match document.rat {
        Rat::Lte => vec![(session.id, None)],
        Rat::Nr => bearer.qfis.iter().map(|qfi| (session.id, Some(*qfi))).collect(),
    };
    document.bearers().flat_map(of_bearer).collect()
}

pub(super) fn bearer_of(document: &Config, (session, qfi): Flow) -> &Bearer {
    let session = document.session(session).unwrap();
    qfi.map_or(&session.bearers[0], |qfi| session.bearer_of(Direction::Ul, qfi).unwrap())
}

fn document(rng: &mut Rng, protocol: Protocol) -> Config {
    let (lte, mut next_bearer) = (protocol.is_lte(), 0);
    let mut session = |id: u32| {
        let (count, mut next_qfi) = (if lte { 1 } else { rng.u32(1..=3) }, 0);
        let bearers = (0..count).map(|_| {
            next_bearer += 1;
            let qfis: Vec<u8> = (0..if lte { 0 } else { rng.u8(1..=3) }).map(|_| {
                next_qfi += 1;
                next_qfi
            }).collect();
            let bits = *rng.choice(if lte { &[12, 15, 18][..] } else { &[12, 18] }).unwrap();
            // Close to a wrap of the SN, and for LTE at times to that of the COUNT.
            let mut count = || (rng.u32(u32::from(!lte)..4) << bits).wrapping_sub(rng.u32(1..30));
            let (dl_count, ul_count, teid) = (count(), count(), RADIO_TEID + next_bearer);
            let sdap_ul = !lte && (qfis.len() > 1 || rng.u8(..4) != 0);
            json!({
                "id": next_bearer, "sn_bits": bits, "dl_count": dl_count, "ul_count": ul_count,
                "mode": if rng.u8(..6) == 0 { "um" } else { "am" },
                "sdap_dl": sdap_ul, "sdap_ul": sdap_ul, "qfis": qfis,
                "radio": {"local_teid": teid, "peer": RADIO, "peer_teid": teid, "return_teid": RETURN_TEID + next_bearer},
            })
        });
        let bearers: Vec<_> = bearers.collect();
        json!({"id": id, "core": {"local_teid": CORE_TEID + id, "peer": CORE, "peer_teid": CORE_TEID + id}, "bearers": bearers})
    };
    let sessions = [session(1), session(2)];
    let sessions = &sessions[..rng.usize(1..=2)];
    let handover =
        json!({"role": "source", "protocol": protocol, "ue_ids": UeIds::pair(protocol, 1, 2)});
    let document = json!({"ue": super::UE, "rat": if lte { "lte" } else { "nr" }, "sessions": sessions, "handover": handover});
    UeDocument::parse(document.to_string().as_bytes()).unwrap().config(|_| unreachable!()).unwrap()
}

/// The document with some flows on other bearers. They move only where no End-Marker can be lost.
fn moved(document: &Config, rng: &mut Rng) -> Config {
    let mut moved = document.clone();
    for (session, before) in moved.sessions.iter_mut().zip(&document.sessions) {
        let able = |index: &usize| {
            before.bearers[*index].sdap_ul && before.bearers[*index].mode == RlcMode::Am
        };
        let able: Vec<_> = (0..before.bearers.len()).filter(able).collect();
        for (from, qfi) in able
            .iter()
            .flat_map(|&from| before.bearers[from].qfis.iter().map(move |qfi| (from, *qfi)))
        {
            if rng.u8(..3) == 0 {
                session.bearers[from].qfis.retain(|other| *other != qfi);
                session.bearers[*rng.choice(&able).unwrap()].qfis.push(qfi);
            }
        }
    }
    moved
}
