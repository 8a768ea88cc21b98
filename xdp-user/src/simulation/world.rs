//! The core and the UE of a handover that documents prepare, and the judgement of what both far ends got.

use std::collections::{BTreeMap, HashSet};
use std::net::IpAddr;

use baton_handover::MILLISECOND;
use baton_lab::wire::Gtpu;

use super::ends::{Message, Ue, read_user_packet, user_packet};
use super::network::{FarEnds, Network};
use super::scenario::{CORE, CORE_TEID, Flow, RADIO, Scenario, Side, flows};
use crate::model::{Admission, Direction, Pdu};

pub(super) struct World {
    pub(super) scenario: Scenario,
    pub(super) network: Network,
    pub(super) ue: Ue,
    pub(super) admission: Option<Admission>,
    /// Whether the source forwards early.
    pub(super) early: bool,
    /// The forwarding tunnels that the source has ended.
    ended: HashSet<u32>,
    /// The bearer and the SN of each downlink SDU that was forwarded with one.
    forwarded: HashSet<(u32, u32)>,
    used_session_uplink: bool,
    anchor: Side,
    downlink_sent: BTreeMap<Flow, u32>,
    uplink_got: BTreeMap<Flow, Vec<u32>>,
}

impl World {
    pub(super) fn new(mut scenario: Scenario) -> Self {
        Self {
            network: Network::new(scenario.rng.fork(), scenario.crashes),
            ue: Ue::new(&scenario.source),
            scenario,
            admission: None,
            early: false,
            ended: HashSet::new(),
            forwarded: HashSet::new(),
            used_session_uplink: false,
            anchor: Side::Source,
            downlink_sent: BTreeMap::new(),
            uplink_got: BTreeMap::new(),
        }
    }

    fn watch_forwarding(&mut self, message: &Gtpu) {
        if message.kind == Gtpu::END_MARKER {
            self.ended.insert(message.teid);
            return;
        }
        assert!(!self.ended.contains(&message.teid), "{message:?} follows its tunnel's End Marker");
        let mut tunnels = self.admission.iter().flat_map(|admission| &admission.tunnels);
        let tunnel = tunnels.find(|tunnel| tunnel.peer_teid == Some(message.teid)).unwrap();
        self.forwarded
            .extend(tunnel.bearer.zip(message.sn()).filter(|_| tunnel.direction == Direction::Dl));
        self.used_session_uplink |= tunnel.direction == Direction::Ul && tunnel.session.is_some();
    }

    pub(super) fn send_all(&mut self, messages: impl IntoIterator<Item = Message>) {
        messages
            .into_iter()
            .for_each(|(side, message)| self.network.post(RADIO, side.address(), message));
    }

    /// Sends traffic both ways for some milliseconds.
    pub(super) fn talk(&mut self, milliseconds: u64) {
        for _ in 0..6 * milliseconds {
            let flow = self.network.rng.choice(flows(&self.scenario.source)).unwrap();
            let number =
                *self.downlink_sent.entry(flow).and_modify(|sent| *sent += 1).or_insert(1) - 1;
            self.network.post(
                CORE,
                self.anchor.address(),
                Gtpu::data(CORE_TEID + flow.0, user_packet(flow, number)).with_dl_qfi(flow.1),
            );
            let spoken = self.ue.speak(&mut self.network.rng);
            self.send_all(spoken);
            self.run_for(MILLISECOND / 6);
        }
    }

    pub(super) fn switch_path(&mut self) {
        self.anchor = Side::Target;
        for id in Vec::from_iter(self.scenario.source.sessions.iter().map(|session| session.id)) {
            self.network.post(CORE, Side::Source.address(), Gtpu::end_marker(CORE_TEID + id));
        }
    }

    /// Fails unless guarantees 1 to 5 have held.
    pub(super) fn judge(&self, status: &Pdu) {
        self.network.assert_nothing_held();
        let admission = self.admission.as_ref().unwrap();
        for tunnel in &admission.tunnels {
            assert!(self.ended.contains(&tunnel.peer_teid.unwrap()), "no End Marker in {tunnel:?}");
        }
        self.judge_counts(status);
        for (&flow, &sent) in &self.downlink_sent {
            let mut got = Vec::from_iter(
                self.ue
                    .arrivals
                    .iter()
                    .filter(|sdu| sdu.flow == flow && sdu.heard)
                    .map(|sdu| sdu.number),
            );
            if self.early {
                // The UE's PDCP discards the copies of what it already has.
                let mut seen = HashSet::new();
                got.retain(|number| seen.insert(*number));
            }
            let accepted = admission
                .sessions
                .iter()
                .any(|s| s.id == flow.0 && flow.1.is_none_or(|qfi| s.accepted_qfis.contains(&qfi)));
            assert_in_order(
                &got,
                (accepted && !self.moved_with_backlog(flow)).then_some(sent),
                &format!("downlink {flow:?}"),
                !self.moved_with_backlog(flow),
            );
        }
        for (&flow, &sent) in &self.ue.sent {
            let got = self.uplink_got.get(&flow).cloned().unwrap_or_default();
            let is_ordered = self.scenario.lossless || !self.moved_with_backlog(flow);
            assert_in_order(
                &got,
                self.ue.is_acknowledged_mode(flow).then_some(sent),
                &format!("uplink {flow:?}"),
                is_ordered,
            );
        }
    }

    /// Whether the source moved a flow while SDUs of it were unacknowledged on its old bearer.
    /// Those go through another tunnel than its later ones, so nothing can keep them in order.
    fn moved_with_backlog(&self, flow: Flow) -> bool {
        self.scenario.moved_at_source.contains(&flow)
    }

    /// No COUNT is given twice or skipped, and the status has the first that the source left.
    fn judge_counts(&self, status: &Pdu) {
        for (_, bearer) in self.scenario.source.bearers() {
            let sns = |side| {
                let own = self
                    .ue
                    .arrivals
                    .iter()
                    .filter(|sdu| sdu.from == side && sdu.bearer == bearer.id);
                Vec::from_iter(own.map(|sdu| sdu.sn))
            };
            let after = |first: u32, sns: Vec<u32>| {
                let mask = (1 << bearer.sn_bits) - 1;
                let mut steps = Vec::from_iter(sns.iter().map(|sn| sn.wrapping_sub(first) & mask));
                steps.sort_unstable();
                assert!(
                    steps.iter().copied().eq(0..sns.len() as u32),
                    "bearer {} from COUNT {first}: {steps:?}",
                    bearer.id
                );
                first.wrapping_add(sns.len() as u32)
            };
            let (given, mut new) = (sns(Side::Source), sns(Side::Target));
            let Some(told) = status.bearers.iter().find(|told| told.id == bearer.id) else {
                after(bearer.dl_count, given);
                after(0, new);
                continue;
            };
            assert_eq!(after(bearer.dl_count, given), told.dl.count, "bearer {}", bearer.id);
            let kept = self.forwarded.iter().filter(|(id, _)| *id == bearer.id).map(|(_, sn)| *sn);
            let kept = Vec::from_iter(kept);
            new.retain(|sn| !kept.contains(sn));
            after(told.dl.count, new);
        }
    }

    /// Fails unless every packet is in a counter and nothing is left, and tells what happened.
    pub(super) fn audit(&self) -> Vec<String> {
        let mut happened = self.network.audit();
        happened.extend(
            [
                ("early", self.early),
                ("session uplink", self.used_session_uplink),
                ("slow UE", self.scenario.slow_ue),
                ("earlier stay", self.scenario.earlier_stay),
            ]
            .iter()
            .filter(|(_, is)| *is)
            .map(|(name, _)| (*name).into()),
        );
        happened.into_iter().collect()
    }
}

impl FarEnds for World {
    fn network(&mut self) -> &mut Network {
        &mut self.network
    }

    fn watch(&mut self, to: IpAddr, message: &Gtpu) {
        if to == Side::Target.address() {
            self.watch_forwarding(message);
        }
    }

    fn receive(&mut self, from: Side, to: IpAddr, message: Gtpu) {
        if to == RADIO {
            let answers = self.ue.hear(from, message);
            self.send_all(answers);
        } else {
            let (flow, number) = read_user_packet(&message.payload);
            assert_eq!((message.teid - CORE_TEID, message.qfi()), flow);
            self.uplink_got.entry(flow).or_default().push(number);
        }
    }
}

/// Fails if a packet came twice, or out of order where that matters, or if not `all` came.
pub(super) fn assert_in_order(got: &[u32], all: Option<u32>, what: &str, is_ordered: bool) {
    let mut sorted = got.to_vec();
    sorted.sort_unstable();
    sorted.dedup();
    assert!(
        if is_ordered { sorted == got } else { sorted.len() == got.len() },
        "{what} came as {got:?}"
    );
    assert!(
        all.is_none_or(|all| got.len() == all as usize),
        "{what} lacks some of {all:?}: {got:?}"
    );
}
