//! Changing a context, all or nothing.
//!
//! A change first takes the lanes that it alters and claims the room that it needs. It is then
//! stored, and only then shown to the kernel. A controller that dies on the way is followed by one
//! that installs what was stored.

use std::collections::HashSet;

use baton_ebpf::maps::bearer::ReceivedKey;
use baton_ebpf::maps::lane::Key;
use baton_handover::plan::LanePlan;
use baton_handover::{Direction, Effect, EventKind, Time, Ue};

use super::claims::Claims;
use super::context::Context;
use super::registry::Registry;
use super::release::{Lane, changes, rekeying};
use super::request::Attempt;
use super::store::Storage;
use super::subject::{IndexedUe, Subject};
use super::telemetry::Telemetry;
use crate::datapath::{BearerTable, Tables, Taken, Tally};

/// What becomes of a change that the store cannot keep.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum IfUnstored {
    Refuse,
    /// It is made all the same, since traffic has to go on.
    Proceed,
}

/// A context's next subject, and the effects that go with it.
pub(super) struct Transaction {
    /// `None` removes the context.
    next: Option<Subject>,
    plans: Vec<LanePlan>,
    effects: Vec<Effect>,
}

impl Transaction {
    pub(super) fn new(next: Option<Subject>, effects: Vec<Effect>) -> Self {
        Self { plans: next.as_ref().map(Subject::plan).unwrap_or_default(), next, effects }
    }

    /// The one that gives a context the next state of its UE.
    pub(super) fn of_ue(context: &Context, ue: Ue, effects: Vec<Effect>) -> Self {
        let indexes = context.subject.as_ref().map(Subject::indexes).cloned().unwrap_or_default();
        Self::new((!ue.is_gone()).then_some(Subject::Ue(IndexedUe { ue, indexes })), effects)
    }

    pub(super) fn next(&self) -> Option<&Subject> {
        self.next.as_ref()
    }

    pub(super) fn plans(&self) -> &[LanePlan] {
        &self.plans
    }

    /// Whether it changes how a subject's PDUs are protected.
    pub(super) fn rekeys(&self, before: &Subject) -> bool {
        let protection = |ue: &Ue| {
            let sessions = ue.config().sessions.iter().map(|own| ue.config().protection(own));
            (Vec::from_iter(ue.keys()), Vec::from_iter(sessions))
        };
        before.keys().next().is_some()
            && before.ue().map(protection) != self.next().and_then(Subject::ue).map(protection)
    }

    /// Makes the change, or fails and changes nothing.
    pub(super) fn commit(
        mut self,
        context: &mut Context,
        (tables, registry, storage, telemetry): (
            &mut Tables,
            &mut Registry,
            &mut Storage,
            &mut Telemetry,
        ),
        if_unstored: IfUnstored,
    ) -> Attempt<()> {
        let (altered, now) = (self.altered(context), tables.ledger.now());
        if !altered.is_empty() {
            tables.lanes.take(context.queues.custody(), altered.iter().copied())?;
        }
        let is_change = self.next != context.subject;
        let claims = match &mut self.next {
            Some(next) if is_change => Claims::acquire(next, &self.plans, tables)?,
            _ => Claims::default(),
        };
        // The next controller must find the COUNTs that go with what is stored.
        let taken = tables.lanes.take_now(altered);
        let undo = self.set_counts(&self.effects, context, &taken, &tables.bearers);
        for effect in &self.effects {
            if let (&Effect::Forget(id), Some(subject)) = (effect, &context.subject) {
                rekeying::forget(
                    subject,
                    &mut context.queues,
                    id,
                    &tables.retention,
                    &mut tables.pool,
                );
            }
        }
        if is_change && let Err(error) = storage.save(context.id, self.next.as_ref()) {
            if if_unstored == IfUnstored::Refuse {
                self.set_counts(&undo, context, &taken, &tables.bearers);
                claims.release(tables);
                return Err(error.into());
            }
            if self.next.is_none() {
                storage.remove_later(context.id);
            }
        }
        let name =
            self.next.as_ref().map(Subject::name).or(context.name()).unwrap_or_default().to_owned();
        let waiting = context.queues.oldest_downlink().map_or(0, |came| now.saturating_sub(came));
        let effects = std::mem::take(&mut self.effects);
        if is_change {
            self.install(claims, context, tables, registry);
        }
        for effect in effects {
            follow(effect, (&name, waiting, now), context, tables, telemetry);
        }
        Ok(())
    }

    /// The lanes that the change alters, with those that may keep an order with them.
    fn altered(&self, context: &Context) -> Vec<u32> {
        let group = |plan: &LanePlan| (plan.session, plan.origin.direction());
        let is_set = |plan: &LanePlan| {
            self.effects.iter().any(|effect| match *effect {
                Effect::SetCount(id, way, _) => {
                    (plan.bearer, plan.origin.direction()) == (Some(id), way)
                }
                Effect::Forget(id) | Effect::NewDu(id) => plan.bearer == Some(id),
                Effect::SetMark(teid, _) => plan.key.teid() == teid,
                _ => false,
            })
        };
        let lanes = || context.queues.lanes().iter();
        let rekeys = context.subject.as_ref().is_some_and(|before| self.rekeys(before));
        let changing =
            lanes().filter(|lane| rekeys || !self.plans.contains(&lane.plan) || is_set(&lane.plan));
        let groups = Vec::from_iter(changing.map(|lane| group(&lane.plan)));
        lanes().filter(|lane| groups.contains(&group(&lane.plan))).map(|lane| lane.index).collect()
    }

    /// Carries out the effects that set COUNTs and marks, and gives those that would undo them.
    fn set_counts(
        &self,
        effects: &[Effect],
        context: &Context,
        taken: &Taken<'_>,
        bearers: &BearerTable,
    ) -> Vec<Effect> {
        let set = |effect: &Effect| match *effect {
            Effect::SetCount(id, direction, count) => {
                let index = *self.next.as_ref()?.indexes().get(&id)?;
                let before = bearers.count(index, direction);
                bearers.set_count(taken, index, direction, count);
                Some(Effect::SetCount(id, direction, before))
            }
            Effect::SetMark(teid, mark) => {
                let index = context.queues.lane(Key::tunnel(teid))?.index;
                let before = taken.mark(index);
                taken.set_mark(index, mark);
                Some(Effect::SetMark(teid, before))
            }
            _ => None,
        };
        let mut undo = Vec::from_iter(effects.iter().filter_map(set));
        undo.reverse();
        undo
    }

    /// Shows the kernel a subject that is stored already. A lane that changes stays closed until the
    /// end of the context's step.
    pub(super) fn install(
        self,
        claims: Claims,
        context: &mut Context,
        tables: &mut Tables,
        registry: &mut Registry,
    ) {
        if context.subject.as_ref().is_some_and(|before| self.rekeys(before)) {
            rekeying::close_streams(&mut context.queues, tables);
        }
        let Self { next, plans, .. } = self;
        let now = tables.ledger.now();
        let lanes = next.iter().flat_map(|next| plans.iter().map(move |plan| (next, plan)));
        let lanes = lanes.zip(claims.into_lanes()).map(|((next, plan), index)| {
            Lane::new(*plan, index, next.rule(&plan.egress, &tables.paths), now)
        });
        let lost =
            changes::replace_lanes(&mut context.queues, lanes.collect(), next.as_ref(), tables);
        registry.set_teids(context.id, plans.iter(), lost.iter(), now);
        registry.relist(context.id, context.subject.as_ref(), next.as_ref());
        if let Some(before) = std::mem::replace(&mut context.subject, next) {
            release_unused(&before, context.subject.as_ref(), tables);
        }
    }
}

/// Gives back a subject's claims on paths and keys, and the bearers and confirmations that the next lacks.
fn release_unused(before: &Subject, after: Option<&Subject>, tables: &mut Tables) {
    before.peers().into_iter().for_each(|peer| tables.paths.release(peer));
    before.keys().for_each(|key| tables.vault.release(key));
    let kept: HashSet<_> = after.into_iter().flat_map(Subject::confirmed).collect();
    before
        .confirmed()
        .filter(|key| !kept.contains(key))
        .for_each(|key| tables.bearers.confirm(key, 0));
    for index in before.indexes().values() {
        if after.is_none_or(|after| after.indexes().values().all(|kept| kept != index)) {
            tables.bearers.release(*index);
        }
    }
}

/// Carries out an effect that comes after the change. `waiting` is the age of the oldest
/// downlink packet that the UE holds.
fn follow(
    effect: Effect,
    (name, waiting, now): (&str, Time, Time),
    context: &mut Context,
    tables: &mut Tables,
    telemetry: &mut Telemetry,
) {
    let bearer = |id| {
        let subject = context.subject.as_ref()?;
        Some((*subject.indexes().get(&id)?, subject.ue()?.config().bearer(id)?.1))
    };
    match effect {
        Effect::SetCount(..) | Effect::SetMark(..) | Effect::Forget(_) => {}
        Effect::Resend(id) => context.queues.begin_backlog(id),
        Effect::NewDu(id) => {
            if let Some((index, _)) = bearer(id) {
                changes::follow_new_du(&mut context.queues, id, index, tables);
            }
        }
        Effect::DiscardDownlink => context.queues.discard_downlink(&mut tables.pool),
        Effect::Acknowledge(id, sn) => bearer(id).into_iter().for_each(|(index, bearer)| {
            tables.retention.acknowledge(index, sn, bearer.sn_length(Direction::Dl))
        }),
        Effect::Confirm(id, word, bits) => bearer(id)
            .into_iter()
            .for_each(|(bearer, _)| tables.bearers.confirm(ReceivedKey { bearer, word }, bits)),
        Effect::GiveUpGaps(id, before) => context.queues.give_up_gaps(id, before),
        Effect::Expired(timer, bearer) => {
            tables.ledger.tally(Tally::Timer(timer));
            let timer = <&str>::from(timer).to_owned();
            telemetry.announce(Some(name), EventKind::TimerExpired { timer, bearer });
        }
        Effect::Finished(role, finish) => {
            tables.ledger.tally(Tally::Finish(finish));
            let interruption = std::mem::take(&mut context.interruption).max(waiting);
            telemetry.finish(name, role, finish, interruption, now);
        }
        Effect::Announce(event) => {
            if let EventKind::Prepared { .. } = event {
                context.interruption = 0;
            }
            telemetry.announce(Some(name), event);
        }
    }
}
