//! What becomes of one held packet: the decisions that the program makes in `pipeline::tunnel`.

use baton_ebpf::count::Count;
use baton_ebpf::maps::counters::{Consumed, Drop, Outcome, Way};
use baton_ebpf::maps::rule::{Action, Form, Options, Rule};
use baton_ebpf::pipeline::sdu::{NoSdu, Sdu};
use baton_ebpf::wire::nru;
use baton_ebpf::wire::pdcp::MAC_LENGTH;
use baton_handover::{Direction, security};

use super::protection::{self, Protected};
use super::round::Round;
use super::treatment::Treatment;
use crate::controller::subject::Subject;
use crate::datapath::{BearerTable, Packet, Pool, Taken, Vault, Windows};

/// A first packet that the rule cannot deal with.
pub(super) enum Signal {
    EndMarker,
    /// It has a delivery status that the rule waits for, and maybe an SDU too.
    DeliveryStatus,
    PdcpControl,
    /// It is this SDU, which has to be put in order.
    Uplink(Sdu),
}

/// What is to be done with a packet.
pub(super) enum Judgement {
    Send(Sdu),
    End(Outcome),
    Signal(Signal),
    Wait,
    /// It could go, but its path is not resolved, or its device has no room.
    Blocked,
    /// It could go, but its DU has no room.
    Stalled,
}

fn dropped(reason: Drop) -> Judgement {
    Judgement::End(Outcome::Dropped(reason))
}

/// What it takes to decide on a context's packets, whose lanes are taken.
pub(super) struct Judge<'a> {
    pub(super) taken: &'a Taken<'a>,
    pub(super) subject: &'a Subject,
    pub(super) bearers: &'a BearerTable,
    pub(super) windows: &'a Windows,
    pub(super) vault: &'a Vault,
    pub(super) protected: &'a mut Protected,
    pub(super) pool: &'a mut Pool,
    pub(super) round: &'a mut Round,
}

impl Judge<'_> {
    /// Decides on a packet, which would follow the SDUs `ahead` if its device has room. Asking again
    /// gives the same answer, and takes no second COUNT.
    pub(super) fn decide(
        &mut self,
        packet: &mut Packet,
        own: &Treatment,
        ahead: Option<&[Sdu]>,
    ) -> Judgement {
        let rule = &own.rule;
        let mut sdu = match self.read(packet, rule) {
            Ok(sdu) => sdu,
            Err(judgement) => return judgement,
        };
        // After a crash, uplink that was found in sequence is on its lane again. It is below the UL
        // COUNT, so whatever the rule is by now, nobody else will deliver it.
        if packet.sdu.is_none() && packet.in_sequence {
            let signal = |sdu| Judgement::Signal(Signal::Uplink(sdu));
            return self.uncover(packet, sdu, own).map_or_else(|judgement| judgement, signal);
        }
        let action = match sdu.action(rule, packet.header.has_short_sn()) {
            Ok(action) => action,
            Err(reason) => return dropped(reason),
        };
        if !own.waiting {
            match self.uncover(packet, sdu, own) {
                Ok(plain) => sdu = plain,
                Err(judgement) => return judgement,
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
            _ if own.protects() && own.entity(self.subject, self.vault).is_none() => {
                return dropped(Drop::Released);
            }
            _ if !self.has_room(&sdu, ahead.unwrap_or_default(), own) => return Judgement::Stalled,
            _ if ahead.is_none() => return Judgement::Blocked,
            (_, Some((lane, (count, false)))) => {
                if own.protects() && self.bind_forwarded(packet, &sdu, count, own).is_none() {
                    return dropped(Drop::CountUsed);
                }
                self.taken.raise_mark(lane, count);
            }
            (Action::KeepSn, None) => {}
            (Action::Number, _) => {
                let Some(count) = self.pool.number(self.taken, packet, rule) else {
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
        let (ue, bound) = (self.subject.ue()?, packet.count);
        let bearer = ue.config().bearer(own.bearer)?.1;
        let count = bound.or_else(|| security::forwarded_count(ue, bearer, sdu.sn, marked))?;
        // One that is bound already may be so by an earlier controller.
        let used = self.protected.forwarded.entry(own.bearer).or_default();
        (used.take(count, own.rule.sn_bits) || bound.is_some())
            .then(|| self.pool.bind(packet, Some(count)))
    }

    /// The plain SDU of a packet, which may be a protected PDU from the radio side.
    fn uncover(
        &mut self,
        packet: &mut Packet,
        sdu: Sdu,
        own: &Treatment,
    ) -> Result<Sdu, Judgement> {
        let (rule, id) = (&own.rule, own.bearer);
        let Some(ue) = self.subject.ue().filter(|_| protection::is_sealed(packet, rule)) else {
            return Ok(sdu);
        };
        let end = packet.time + security::CHANGE_OF_DU;
        if self.round.now < end && self.protected.is_stranger(ue, id, packet) {
            self.round.wake_at(end);
            return Err(Judgement::Wait);
        }
        let is_kernels = rule.has(Options::CIPHER) && rule.with_sn == Action::Order;
        self.round.ciphered.extend(is_kernels.then_some((id, Direction::Ul)));
        let missing = self.bearers.count(rule.bearer, Direction::Ul);
        let plain = protection::uncover(packet, sdu, (rule, missing), (ue, id), self.vault);
        plain.inspect(|_| self.protected.note_sender(ue, id, packet)).map_err(dropped)
    }

    /// A packet's SDU, in the rule's form.
    fn read(&mut self, packet: &mut Packet, rule: &Rule) -> Result<Sdu, Judgement> {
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
