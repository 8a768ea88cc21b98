//! Sending and dropping the packets of one queue, by a rule.

use baton_ebpf::maps::counters::{Drop, Outcome, Way};
use baton_ebpf::maps::path::Route;
use baton_ebpf::pipeline::sdu::Sdu;
use baton_handover::Time;

use super::judge::{Judge, Judgement, Signal};
use super::lane::Queue;
use super::protection::Protected;
use super::round::Round;
use super::treatment::Treatment;
use crate::controller::subject::Subject;
use crate::controller::telemetry::Telemetry;
use crate::datapath::{
    Batch, BearerTable, Kind, PathTable, Pool, Retention, Sender, Taken, Vault, Windows,
};

/// What it takes to send a context's packets, with the proof that their lanes are taken.
pub(super) struct Drain<'a> {
    pub(super) taken: Taken<'a>,
    pub(super) subject: &'a Subject,
    pub(super) bearers: &'a BearerTable,
    pub(super) paths: &'a PathTable,
    pub(super) retention: &'a Retention,
    pub(super) windows: &'a Windows,
    pub(super) vault: &'a Vault,
    pub(super) protected: Protected,
    pub(super) pool: &'a mut Pool,
    pub(super) sender: &'a mut Sender,
    pub(super) telemetry: &'a mut Telemetry,
    pub(super) round: &'a mut Round,
}

impl Drain<'_> {
    fn judge(&mut self) -> Judge<'_> {
        let Self { taken, subject, bearers, windows, vault, protected, pool, round, .. } = self;
        Judge { taken, subject, bearers, windows, vault, protected, pool, round }
    }

    /// Sends and drops from the front of a queue, until a packet has to wait or is a signal.
    pub(super) fn run(&mut self, queue: &mut Queue, treatment: &Treatment) -> Option<Signal> {
        let (Treatment { rule, route, .. }, mut sdus) = (treatment, Vec::new());
        while self.round.budget > 0 && !queue.is_empty() {
            let room = route.map_or(Ok(0), |route| self.sender.room(&route, rule.teid));
            let (frames, mut stop) = (room.unwrap_or(0), Judgement::Wait);
            sdus.clear();
            for packet in queue.packets.iter_mut().take(frames.max(1)) {
                match self.judge().decide(packet, treatment, (frames > 0).then_some(&sdus)) {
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
        let (rule, entity) = (&own.rule, own.entity(self.subject, self.vault));
        let batch = Batch { sdus, rule, route, entity, is_paced: own.is_paced };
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
}
