//! The network between the nodes, the core, and the judgement of what both far ends got.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};

use baton_handover::{MILLISECOND, Time};
use baton_lab::wire::{GTPU_PORT, Gtpu, ethernet, udp};
use fastrand::Rng;

use super::ends::{Message, Ue, read_user_packet, user_packet};
use super::node::{Clock, Node};
use super::scenario::{CORE, CORE_TEID, Flow, RADIO, Scenario, Side, flows};
use crate::controller::{Attempt, Controller, Reservation, Undone};
use crate::model::{Admission, Direction, Error, Pdu};

const SIDES: [Side; 2] = [Side::Source, Side::Target];

enum Happening {
    /// A node's controller runs.
    Turn(Side),
    /// A frame leaves a node.
    Departure(Side),
    /// A message reaches the end of the wire.
    Arrival,
}

pub(super) struct World {
    pub(super) scenario: Scenario,
    pub(super) rng: Rng,
    pub(super) ue: Ue,
    pub(super) admission: Option<Admission>,
    /// Whether the source forwards early.
    pub(super) early: bool,
    clock: Clock,
    nodes: [Node; 2],
    /// When each node's controller can next run: it is slow to wake, and slower to restart.
    asleep_until: [Time; 2],
    /// Messages under way, by when they arrive, each with its sender and receiver.
    wire: BTreeMap<Time, (IpAddr, IpAddr, Gtpu)>,
    /// Each tunnel's delay, and when its last message arrives.
    tunnels: HashMap<(IpAddr, IpAddr, u32), (Time, Time)>,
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
        let (clock, mut rng) = (Clock::default(), scenario.rng.fork());
        clock.advance_to(1000 * MILLISECOND);
        Self {
            nodes: SIDES.map(|side| Node::new(side.address(), clock.clone(), rng.fork())),
            ue: Ue::new(&scenario.source),
            scenario,
            rng,
            clock,
            admission: None,
            early: false,
            asleep_until: [0; 2],
            wire: BTreeMap::new(),
            tunnels: HashMap::new(),
            ended: HashSet::new(),
            forwarded: HashSet::new(),
            used_session_uplink: false,
            anchor: Side::Source,
            downlink_sent: BTreeMap::new(),
            uplink_got: BTreeMap::new(),
        }
    }

    /// Makes a request, and makes it again if the kernel is busy or the controller dies.
    pub(super) fn call<R>(
        &mut self,
        side: Side,
        request: impl Fn(&mut Controller) -> Attempt<R>,
    ) -> Result<R, Error> {
        let (mut reservation, mut deaths) = (Reservation::default(), 0);
        loop {
            self.tempt_fate(side);
            if std::mem::replace(&mut deaths, self.nodes[side as usize].deaths) != deaths {
                reservation = Reservation::default();
            }
            match self.control(side, |controller| controller.request(&mut reservation, &request)) {
                Some(Ok(result)) => return Ok(result),
                Some(Err(Undone::Refused(error))) => return Err(error),
                Some(Err(Undone::Busy(busy))) => {
                    self.run_for(busy.until.saturating_sub(self.clock.now()) + 10)
                }
                None => self.run_for(2 * MILLISECOND),
            }
        }
    }

    fn tempt_fate(&mut self, side: Side) {
        if self.scenario.crashes && self.nodes[side as usize].deaths < 6 && self.rng.u8(..4) == 0 {
            self.nodes[side as usize].doom(self.rng.u32(..12));
        }
    }

    fn control<R>(&mut self, side: Side, work: impl FnOnce(&mut Controller) -> R) -> Option<R> {
        let result = self.nodes[side as usize].control(work);
        let pause = if result.is_some() { MILLISECOND / 2 } else { 5 * MILLISECOND };
        self.asleep_until[side as usize] = self.clock.now() + self.rng.u64(..pause);
        result
    }

    /// Puts on the wire what a node has sent.
    fn collect(&mut self, side: Side) {
        while let Some(frame) = self.nodes[side as usize].take_sent() {
            let to = IpAddr::from(*frame[30..].first_chunk::<4>().unwrap());
            let message = Gtpu::parse(&frame[42..]).unwrap();
            if to == Side::Target.address() {
                self.watch_forwarding(&message);
            }
            self.post(side.address(), to, message);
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

    /// Each tunnel keeps its order and has its own delay. End Markers are lost, or come twice.
    fn post(&mut self, from: IpAddr, to: IpAddr, message: Gtpu) {
        let fickle = message.kind == Gtpu::END_MARKER && from != RADIO && to != RADIO;
        for _ in 0..if fickle { [0, 1, 1, 1, 1, 2, 3][self.rng.usize(..7)] } else { 1 } {
            // One radio link carries all bearers, so a flow that moves keeps its order on it.
            let tunnel = (from, to, if to == RADIO { 0 } else { message.teid });
            let (delay, last) =
                self.tunnels.entry(tunnel).or_insert_with(|| (self.rng.u64(..3 * MILLISECOND), 0));
            *last = (self.clock.now() + if to == RADIO || to == CORE { 1000 } else { *delay })
                .max(*last + 1);
            while self.wire.contains_key(last) {
                *last += 1;
            }
            self.wire.insert(*last, (from, to, message.clone()));
        }
    }

    pub(super) fn send_all(&mut self, messages: impl IntoIterator<Item = Message>) {
        messages.into_iter().for_each(|(side, message)| self.post(RADIO, side.address(), message));
    }

    pub(super) fn run_for(&mut self, duration: Time) {
        let end = self.clock.now() + duration;
        loop {
            let turns = SIDES.into_iter().filter_map(|side| {
                let node = &self.nodes[side as usize];
                let due = if node.is_alive() { node.deadline()? } else { 0 };
                Some((due.max(self.asleep_until[side as usize]), Happening::Turn(side)))
            });
            let departures = SIDES.into_iter().filter_map(|side| {
                Some((self.nodes[side as usize].departure()?, Happening::Departure(side)))
            });
            let arrival = self.wire.keys().next().map(|time| (*time, Happening::Arrival));
            let next = departures.chain(turns).chain(arrival).min_by_key(|(time, _)| *time);
            let Some((time, happening)) = next.filter(|(time, _)| *time < end) else {
                return self.clock.advance_to(end);
            };
            self.clock.advance_to(time);
            match happening {
                Happening::Turn(side) => {
                    if self.rng.u8(..4) == 0 {
                        self.tempt_fate(side);
                    }
                    self.control(side, Controller::run);
                }
                Happening::Departure(side) => self.collect(side),
                Happening::Arrival => self.arrive(),
            }
        }
    }

    fn arrive(&mut self) {
        let (_, (from, to, message)) = self.wire.pop_first().unwrap();
        super::narrate(format_args!(
            "{:>9} µs  {from} > {to}  {message:?}",
            self.clock.now() / 1000
        ));
        let side = |address| SIDES.into_iter().find(|side| side.address() == address);
        if let Some(side) = side(to) {
            let [from, to] = [from, to].map(|address| SocketAddr::new(address, GTPU_PORT));
            self.nodes[side as usize].receive(ethernet(
                [4; 6],
                [2; 6],
                &[],
                &udp(from, to, &message.to_bytes()),
            ));
        } else if to == RADIO {
            let answers = self.ue.hear(side(from).unwrap(), message);
            self.send_all(answers);
        } else {
            let (flow, number) = read_user_packet(&message.payload);
            assert_eq!((message.teid - CORE_TEID, message.qfi()), flow);
            self.uplink_got.entry(flow).or_default().push(number);
        }
    }

    /// Sends traffic both ways for some milliseconds.
    pub(super) fn talk(&mut self, milliseconds: u64) {
        for _ in 0..6 * milliseconds {
            let flow = self.rng.choice(flows(&self.scenario.source)).unwrap();
            let number =
                *self.downlink_sent.entry(flow).and_modify(|sent| *sent += 1).or_insert(1) - 1;
            self.post(
                CORE,
                self.anchor.address(),
                Gtpu::data(CORE_TEID + flow.0, user_packet(flow, number)).with_dl_qfi(flow.1),
            );
            let spoken = self.ue.speak(&mut self.rng);
            self.send_all(spoken);
            self.run_for(MILLISECOND / 6);
        }
    }

    pub(super) fn switch_path(&mut self) {
        self.anchor = Side::Target;
        for id in Vec::from_iter(self.scenario.source.sessions.iter().map(|session| session.id)) {
            self.post(CORE, Side::Source.address(), Gtpu::end_marker(CORE_TEID + id));
        }
    }

    /// Fails unless guarantees 1 to 5 have held.
    pub(super) fn judge(&self, status: &Pdu) {
        assert_eq!(self.nodes.each_ref().map(|node| node.counters().held), [0, 0], "still held");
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
        let mut happened = HashSet::new();
        for node in &self.nodes {
            node.assert_empty();
            let counters = node.counters();
            let sent: u64 = counters
                .paths()
                .map(|(_, kernel, released)| kernel.packets + released.packets)
                .sum();
            assert_eq!(
                counters.received,
                sent + counters.consumed.values().chain(counters.drops.values()).sum::<u64>()
            );
            let timers =
                counters.timers.iter().map(|(name, count)| (format!("timer {name}"), *count));
            let all = timers
                .chain(counters.drops)
                .chain(counters.consumed)
                .chain([("crash".into(), node.deaths.into())]);
            happened.extend(all.filter(|(_, count)| *count > 0).map(|(name, _)| name));
        }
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

/// Fails if a packet came twice, or out of order where that matters, or if not `all` came.
fn assert_in_order(got: &[u32], all: Option<u32>, what: &str, is_ordered: bool) {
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
