//! Sending and dropping the packets of one queue, by a rule.

use baton_ebpf::maps::counters::{Consumed, Drop, Outcome, Way};
use baton_ebpf::maps::path::Route;
use baton_ebpf::maps::rule::{Action, Form, Options, Rule};
use baton_ebpf::pipeline::sdu::{NoSdu, Sdu};
use baton_ebpf::wire::nru;
use baton_handover::egress::Egress;

use super::lane::{Lane, Queue};
use super::round::Round;
use crate::controller::subject::Subject;
use crate::controller::telemetry::Telemetry;
use crate::datapath::{BearerTable, Kind, Packet, PathTable, Pool, Retention, Sender, Taken};

/// How to treat the packets of a queue.
#[derive(Clone, Copy)]
pub(super) struct Treatment {
    pub(super) rule: Rule,
    route: Option<Route>,
    /// The lane whose mark gives SNs their COUNTs, for a rule that skips some.
    lane: Option<u32>,
    /// Whether everything but drops and signals has to wait.
    waiting: bool,
}

/// A first packet that the rule cannot deal with.
pub(super) enum Signal {
    EndMarker,
    /// It has a delivery status that the rule waits for, and maybe an SDU too.
    DeliveryStatus,
    PdcpControl,
    /// It is this SDU, which has to be put in order.
    Uplink(Sdu),
}

enum Judgement {
    Send(Sdu),
    End(Outcome),
    Signal(Signal),
    Wait,
    /// It could go, but its path is not resolved, or its device has no room.
    Blocked,
}

/// What it takes to send a context's packets, with the proof that their lanes are taken.
pub(super) struct Drain<'a> {
    pub(super) taken: Taken<'a>,
    pub(super) subject: &'a Subject,
    pub(super) bearers: &'a BearerTable,
    pub(super) paths: &'a PathTable,
    pub(super) retention: &'a Retention,
    pub(super) pool: &'a mut Pool,
    pub(super) sender: &'a mut Sender,
    pub(super) telemetry: &'a mut Telemetry,
    pub(super) round: &'a mut Round,
}

impl Drain<'_> {
    /// The treatment of a lane's own packets.
    pub(super) fn of_lane(&self, lane: &Lane) -> Treatment {
        let egress = self.of_egress(&lane.plan.egress);
        Treatment { lane: Some(lane.index), waiting: lane.is_waiting(), ..egress }
    }

    /// The treatment of packets that are on no lane.
    pub(super) fn of_egress(&self, egress: &Egress) -> Treatment {
        let route = egress.peer.and_then(|peer| self.paths.route(peer));
        Treatment { rule: self.subject.rule(egress, self.paths), route, lane: None, waiting: false }
    }

    /// Sends and drops from the front of a queue, until a packet has to wait or is a signal.
    pub(super) fn run(&mut self, queue: &mut Queue, treatment: &Treatment) -> Option<Signal> {
        let (Treatment { rule, route, .. }, mut sdus) = (treatment, Vec::new());
        while self.round.budget > 0 && !queue.is_empty() {
            let room = route.map_or(Ok(0), |route| self.sender.room(&route, rule.teid));
            let (frames, mut stop) = (room.unwrap_or(0), Judgement::Wait);
            sdus.clear();
            for packet in queue.packets.iter_mut().take(frames.max(1)) {
                match self.judge(packet, treatment, frames > 0) {
                    Judgement::Send(sdu) => sdus.push(sdu),
                    other => {
                        stop = other;
                        break;
                    }
                }
            }
            let came = queue.packets[0].time;
            let failure = match (route, stop, room) {
                (Some(route), ..) if !sdus.is_empty() => {
                    if self.send(queue, &sdus, rule, route) {
                        continue;
                    }
                    Drop::SendFailed
                }
                (_, Judgement::Blocked, Ok(_)) => Drop::Unreachable,
                (_, Judgement::Blocked, Err(busy)) => {
                    self.round.congest(came, busy);
                    break;
                }
                (_, Judgement::End(outcome), _) => {
                    self.pool.settle(queue.packets.pop_front()?, outcome);
                    continue;
                }
                (_, Judgement::Signal(signal), _) => return Some(signal),
                _ => {
                    queue.stalled = None;
                    break;
                }
            };
            let since = came.max(*queue.stalled.get_or_insert(self.round.now));
            if self.round.retries(came, since, route.is_some()) {
                break;
            }
            self.pool.settle(queue.packets.pop_front()?, Outcome::Dropped(failure));
        }
        None
    }

    /// Sends the first packets as these SDUs, and says whether any went.
    fn send(&mut self, queue: &mut Queue, sdus: &[Sdu], rule: &Rule, route: &Route) -> bool {
        let first = queue.packets.iter().take(sdus.len());
        let times = Vec::from_iter(first.map(|own| (own.kind == Kind::Frame).then_some(own.time)));
        let sent = self.sender.send(&self.taken, self.pool, &mut queue.packets, sdus, rule, route);
        for waited in
            times[..sent].iter().flatten().map(|came| self.round.now.saturating_sub(*came))
        {
            self.telemetry.observe_hold(waited);
            if rule.way != Way::Uplink {
                self.round.interruption = self.round.interruption.max(waited);
            }
        }
        self.round.budget = self.round.budget.saturating_sub(sent);
        queue.stalled = queue.stalled.filter(|_| sent == 0);
        sent > 0
    }

    /// Decides on a packet. Asking again gives the same answer, and takes no second COUNT.
    fn judge(&mut self, packet: &mut Packet, treatment: &Treatment, can_send: bool) -> Judgement {
        let rule = &treatment.rule;
        let dropped = |reason| Judgement::End(Outcome::Dropped(reason));
        let mut sdu = match self.read(packet, rule) {
            Ok(sdu) => sdu,
            Err(judgement) => return judgement,
        };
        // After a crash, uplink that was found in sequence is on its lane again. It is below the UL
        // COUNT, so whatever the rule is by now, nobody else will deliver it.
        if packet.sdu.is_none() && packet.in_sequence {
            return Judgement::Signal(Signal::Uplink(sdu));
        }
        let action = match sdu.action(rule, packet.header.has_short_sn()) {
            Ok(action) => action,
            Err(reason) => return dropped(reason),
        };
        let lane = treatment.lane.filter(|_| action == Action::KeepSn);
        match (action, lane.map(|lane| (lane, self.taken.count_of(lane, &sdu, rule)))) {
            (_, Some((lane, (count, true)))) => {
                self.taken.raise_mark(lane, count);
                return dropped(rule.reason);
            }
            _ if treatment.waiting || action == Action::Wait => return Judgement::Wait,
            (Action::Order, _) => return Judgement::Signal(Signal::Uplink(sdu)),
            _ if !can_send => return Judgement::Blocked,
            (_, Some((lane, (count, false)))) => self.taken.raise_mark(lane, count),
            (Action::KeepSn, None) => {}
            (Action::Number, _) => {
                let Some(count) = self.pool.number(&self.taken, packet, rule) else {
                    return dropped(Drop::CountExhausted);
                };
                (sdu.sn, sdu.has_sn) = (count.sn(rule.sn_bits), true);
            }
            // One that an earlier controller numbered just before the freeze keeps its SN.
            _ => {
                let count =
                    packet.count.filter(|_| rule.way == Way::Forward && rule.form == Form::Sdu);
                (sdu.sn, sdu.has_sn) =
                    (count.unwrap_or_default().sn(rule.sn_bits), count.is_some());
            }
        }
        Judgement::Send(sdu)
    }

    /// A packet's SDU, in the rule's form.
    fn read(&mut self, packet: &mut Packet, rule: &Rule) -> Result<Sdu, Judgement> {
        let dropped = |reason| Judgement::End(Outcome::Dropped(reason));
        if packet.datagram.is_fragment() {
            match self.pool.complete(packet) {
                Ok(parsed) => parsed.map_err(dropped)?,
                Err(end) if end <= self.round.now => return Err(dropped(Drop::FragmentsLost)),
                Err(end) => {
                    self.round.wake_at(end);
                    return Err(Judgement::Wait);
                }
            }
        }
        self.pool.load(packet);
        if let Some(sdu) = packet.sdu {
            return Ok(Sdu { form: rule.form, ..sdu });
        }
        let (bytes, relay) = (&self.pool.bytes(packet)[..], rule.form == Form::Verbatim);
        if packet.header.is_beyond(relay) {
            return Err(dropped(Drop::UnsupportedExtension));
        }
        if packet.is_end_marker() && !relay {
            return Err(Judgement::Signal(Signal::EndMarker));
        }
        if rule.has(Options::AWAIT_DU)
            && nru::is_delivery_status(bytes, packet.header.nr_ran.into())
        {
            return Err(Judgement::Signal(Signal::DeliveryStatus));
        }
        let mut sdu = Sdu { traffic_class: packet.datagram.traffic_class, ..Sdu::default() };
        match sdu.read(bytes, &packet.header, rule) {
            Ok(()) if sdu.needs_pruning(&packet.header) => {
                self.pool.prune(packet);
                self.read(packet, rule)
            }
            Ok(()) => Ok(sdu),
            Err(NoSdu::DeliveryStatus) => {
                Err(Judgement::End(Outcome::Consumed(Consumed::DeliveryStatus)))
            }
            Err(NoSdu::PdcpControl) => Err(Judgement::Signal(Signal::PdcpControl)),
            Err(NoSdu::Dropped(reason)) => Err(dropped(reason)),
        }
    }
}
