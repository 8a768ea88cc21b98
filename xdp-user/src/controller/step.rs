//! One step of a context: send what can go, act on what has come, and open the gates.

use baton_ebpf::maps::counters::Outcome;
use baton_handover::{self as handover, Answer, Input, Needs, Time, Ue, egress, timers};
use tracing::warn;

use super::context::Context;
use super::observation;
use super::registry::Registry;
use super::release::{self, Round, Trigger, messages, quota, rekeying, upkeep};
use super::request::{Attempt, Undone};
use super::store::Storage;
use super::telemetry::Telemetry;
use super::transaction::{IfUnstored, Transaction};
use crate::datapath::Tables;
use crate::host::clock::Busy;
use crate::host::transmit::LONGEST_FLIGHT;

/// The most packets that one context sends before the others, and the API, get their turn.
const BUDGET: usize = 32;
/// The most that it sends for a request of its own, which is to come after them.
const REQUEST_BUDGET: usize = 512;

/// A context, with all that its work needs.
pub(super) struct Step<'a> {
    pub(super) context: &'a mut Context,
    pub(super) tables: &'a mut Tables,
    pub(super) registry: &'a mut Registry,
    pub(super) storage: &'a mut Storage,
    pub(super) telemetry: &'a mut Telemetry,
    /// How long a packet waits for its route or its device.
    pub(super) send_timeout: Time,
    /// Since when a request has been waiting for the context. No gate opens while one is.
    pub(super) reserved: Option<Time>,
}

impl Step<'_> {
    fn round(&self, budget: usize) -> Round {
        Round::new(self.tables.ledger.now(), budget, self.send_timeout)
    }

    /// Does a bounded amount of work, and tells what is left.
    pub(super) fn run(mut self) -> Round {
        let mut round = self.round(BUDGET);
        if let Err(busy) = self.advance(&mut round).and_then(|()| self.tend(&mut round)) {
            round.wake_at(busy.until);
            return round;
        }
        if round.budget > 0 {
            let is_stuck = round.unrouted || !round.stalled.is_empty();
            quota::shed(&mut self.context.queues, &mut self.tables.pool, is_stuck);
        }
        if self.reserved.is_none() {
            upkeep::open_gates(&self.context.queues, self.tables, &mut round);
        }
        round
    }

    fn tend(&mut self, round: &mut Round) -> Result<(), Busy> {
        let Context { subject: Some(subject), queues, .. } = self.context else { return Ok(()) };
        upkeep::tend(subject, queues, self.tables, self.telemetry, round)
    }

    /// The same work, but with the gates left as they are.
    pub(super) fn catch_up(&mut self) -> Result<(), Busy> {
        self.advance(&mut self.round(REQUEST_BUDGET))
    }

    /// Sends all that can go. It is busy while a full device keeps back a packet from before the
    /// present request, but not for long.
    pub(super) fn flush(&mut self) -> Result<(), Busy> {
        let mut round = self.round(usize::MAX);
        self.advance(&mut round)?;
        let requested = self.reserved.unwrap_or(round.now);
        let is_due = round.congested.is_some_and(|oldest| oldest < requested);
        match is_due && round.now < requested + LONGEST_FLIGHT {
            true => Err(Busy::since(requested, round.now)),
            false => Ok(()),
        }
    }

    /// Succeeds once the uplink that is in sequence has left for the core, or has had its time.
    pub(super) fn uplink_departed(&self) -> Result<(), Busy> {
        let now = self.tables.ledger.now();
        let requested = self.reserved.unwrap_or(now);
        let Some(ue) = self.context.ue().filter(|_| now < requested + LONGEST_FLIGHT) else {
            return Ok(());
        };
        if self.context.queues.uplinks().any(|(_, uplink)| uplink.is_leaving()) {
            return Err(Busy::since(requested, now));
        }
        let mut cores = ue.config().bearers().map(|(session, own)| egress::core(ue, session, own));
        cores.try_for_each(|core| self.tables.sender.departed(&core))
    }

    /// Takes all of the context's lanes from the kernel.
    pub(super) fn take_lanes(&mut self) -> Result<(), Busy> {
        self.context.queues.take_all(&self.tables.lanes).map(drop)
    }

    /// What the state machine makes of an input. `fresh` is the UE if the context has none yet.
    pub(super) fn decide(
        &mut self,
        input: &Input,
        fresh: Option<&Ue>,
    ) -> Attempt<(Transaction, Answer)> {
        let gone = || handover::Error::NotFound("the UE has just gone".into());
        let needs = input.needs(self.context.ue().or(fresh).ok_or_else(gone)?);
        let taken =
            (needs > Needs::Nothing).then(|| self.context.queues.take_all(&self.tables.lanes));
        let taken = taken.transpose()?;
        let snapshot = observation::snapshot(self.context, &self.tables.bearers, taken.as_ref());
        let ue = self.context.ue().or(fresh).ok_or_else(gone)?;
        let outcome = handover::handle(ue, input, &snapshot, self.tables.ledger.now())?;
        Ok((Transaction::of_ue(self.context, outcome.ue, outcome.effects), outcome.answer))
    }

    pub(super) fn commit(
        &mut self,
        transaction: Transaction,
        if_unstored: IfUnstored,
    ) -> Attempt<()> {
        if let Some(subject) = self.context.subject.as_ref().filter(|own| transaction.rekeys(own)) {
            rekeying::uncover_all(subject, &mut self.context.queues, self.tables)?;
        }
        let parts =
            (&mut *self.tables, &mut *self.registry, &mut *self.storage, &mut *self.telemetry);
        transaction.commit(self.context, parts, if_unstored)
    }

    /// Acts on an input that needs no new room in the maps, and that nobody can give again.
    pub(super) fn handle(&mut self, input: &Input) -> Attempt<()> {
        let (transaction, _) = self.decide(input, None)?;
        self.commit(transaction, IfUnstored::Proceed)
    }

    /// Goes on until nothing more changes.
    fn advance(&mut self, round: &mut Round) -> Result<(), Busy> {
        self.context.queues.custody().settle(round.now)?;
        while let Some(Trigger { inputs, packet }) = self.next_trigger(round)? {
            for input in &inputs {
                match self.handle(input) {
                    Ok(()) => {}
                    Err(Undone::Busy(busy)) => {
                        packet
                            .into_iter()
                            .for_each(|(own, _)| self.context.queues.put_back(own, input));
                        return Err(busy);
                    }
                    // A report that is cut short says nothing.
                    Err(_) if matches!(input, Input::StatusReport { .. }) => {}
                    Err(Undone::Refused(error)) => {
                        warn!(ue = self.context.name(), "{input:?} was refused: {error}");
                        packet.into_iter().for_each(|(own, kind)| {
                            self.tables.pool.settle(own, Outcome::Consumed(kind))
                        });
                        return Ok(());
                    }
                }
            }
            // A packet is freed only after the change that it brings has been stored.
            if let Some((packet, kind)) = packet {
                self.tables.pool.settle(packet, Outcome::Consumed(kind));
            }
            round.begin_again(self.tables.ledger.now());
        }
        Ok(())
    }

    /// Sends all that can go, up to the first thing that the state machine has to hear of.
    fn next_trigger(&mut self, round: &mut Round) -> Result<Option<Trigger>, Busy> {
        let Context { subject: Some(subject), queues, interruption, .. } = self.context else {
            return Ok(None);
        };
        if let Some(input) = messages::send(subject, queues, self.tables, round)? {
            return Ok(Some(input.into()));
        }
        let trigger = release::release(subject, queues, self.tables, self.telemetry, round)?;
        *interruption = round.interruption.max(*interruption);
        let Some(ue) = subject.ue().filter(|_| trigger.is_none()) else { return Ok(trigger) };
        if let Some(session) = ue.sealable().find(|session| queues.is_drained(session)) {
            return Ok(Some(Input::Drained { session: session.id }.into()));
        }
        // A timer must not fire on a backlog that is only waiting for its turn.
        if round.budget == 0 || queues.is_empty() && !timers::run_unprompted(ue) {
            return Ok(None);
        }
        let holds = observation::holds(self.context, self.tables, round.now);
        match self.context.ue().and_then(|ue| timers::next(ue, &holds)) {
            Some((end, expiry)) if end <= round.now => {
                return Ok(Some(Input::Expired(expiry).into()));
            }
            Some((end, _)) => round.wake_at(end),
            None => {}
        }
        quota::trim(&mut self.context.queues, &mut self.tables.pool, &holds.full);
        Ok(None)
    }
}
