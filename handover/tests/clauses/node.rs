//! A node with one NR UE. Its PDU session 5 has flow 1 on DRB 1 and flow 2 on DRB 2.

use baton_ebpf::count::Count;
use baton_ebpf::maps::{counters::Drop, lane::Key, rule::Action};
use baton_handover::config::{
    Arranger, Bearer, Endpoint, Handover, KeyId, Protection, Radio, Remote, Tunnel,
};
use baton_handover::plan::{self, LanePlan, Wait};
use baton_handover::{
    Answer, BearerSnapshot, Change, Ciphering, Direction, Effect, Input, Owed, Pdu, RadioFormat,
    Rat, Result, RlcMode, Role, Snapshot, Time, Ue, handle,
};
use baton_signalling::{self as signalling, BearerStatus, Bitmap, Protocol, UeIds};

pub(crate) const SESSION: u32 = 5;

// A tunnel has the same TEID at both of its ends. The last digit of a bearer's is the DRB id.
pub(crate) const CORE: u32 = 0x100;
pub(crate) const RADIO_1: u32 = 0x201;
pub(crate) const RADIO_2: u32 = 0x202;
pub(crate) const HAND_BACK_1: u32 = 0x301;
pub(crate) const HAND_BACK_2: u32 = 0x302;
pub(crate) const DRB_DOWNLINK: u32 = 0x401;
pub(crate) const DRB_UPLINK: u32 = 0x501;
pub(crate) const SESSION_DOWNLINK: u32 = 0x600;

pub(crate) fn remote(teid: u32) -> Remote {
    Remote { address: [192, 0, 2, 9].into(), port: None, teid, local: None }
}

pub(crate) fn endpoint(teid: u32) -> Endpoint {
    Endpoint { local_teid: teid, remote: Some(remote(teid)) }
}

/// An AM bearer with 18-bit SNs, whose one flow has its id.
pub(crate) fn drb(id: u32) -> Bearer {
    let (endpoint, return_teid) = (endpoint(0x200 + id), Some(0x300 + id));
    Bearer {
        id,
        qfis: vec![id as u8],
        ul_qfis: None,
        sn_bits: 18,
        ul_sn_bits: None,
        radio: Radio { endpoint, return_teid, format: RadioFormat::Sdu },
        mode: RlcMode::Am,
        sdap_dl: true,
        sdap_ul: true,
        dl_count: 0,
        ul_count: 0,
        t_reordering_ms: 100,
        status_report: false,
        discard_timer_ms: None,
        default_drb: false,
        stopped: false,
    }
}

/// The same on F1-U, in any mode.
pub(crate) fn f1u(id: u32, mode: RlcMode) -> Bearer {
    let radio = Radio { format: RadioFormat::F1u, return_teid: None, ..drb(id).radio };
    Bearer { radio, mode, ..drb(id) }
}

pub(crate) fn nea2(key: u64) -> Protection {
    Protection { ciphering: Some((Ciphering::Nea2, KeyId(key))), integrity: None }
}

/// An Xn handover. DRB 1 has its own tunnels, and flow 2 goes through the session's.
pub(crate) fn handover(role: Role) -> Handover {
    let tunnel = |direction, teid| match role {
        Role::Source => Tunnel { direction, remote: Some(remote(teid)), ..Tunnel::default() },
        Role::Target => Tunnel { direction, local_teid: Some(teid), ..Tunnel::default() },
    };
    Handover {
        role,
        protocol: Protocol::Xnap,
        ue_ids: UeIds::pair(Protocol::Xnap, 1, 2),
        peer: None,
        full_config: false,
        early: false,
        wait_for_du: false,
        status_timeout_ms: 1000,
        arrival_timeout_ms: 2000,
        end_marker_timeout_ms: 500,
        hand_back_timeout_ms: 50,
        arranger: Arranger::Stack,
        tunnels: vec![
            Tunnel { bearer: Some(1), ..tunnel(Direction::Dl, DRB_DOWNLINK) },
            Tunnel { bearer: Some(1), ..tunnel(Direction::Ul, DRB_UPLINK) },
            Tunnel {
                session: Some(SESSION),
                qfis: vec![2],
                ..tunnel(Direction::Dl, SESSION_DOWNLINK)
            },
        ],
    }
}

/// The status of a bearer, with the positions of the uplink SDUs behind the first gap.
pub(crate) fn status(id: u8, downlink: u32, uplink: u32, received: &[u32]) -> BearerStatus {
    let count = |value| signalling::Count::new(18, value);
    let received = Bitmap::from_positions(received.iter().copied());
    BearerStatus::new(id, count(uplink), received, count(downlink))
}

/// What a lane does with a packet.
#[derive(Debug, PartialEq)]
pub(crate) enum Fate {
    Waits(Wait),
    Dropped(Drop),
    /// It takes the next COUNT, and goes to this TEID.
    Numbered(u32),
    /// It goes to this TEID with the SN that it has.
    KeepsSn(u32),
    /// It goes to this TEID without an SN.
    Passes(u32),
    /// It goes to this TEID when it is next in sequence.
    Ordered(u32),
}

pub(crate) struct Node {
    pub(crate) ue: Ue,
    pub(crate) counts: Snapshot,
    pub(crate) now: Time,
    /// Those of the last input.
    pub(crate) effects: Vec<Effect>,
}

impl Node {
    pub(crate) fn new(bearers: [Bearer; 2], handover: Option<Handover>) -> Self {
        let ue = Ue::new("ue".into(), Rat::Nr);
        let mut node = Self { ue, counts: Snapshot::new(), now: 0, effects: Vec::new() };
        let mut changes = vec![Change::AddSession(SESSION, endpoint(CORE))];
        changes.extend(bearers.map(|bearer| Change::AddBearer(SESSION, bearer)));
        changes.extend(handover.map(Change::Prepare));
        node.take(Input::Modify(changes));
        node
    }

    /// One on F1-U with key 1, under which DRB 1 has sent ten PDUs.
    pub(crate) fn ciphered(mode: RlcMode) -> Self {
        let mut node = Self::new([1, 2].map(|id| f1u(id, mode)), None);
        node.modify([Change::Secure(nea2(1))]);
        node.bearer(1).downlink = Count(10);
        node
    }

    pub(crate) fn prepared(handover: Handover) -> Self {
        Self::new([drb(1), drb(2)], Some(handover))
    }

    pub(crate) fn source() -> Self {
        Self::prepared(handover(Role::Source))
    }

    pub(crate) fn target() -> Self {
        Self::prepared(handover(Role::Target))
    }

    pub(crate) fn offer(&mut self, input: Input) -> Result<Answer> {
        let outcome = handle(&self.ue, &input, &self.counts, self.now)?;
        for effect in &outcome.effects {
            if let Effect::SetCount(id, direction, count) = *effect {
                match direction {
                    Direction::Dl => self.bearer(id).downlink = count,
                    Direction::Ul => self.bearer(id).uplink = count,
                }
            }
        }
        (self.ue, self.effects) = (outcome.ue, outcome.effects);
        Ok(outcome.answer)
    }

    pub(crate) fn take(&mut self, input: Input) -> Answer {
        self.offer(input).unwrap()
    }

    pub(crate) fn modify(&mut self, changes: impl Into<Vec<Change>>) {
        self.take(Input::Modify(changes.into()));
    }

    pub(crate) fn refusal(&mut self, input: Input) -> String {
        self.offer(input).unwrap_err().to_string()
    }

    pub(crate) fn pdu(&mut self, input: Input) -> Pdu {
        match self.take(input) {
            Answer::Pdu(pdu) => pdu,
            other => panic!("no PDU, but {other:?}"),
        }
    }

    pub(crate) fn bearer(&mut self, id: u32) -> &mut BearerSnapshot {
        self.counts.entry(id).or_insert(BearerSnapshot::at(Count(0), Count(0)))
    }

    pub(crate) fn take_status(&mut self) {
        self.take(Input::Status(vec![status(1, 100, 40, &[]), status(2, 7, 3, &[])]));
    }

    pub(crate) fn end_marker(&mut self, teid: u32) {
        let lane = self.lane(Key::tunnel(teid));
        self.take(Input::EndMarker { lane, qfi: None, came: self.now });
    }

    pub(crate) fn lane(&self, key: Key) -> LanePlan {
        plan::lanes(&self.ue)
            .into_iter()
            .find(|lane| lane.key == key)
            .expect("a lane with that key")
    }

    /// What becomes of an SDU that comes on a tunnel with an SN.
    pub(crate) fn with_sn(&self, teid: u32) -> Fate {
        let lane = self.lane(Key::tunnel(teid));
        fate(&lane, lane.egress.rule.with_sn)
    }

    /// What becomes of an SDU that comes on a tunnel with no SN.
    pub(crate) fn without_sn(&self, teid: u32) -> Fate {
        let lane = self.lane(Key::tunnel(teid));
        fate(&lane, lane.egress.rule.without_sn)
    }

    /// What becomes of a packet that comes on a tunnel with a QFI.
    pub(crate) fn of_flow(&self, teid: u32, qfi: u8) -> Fate {
        let lane = self.lane(Key::flow(teid, qfi));
        fate(&lane, lane.egress.rule.without_sn)
    }

    /// The TEIDs to which an End Marker is owed.
    pub(crate) fn owed_markers(&self) -> Vec<u32> {
        let teid = |owed: &Owed| match owed {
            Owed::EndMarker { teid, .. } => Some(*teid),
            _ => None,
        };
        self.ue.owed().iter().filter_map(teid).collect()
    }
}

fn fate(lane: &LanePlan, action: Action) -> Fate {
    let rule = lane.egress.rule;
    match (action, lane.wait) {
        (Action::Wait, wait) => Fate::Waits(wait.expect("a wait has a cause")),
        (_, Some(wait)) if !lane.waits_by_rule() => Fate::Waits(wait),
        (Action::Drop, _) => Fate::Dropped(rule.reason),
        (Action::Number, _) => Fate::Numbered(rule.teid),
        (Action::KeepSn, _) => Fate::KeepsSn(rule.teid),
        (Action::Pass, _) => Fate::Passes(rule.teid),
        (Action::Order, _) => Fate::Ordered(rule.teid),
    }
}
