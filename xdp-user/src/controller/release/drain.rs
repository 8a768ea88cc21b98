//! Sending and dropping the packets of one queue, by a rule.

use std::collections::BTreeMap;

use baton_ebpf::count::Count;
use baton_ebpf::maps::counters::{Consumed, Drop, Outcome, Way};
use baton_ebpf::maps::path::Route;
use baton_ebpf::maps::rule::{Action, Form, Options, Rule};
use baton_ebpf::pipeline::sdu::{NoSdu, Sdu};
use baton_ebpf::wire::nru;
use baton_ebpf::wire::pdcp::MAC_LENGTH;
use baton_handover::egress::Egress;
use baton_handover::plan::Wait;
use baton_handover::{Direction, MILLISECOND, Time, security};

use super::lane::{Lane, Queue};
use super::protection::{self, Forwarded};
use super::round::Round;
use crate::controller::subject::Subject;
use crate::controller::telemetry::Telemetry;
use crate::datapath::{
    Batch, BearerTable, Entity, Kind, Packet, PathTable, Pool, Retention, Sender, Taken, Vault,
    Windows,
};

/// How to treat the packets of a queue.
#[derive(Clone, Copy)]
pub(super) struct Treatment {
    pub(super) rule: Rule,
    route: Option<Route>,
    /// The lane whose mark gives SNs their COUNTs, for a rule that skips some.
    lane: Option<u32>,
    /// Whether everything but drops and signals has to wait.
    waiting: bool,
    /// The id of the bearer whose COUNTs the rule uses, or 0.
    bearer: u32,
    /// Whether the packets wait for room at their DU.
    pub(super) is_paced: bool,
    /// How long a packet may wait for its DU.
    discard_timer: Option<Time>,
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
    /// It could go, but its DU has no room.
    Stalled,
}

/// Whether a rule sends protected PDUs.
fn is_protecting(rule: &Rule) -> bool {
    rule.form == Form::F1u && rule.has(Options::PROTECTED)
}

/// What it takes to send a context's packets, with the proof that their lanes are taken.
pub(super) struct Drain<'a> {
    pub(super) taken: Taken<'a>,
    pub(super) subject: &'a Subject,
    pub(super) bearers: &'a BearerTable,
    pub(super) paths: &'a PathTable,
    pub(super) retention: &'a Retention,
    pub(super) windows: &'a Windows,
    pub(super) vault: &'a Vault,
    /// By bearer.
    pub(super) forwarded: BTreeMap<u32, Forwarded>,
    pub(super) pool: &'a mut Pool,
    pub(super) sender: &'a mut Sender,
    pub(super) telemetry: &'a mut Telemetry,
    pub(super) round: &'a mut Round,
}

impl<'a> Drain<'a> {
    /// The treatment of a lane's own packets.
    pub(super) fn of_lane(&self, lane: &Lane) -> Treatment {
        let egress = self.of_egress(&lane.plan.egress);
        let is_for_du = lane.plan.wait.is_none_or(|wait| wait == Wait::Endpoint);
        let discard_timer = egress.discard_timer.filter(|_| is_for_du);
        Treatment { lane: Some(lane.index), waiting: lane.is_waiting(), discard_timer, ..egress }
    }

    /// The treatment of packets that are on no lane.
    pub(super) fn of_egress(&self, egress: &Egress) -> Treatment {
        let (bearer, is_paced) = (egress.bearer.unwrap_or(0), egress.rule.form == Form::F1u);
        let config =
            self.subject.ue().filter(|_| is_paced).and_then(|ue| ue.config().bearer(bearer));
        let timer_ms = config.and_then(|(_, bearer)| bearer.discard_timer_ms);
        Treatment {
            rule: self.subject.rule(egress, self.paths),
            route: egress.peer.and_then(|peer| self.paths.route(peer)),
            lane: None,
            waiting: false,
            bearer,
            is_paced,
            discard_timer: timer_ms.map(|timer| Time::from(timer) * MILLISECOND),
        }
    }

    /// What protects the PDUs that a treatment sends, if they are protected and the keys are there.
    fn entity(&self, Treatment { rule, bearer, .. }: &Treatment) -> Option<Entity<'a>> {
        let config = self.subject.ue().filter(|_| is_protecting(rule))?.config();
        self.vault.entity(config.protection(config.bearer(*bearer)?.0), *bearer)
    }

    /// Sends and drops from the front of a queue, until a packet has to wait or is a signal.
    pub(super) fn run(&mut self, queue: &mut Queue, treatment: &Treatment) -> Option<Signal> {
        let (Treatment { rule, route, .. }, mut sdus) = (treatment, Vec::new());
        while self.round.budget > 0 && !queue.is_empty() {
            let room = route.map_or(Ok(0), |route| self.sender.room(&route, rule.teid));
            let (frames, mut stop) = (room.unwrap_or(0), Judgement::Wait);
            sdus.clear();
            for packet in queue.packets.iter_mut().take(frames.max(1)) {
                match self.judge(packet, treatment, (frames > 0).then_some(&sdus)) {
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
                    if self.send(queue, &sdus, treatment, route) {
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
                (_, stop, _) => {
                    queue.stalled = None;
                    if !self.expires(came, treatment, matches!(stop, Judgement::Stalled)) {
                        break;
                    }
                    self.pool.settle(queue.packets.pop_front()?, Outcome::Dropped(Drop::Discarded));
                    continue;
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

    /// Says whether the discard timer has run out for a packet that has to wait (TS 38.323 5.3).
    fn expires(&mut self, came: Time, treatment: &Treatment, is_stalled: bool) -> bool {
        self.round.stalled.extend(is_stalled.then_some(treatment.bearer));
        match treatment.discard_timer.filter(|_| is_stalled || treatment.waiting) {
            Some(timer) if came + timer <= self.round.now => return true,
            Some(timer) => self.round.wake_at(came + timer),
            None => {}
        }
        false
    }

    /// Sends the first packets as these SDUs, and says whether any went.
    fn send(&mut self, queue: &mut Queue, sdus: &[Sdu], own: &Treatment, route: &Route) -> bool {
        let (rule, is_paced) = (&own.rule, own.is_paced);
        let batch = Batch { sdus, rule, route, entity: self.entity(own), is_paced };
        let first = queue.packets.iter().take(sdus.len());
        let times = Vec::from_iter(first.map(|own| (own.kind == Kind::Frame).then_some(own.time)));
        let sent = self.sender.send(&self.taken, self.pool, &mut queue.packets, &batch);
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

    /// Decides on a packet, which would follow the SDUs `ahead` if its device has room. Asking again
    /// gives the same answer, and takes no second COUNT.
    fn judge(&mut self, packet: &mut Packet, own: &Treatment, ahead: Option<&[Sdu]>) -> Judgement {
        let rule = &own.rule;
        let dropped = |reason| Judgement::End(Outcome::Dropped(reason));
        let mut sdu = match self.read(packet, rule) {
            Ok(sdu) => sdu,
            Err(judgement) => return judgement,
        };
        // After a crash, uplink that was found in sequence is on its lane again. It is below the UL
        // COUNT, so whatever the rule is by now, nobody else will deliver it.
        if packet.sdu.is_none() && packet.in_sequence {
            let signal = |sdu| Judgement::Signal(Signal::Uplink(sdu));
            return self.uncover(packet, sdu, own).map_or_else(dropped, signal);
        }
        let action = match sdu.action(rule, packet.header.has_short_sn()) {
            Ok(action) => action,
            Err(reason) => return dropped(reason),
        };
        if !own.waiting {
            match self.uncover(packet, sdu, own) {
                Ok(plain) => sdu = plain,
                Err(reason) => return dropped(reason),
            }
        }
        let lane = own.lane.filter(|_| action == Action::KeepSn);
        match (action, lane.map(|lane| (lane, self.taken.count_of(lane, &sdu, rule)))) {
            (_, Some((lane, (count, true)))) => {
                self.taken.raise_mark(lane, count);
                return dropped(rule.reason);
            }
            _ if own.waiting || action == Action::Wait => return Judgement::Wait,
            (Action::Order, _) => return Judgement::Signal(Signal::Uplink(sdu)),
            _ if is_protecting(rule) && self.entity(own).is_none() => {
                return dropped(Drop::Released);
            }
            _ if !self.has_room(&sdu, ahead.unwrap_or_default(), own) => return Judgement::Stalled,
            _ if ahead.is_none() => return Judgement::Blocked,
            (_, Some((lane, (count, false)))) => {
                if is_protecting(rule) && self.bind_forwarded(packet, &sdu, count, own).is_none() {
                    return dropped(Drop::CountUsed);
                }
                self.taken.raise_mark(lane, count);
            }
            (Action::KeepSn, None) => {}
            (Action::Number, _) => {
                let Some(count) = self.pool.number(&self.taken, packet, rule) else {
                    return dropped(Drop::CountExhausted);
                };
                (sdu.sn, sdu.has_sn) = (count.sn(rule.sn_bits), true);
                self.round
                    .ciphered
                    .extend(rule.has(Options::CIPHER).then_some((own.bearer, Direction::Dl)));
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

    /// Whether the DU has room for an SDU behind some others.
    fn has_room(
        &self,
        sdu: &Sdu,
        ahead: &[Sdu],
        Treatment { rule, is_paced, .. }: &Treatment,
    ) -> bool {
        // Only the controller adds a MAC-I.
        let mac = if rule.has(Options::GUARD) { MAC_LENGTH as u16 } else { 0 };
        let octets = || ahead.iter().map(|sdu| u64::from(sdu.pdu_length(rule) + mac)).sum();
        !is_paced
            || self.windows.has_room(
                rule,
                sdu.pdu_length(rule) + mac,
                (ahead.len() as u32, octets()),
            )
    }

    /// Binds a forwarded SDU to the COUNT of its SN, if that has protected no other.
    fn bind_forwarded(
        &mut self,
        packet: &mut Packet,
        sdu: &Sdu,
        marked: Count,
        own: &Treatment,
    ) -> Option<()> {
        if packet.count.is_none() {
            let ue = self.subject.ue()?;
            let count =
                security::forwarded_count(ue, ue.config().bearer(own.bearer)?.1, sdu.sn, marked)?;
            let is_free =
                self.forwarded.entry(own.bearer).or_default().take(count, own.rule.sn_bits);
            self.pool.bind(packet, Some(is_free.then_some(count)?));
        }
        Some(())
    }

    /// The plain SDU of a packet from the radio side.
    fn uncover(&mut self, packet: &mut Packet, sdu: Sdu, own: &Treatment) -> Result<Sdu, Drop> {
        let rule = &own.rule;
        let Some(ue) = self.subject.ue().filter(|_| rule.has(Options::F1U_IN)) else {
            return Ok(sdu);
        };
        let is_kernels = rule.has(Options::CIPHER) && rule.with_sn == Action::Order;
        self.round.ciphered.extend(is_kernels.then_some((own.bearer, Direction::Ul)));
        let missing = self.bearers.count(rule.bearer, Direction::Ul);
        protection::uncover(packet, sdu, (rule, missing), (ue, own.bearer), self.vault)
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
            Ok(()) => protection::within(packet, sdu, rule).map_err(dropped),
            Err(NoSdu::DeliveryStatus) => {
                Err(Judgement::End(Outcome::Consumed(Consumed::DeliveryStatus)))
            }
            Err(NoSdu::PdcpControl) => Err(Judgement::Signal(Signal::PdcpControl)),
            Err(NoSdu::Dropped(reason)) => Err(dropped(reason)),
        }
    }
}
