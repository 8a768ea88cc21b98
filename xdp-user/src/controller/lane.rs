//! Releasing the packets of one queue by a rule: the controller's half of what the program does
//! in `pipeline::tunnel`.

use std::time::Duration;

use baton_ebpf::maps::counters::{Consumed, Drop, Outcome, Way};
use baton_ebpf::maps::pool::Stage;
use baton_ebpf::maps::rule::{Action, Form, Options, Rule};
use baton_ebpf::pipeline::sdu::{NoSdu, Sdu};
use baton_ebpf::wire::nru;

use super::context::{Lane, Queue};
use super::engine::Engine;
use crate::datapath::{Datapath, Kind, Packet};
use crate::handover::Time;
use crate::handover::plan::Origin;
use crate::host::clock::Busy;

/// What one step of a context may still do, and what it has found.
pub(super) struct Round {
    pub(super) now: Time,
    /// How many more packets it may send.
    pub(super) budget: usize,
    /// When to come back.
    pub(super) deadline: Option<Time>,
    /// Whether to come back when a route changes.
    pub(super) unrouted: bool,
    /// Whether a gate stays closed only until the controller's frames have left.
    pub(super) departing: bool,
    /// When the oldest packet came for which a device has had no room.
    pub(super) congested: Option<Time>,
    /// The longest that a downlink packet sent in it had waited.
    pub(super) interruption: Time,
}

impl Round {
    pub(super) fn new(now: Time, budget: usize) -> Self {
        Self {
            now,
            budget,
            deadline: None,
            unrouted: false,
            departing: false,
            congested: None,
            interruption: 0,
        }
    }

    pub(super) fn wake_at(&mut self, time: Time) {
        self.deadline = Some(self.deadline.map_or(time, |deadline| deadline.min(time)));
    }

    /// Notes a packet from a time that waits for room in its device.
    fn congest(&mut self, came: Time, busy: Busy) {
        self.congested = Some(self.congested.map_or(came, |oldest| oldest.min(came)));
        self.wake_at(busy.until);
    }

    /// Whether something from `came`, that has not been able to go since `since`, should still be
    /// tried.
    pub(super) fn perseveres(
        &mut self,
        came: Time,
        since: Time,
        patience: Time,
        routed: bool,
    ) -> bool {
        if self.now >= since + patience {
            return false;
        }
        match routed {
            true => self.congest(came, Busy::since(since, self.now)),
            false => self.wake_at(since + patience),
        }
        self.unrouted |= !routed;
        true
    }
}

/// How to treat the packets of a queue.
#[derive(Clone, Copy)]
pub(super) struct Treatment {
    pub(super) rule: Rule,
    /// The lane whose mark gives SNs their COUNTs, for a rule that skips some.
    pub(super) place: Option<u32>,
    /// Whether everything but drops and signals has to wait.
    pub(super) waiting: bool,
}

/// A first packet that only the context can deal with.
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

impl Lane {
    pub(super) fn treatment(&self) -> Treatment {
        Treatment {
            rule: self.rule,
            place: Some(self.place),
            waiting: self.plan.wait.is_some() && !self.plan.waits_by_rule(),
        }
    }

    /// Whether another lane has to be taken before this one's packets are served: it shares the
    /// bearer's numbers or its uplink sequence, or it is a sibling.
    pub(super) fn needs(&self, other: &Self) -> bool {
        let numbers = |lane: &Self| lane.rule.way == Way::Downlink && lane.plan.exit.peer.is_some();
        let shares = match self.rule.with_sn {
            Action::Order => other.rule.with_sn == Action::Order,
            _ => {
                numbers(self)
                    && numbers(other)
                    && !self.treatment().waiting
                    && self.first_data().is_some()
            }
        };
        self.place == other.place
            || shares && self.plan.bearer == other.plan.bearer
            || self.is_sibling(other)
    }

    /// Adds a packet at the end, unless it has a right to an earlier place.
    pub(super) fn enqueue(&mut self, packet: Packet, data: &Datapath) {
        // The kernel leaves the delivery status of a closed lane to the controller.
        if self.rule.has(Options::F1U_IN)
            && let (bytes, at) = (data.bytes(&packet), packet.header.nr_ran.into())
            && nru::is_delivery_status(bytes, at)
            && let Some(sn) = nru::highest_delivered(bytes, at)
        {
            data.acknowledge(self.rule.bearer, sn, self.rule.dl_sn_bits);
        }
        let packets = &mut self.queue.packets;
        let is_signal = |packet: &Packet| {
            let read = || Sdu::default().read(data.bytes(packet), &packet.header, &self.rule);
            !packet.is_end_marker()
                && matches!(read(), Err(NoSdu::DeliveryStatus | NoSdu::PdcpControl))
        };
        let place = if self.rule.has(Options::F1U_IN) && is_signal(&packet) {
            // What the DU and the UE report does not wait behind uplink.
            packets.iter().take_while(|packet| is_signal(packet)).count()
        } else if self.plan.origin == Origin::ForwardedDownlink
            && self.rule.with_sn == Action::KeepSn
            && packet.sn().is_some()
        {
            // TS 38.300 9.2.3.2.2: SDUs that have an SN go before those that have none.
            packets.len()
                - packets
                    .iter()
                    .rev()
                    .take_while(|last| {
                        last.sn().is_none() && last.count.is_none() && !last.is_end_marker()
                    })
                    .count()
        } else {
            packets.len()
        };
        packets.insert(place, packet);
    }
}

impl Engine {
    /// Sends and drops from the front of a queue, until a packet has to wait or is a signal.
    pub(super) fn drain(
        &mut self,
        queue: &mut Queue,
        treatment: &Treatment,
        round: &mut Round,
    ) -> Option<Signal> {
        let route = self.data.route(treatment.rule.path);
        let mut sdus = Vec::new();
        while round.budget > 0 && !queue.is_empty() {
            let mut stop = Judgement::Wait;
            sdus.clear();
            let room = route.map_or(Ok(0), |route| self.data.room(&route, treatment.rule.teid));
            let places = room.unwrap_or(0);
            for packet in queue.packets.iter_mut().take(places.max(1)) {
                match self.judge(packet, treatment, places > 0, round) {
                    Judgement::Send(sdu) => sdus.push(sdu),
                    other => {
                        stop = other;
                        break;
                    }
                }
            }
            let failure = match (route, stop) {
                (Some(route), _) if !sdus.is_empty() => {
                    let times: Vec<_> = queue
                        .packets
                        .iter()
                        .take(sdus.len())
                        .map(|p| (p.kind == Kind::Frame).then_some(p.time))
                        .collect();
                    let sent = self.data.send(&mut queue.packets, &sdus, &treatment.rule, &route);
                    times[..sent]
                        .iter()
                        .flatten()
                        .for_each(|time| self.observe_hold(*time, &treatment.rule, round));
                    round.budget = round.budget.saturating_sub(sent);
                    if sent > 0 {
                        queue.stalled = None;
                        continue;
                    }
                    Drop::SendFailed
                }
                (_, Judgement::Blocked) => {
                    if let Err(busy) = room {
                        round.congest(queue.packets[0].time, busy);
                        break;
                    }
                    Drop::Unreachable
                }
                (_, Judgement::End(outcome)) => {
                    self.data.settle(queue.packets.pop_front()?, outcome);
                    continue;
                }
                (_, Judgement::Signal(signal)) => return Some(signal),
                _ => {
                    queue.stalled = None;
                    break;
                }
            };
            let came = queue.packets[0].time;
            let since = came.max(*queue.stalled.get_or_insert(round.now));
            if round.perseveres(came, since, self.patience, route.is_some()) {
                break;
            }
            self.data.settle(queue.packets.pop_front()?, Outcome::Dropped(failure));
        }
        None
    }

    fn observe_hold(&mut self, came: Time, rule: &Rule, round: &mut Round) {
        let waited = round.now.saturating_sub(came);
        self.histograms.hold.observe(Duration::from_nanos(waited));
        if rule.way != Way::Uplink {
            round.interruption = round.interruption.max(waited);
        }
    }

    /// Decides on a packet. Asking again gives the same answer, and takes no second COUNT.
    fn judge(
        &mut self,
        packet: &mut Packet,
        treatment: &Treatment,
        can_send: bool,
        round: &mut Round,
    ) -> Judgement {
        let rule = &treatment.rule;
        let dropped = |reason| Judgement::End(Outcome::Dropped(reason));
        let mut sdu = match self.read(packet, rule, round) {
            Ok(sdu) => sdu,
            Err(judgement) => return judgement,
        };
        // After a crash, uplink that was found in sequence is on its lane again. It is below the UL
        // COUNT, so whatever the rule is by now, nobody else will deliver it.
        if packet.sdu.is_none() && self.data.stage(packet) == Some(Stage::InSequence) {
            return Judgement::Signal(Signal::Uplink(sdu));
        }
        let action = match sdu.action(rule, packet.header.has_short_sn()) {
            Ok(action) => action,
            Err(reason) => return dropped(reason),
        };
        let lane = treatment
            .place
            .filter(|_| action == Action::KeepSn)
            .map(|place| &self.data.arrays.lanes[place]);
        let placed = lane.map(|lane| (lane, sdu.place(&self.data, lane, rule)));
        match (action, placed) {
            (_, Some((lane, (count, true)))) => {
                lane.raise_mark(count);
                return dropped(rule.reason);
            }
            _ if treatment.waiting || action == Action::Wait => return Judgement::Wait,
            (Action::Order, _) => return Judgement::Signal(Signal::Uplink(sdu)),
            _ if !can_send => return Judgement::Blocked,
            (_, Some((lane, (count, false)))) => lane.raise_mark(count),
            (Action::KeepSn, None) => {}
            (Action::Number, _) => {
                let number =
                    || self.data.number(packet.slot?, rule.bearer, !rule.has(Options::NO_WRAP));
                let Some(count) = packet.count.or_else(number) else {
                    return dropped(Drop::CountExhausted);
                };
                (packet.count, sdu.sn, sdu.has_sn) = (Some(count), count.sn(rule.sn_bits), true);
            }
            // One that took its COUNT just before the freeze is forwarded with it.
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
    fn read(
        &mut self,
        packet: &mut Packet,
        rule: &Rule,
        round: &mut Round,
    ) -> Result<Sdu, Judgement> {
        let dropped = |reason| Judgement::End(Outcome::Dropped(reason));
        if let Some(sdu) = packet.sdu {
            return Ok(Sdu { form: rule.form, ..sdu });
        }
        if packet.datagram.is_fragment() {
            match self.data.complete(packet) {
                Ok(parsed) => parsed.map_err(dropped)?,
                Err(deadline) if deadline <= round.now => return Err(dropped(Drop::FragmentsLost)),
                Err(deadline) => {
                    round.wake_at(deadline);
                    return Err(Judgement::Wait);
                }
            }
        }
        let (bytes, relay) = (self.data.bytes(packet), rule.form == Form::Verbatim);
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
        let read = sdu.read(bytes, &packet.header, rule);
        if read.is_ok() && sdu.needs_pruning(&packet.header) {
            self.data.prune(packet);
            return self.read(packet, rule, round);
        }
        read.map(|()| sdu).map_err(|lack| match lack {
            NoSdu::DeliveryStatus => Judgement::End(Outcome::Consumed(Consumed::DeliveryStatus)),
            NoSdu::PdcpControl => Judgement::Signal(Signal::PdcpControl),
            NoSdu::Dropped(reason) => dropped(reason),
        })
    }
}
