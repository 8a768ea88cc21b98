//! The requests that create, change and remove UEs and relays.

use baton_ebpf::count::Count;

use super::context::{Context, Id, Subject};
use super::engine::Engine;
use super::request::Attempt;
use crate::datapath::Finish;
use crate::handover::{Peer, Ue, plan};
use crate::model::{Error, EventKind, RelayDocument, Result, Role, UeDocument};

impl Engine {
    pub(super) fn find(&self, name: &str) -> Result<Id> {
        let missing =
            || Error::NotFound(format!("there is no UE {name:?}; `baton ue list` shows them"));
        self.index.ues.get(name).copied().ok_or_else(missing)
    }

    /// Runs a request on a UE, after all packets that came before the request.
    pub(super) fn on_ue<R>(
        &mut self,
        name: &str,
        request: impl FnOnce(&mut Self, &mut Context) -> Attempt<R>,
    ) -> Attempt<R> {
        self.catch_up(name)?;
        self.serve_request(self.find(name)?, request)
    }

    fn catch_up(&mut self, name: &str) -> Attempt<()> {
        self.take_packets();
        self.index.ues.get(name).copied().map_or(Ok(()), |id| self.catch_up_with(id))
    }

    /// Acts on the packets that a context has got.
    pub(super) fn catch_up_with(&mut self, id: Id) -> Attempt<()> {
        if !self.runnable.remove(&id) && self.contexts[&id].custody.is_settled() {
            return Ok(());
        }
        self.serve_request(id, |engine, context| Ok(engine.progress(context)?))
    }

    /// Takes all of a UE's lanes from the kernel, with all that they hold, until its next step.
    pub(super) fn seize(&mut self, context: &mut Context) -> Attempt<()> {
        self.data.take_lanes(&mut context.custody, context.lanes.iter().map(|lane| lane.place))?;
        let lent = std::mem::replace(context, Context::new(context.id));
        self.contexts.insert(lent.id, Box::new(lent));
        self.take_packets();
        *context =
            *self.contexts.remove(&context.id).expect("packets remove no UE that is not released");
        Ok(())
    }

    fn new_id(&mut self) -> Id {
        self.next_id += 1;
        self.next_id - 1
    }

    /// Creates or updates a UE. `amend` can add to it before anything is changed.
    pub(super) fn apply(
        &mut self,
        document: UeDocument,
        amend: impl FnOnce(&mut Ue),
    ) -> Attempt<()> {
        self.catch_up(&document.ue)?;
        let known = self.index.ues.get(&document.ue).map(|id| (*id, self.contexts[id].known_ue()));
        let superseded = known.filter(|(_, ue)| ue.is_superseded_by(&document)).map(|(id, _)| id);
        let known = known.filter(|_| superseded.is_none());
        if known.is_none()
            && superseded.is_none()
            && self.index.ues.len() >= self.limits.ues as usize
        {
            return Err(Error::Limit(format!(
                "there are already {} UEs; raise limits.ues",
                self.limits.ues
            ))
            .into());
        }
        let (id, mut ue) = match known {
            Some((id, ue)) => (id, ue.updated(document)?),
            None => (self.new_id(), Ue::new(document)),
        };
        amend(&mut ue);
        let fresh = self.place_bearers(&mut ue)?;
        let result = self.with_paths(ue.peers().collect(), |engine| {
            engine.make_way(id, &plan::lanes(&ue), superseded)?;
            engine.serve_request(id, |engine, context| engine.adopt(context, ue))
        });
        if result.is_err() {
            self.free_bearers.extend(fresh);
        }
        result
    }

    /// Gives new bearers their places and first COUNTs, and returns the places.
    fn place_bearers(&mut self, ue: &mut Ue) -> Result<Vec<u32>> {
        let new: Vec<_> = ue
            .document
            .bearers()
            .map(|(_, bearer)| bearer)
            .filter(|bearer| !ue.places.contains_key(&bearer.id))
            .collect();
        let room = self.data.arrays.sizes().bearers as usize;
        let limit = room.min(self.limits.bearers as usize);
        if !new.is_empty() && room - self.free_bearers.len() + new.len() > limit {
            return Err(Error::Limit(format!(
                "there would be more than {limit} bearers; raise limits.bearers"
            )));
        }
        let restarts = ue.table(Role::Target).is_some_and(|table| table.full_config);
        let places = self.free_bearers.split_off(self.free_bearers.len() - new.len());
        for (bearer, &place) in new.into_iter().zip(places.iter().rev()) {
            self.data.set_downlink(place, Count(if restarts { 0 } else { bearer.dl_count }));
            self.data.set_uplink(place, Count(if restarts { 0 } else { bearer.ul_count }));
            self.data.arrays.bearers[place].nru.store(0);
            ue.places.insert(bearer.id, place);
        }
        Ok(places)
    }

    /// Releases the context that a UE supersedes, and ends the forwarding of released UEs whose
    /// TEIDs are wanted: their packets could no longer be told apart.
    fn make_way(
        &mut self,
        id: Id,
        plans: &[plan::LanePlan],
        superseded: Option<Id>,
    ) -> Attempt<()> {
        let is_released = |engine: &Self, other: Id| {
            engine.contexts.get(&other).and_then(|c| c.ue()).is_some_and(|ue| ue.released.is_some())
        };
        self.check_teids(plans, |other| {
            other == id || Some(other) == superseded || is_released(self, other)
        })?;
        if let Some(old) = superseded {
            self.serve_request(old, |engine, context| engine.let_go(context, false))?;
        }
        for teid in plans.iter().map(|plan| plan.key.teid()) {
            if let Some(&other) = self.index.teids.get(&teid).filter(|other| **other != id) {
                self.serve_request(other, |engine, context| {
                    engine.cut_short(context)?;
                    if context.subject.is_some() { engine.remove(context) } else { Ok(()) }
                })?;
            }
        }
        Ok(())
    }

    fn adopt(&mut self, context: &mut Context, ue: Ue) -> Attempt<()> {
        if context.ue() == Some(&ue) {
            return Ok(());
        }
        let table = |ue: &Ue| ue.document.handover.clone();
        let prepared = table(&ue).filter(|new| context.ue().and_then(table).as_ref() != Some(new));
        self.restart_if_reconfigured(context.ue(), &ue);
        self.commit(context, Subject::Ue(ue))?;
        self.emit(context, EventKind::Applied);
        if let Some(table) = prepared {
            context.interruption = 0;
            self.emit(context, EventKind::Prepared { role: table.role });
        }
        Ok(())
    }

    /// Releases a UE. Its forwarding goes on, unless `at_once`.
    pub(super) fn let_go(&mut self, context: &mut Context, at_once: bool) -> Attempt<()> {
        let (now, ue) = (self.now(), context.known_ue());
        let unfinished = [
            (Role::Target, ue.incoming.as_ref().is_some_and(|incoming| !incoming.finished)),
            (Role::Source, ue.outgoing.is_some()),
        ];
        let forwards = ue.frozen().is_some();
        self.edit(context, |ue| {
            ue.release(now);
            if at_once {
                ue.stop_waiting(now);
            }
        })?;
        self.emit(context, EventKind::Released);
        for (role, _) in unfinished.into_iter().filter(|(_, unfinished)| *unfinished && !forwards) {
            self.finish(context, role, Finish::Released, now);
        }
        Ok(())
    }

    /// Forwards what a released UE holds, and ends its tunnels.
    fn cut_short(&mut self, context: &mut Context) -> Attempt<()> {
        self.seize(context)?;
        let now = self.now();
        self.change(context, |ue| ue.stop_waiting(now))?;
        Ok(self.flush(context)?)
    }

    /// Cancels the handover that was prepared last.
    pub(super) fn cancel(&mut self, context: &mut Context) -> Attempt<()> {
        let ue = context.known_ue();
        match ue
            .document
            .handover
            .as_ref()
            .map(|table| table.role)
            .filter(|role| ue.table(*role).is_some())
        {
            Some(role) => self.cancel_as(context, role),
            None => Err(ue.conflict("has no handover to cancel").into()),
        }
    }

    pub(super) fn cancel_as(&mut self, context: &mut Context, role: Role) -> Attempt<()> {
        let (now, ue) = (self.now(), context.known_ue());
        let (finished, frozen) = match role {
            Role::Source => (
                ue.outgoing.as_ref().is_some_and(|outgoing| outgoing.finished),
                ue.frozen().is_some(),
            ),
            Role::Target => (ue.incoming.as_ref().is_some_and(|incoming| incoming.finished), false),
        };
        self.edit(context, |ue| if role == Role::Source { ue.cancel() } else { ue.release(now) })?;
        if !finished {
            self.finish(context, role, Finish::Cancelled, now);
        }
        match role {
            Role::Source if frozen => {
                self.emit(context, EventKind::Resumed { bearers: self.counts(context.known_ue()) })
            }
            Role::Source => {}
            Role::Target => self.emit(context, EventKind::Released),
        }
        Ok(())
    }

    pub(super) fn apply_relay(&mut self, document: RelayDocument) -> Attempt<()> {
        self.take_packets();
        let id = self.index.relays.get(&document.relay).copied().unwrap_or_else(|| self.new_id());
        self.with_paths(document.tunnels.iter().map(Peer::of).collect(), |engine| {
            engine.make_way(id, &plan::relay(&document), None)?;
            engine.serve_request(id, |engine, context| {
                engine.commit(context, Subject::Relay(document))
            })
        })
    }

    pub(super) fn release_relay(&mut self, name: &str) -> Attempt<()> {
        let missing = || {
            Error::NotFound(format!("there is no relay {name:?}; `baton relay list` shows them"))
        };
        let id = self.index.relays.get(name).copied().ok_or_else(missing)?;
        self.run();
        self.serve_request(id, Self::remove)
    }
}
