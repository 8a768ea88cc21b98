//! Changing a context, all or nothing.
//!
//! A change first claims what it needs, is then stored, and is only then shown to the kernel. A
//! controller that dies on the way is followed by one that installs what was stored.

use std::collections::HashSet;

use baton_ebpf::maps::bearer::ReceivedKey;
use baton_ebpf::maps::counters::{Drop, Outcome};
use baton_ebpf::maps::lane;
use baton_ebpf::maps::rule::{Action, Rule};

use super::context::{Context, Id, Lane, Queue, Subject};
use super::engine::Engine;
use super::request::Attempt;
use crate::datapath::Packet;
use crate::handover::exit::Exit;
use crate::handover::plan::{LanePlan, Origin};
use crate::handover::{Peer, Ue};
use crate::host::clock::Busy;
use crate::model::{Error, Result};

const PEERS: &str = "peers; raise limits.paths";

/// The lanes and paths that a change has been given.
#[derive(Default)]
pub(super) struct Claims {
    lanes: Vec<(LanePlan, u32)>,
    peers: Vec<Peer>,
}

impl Engine {
    /// Replaces a context's subject, or fails and changes nothing.
    pub(super) fn commit(&mut self, context: &mut Context, next: Subject) -> Attempt<()> {
        self.take_changing(context, Some(&next))?;
        let claims = self.claim(context, &next)?;
        if let Err(error) = self.save(context.id, Some(&next)) {
            self.give_back(context, claims);
            return Err(error.into());
        }
        self.install(context, Some(next), claims);
        Ok(())
    }

    /// Takes the lanes that a change alters, and those that may keep an order with them.
    fn take_changing(&mut self, context: &mut Context, next: Option<&Subject>) -> Result<(), Busy> {
        let plans = next.map(Subject::plan).unwrap_or_default();
        let ending = |ue: Option<&Ue>, lane: &Lane| ue?.ending(lane.plan.key.teid());
        let restarts = |lane: &&Lane| {
            ending(context.ue(), lane).is_some()
                && ending(next.and_then(Subject::ue), lane).is_none()
        };
        let group = |lane: &Lane| (lane.plan.session, lane.plan.origin.direction());
        let changing = context.lanes.iter().filter(|l| !plans.contains(&l.plan) || restarts(l));
        let groups = Vec::from_iter(changing.map(group));
        if groups.is_empty() {
            return Ok(());
        }
        let taken = context.lanes.iter().filter(|lane| groups.contains(&group(lane)));
        let restarted = Vec::from_iter(context.lanes.iter().filter(restarts));
        self.data.take_lanes(&mut context.custody, taken.map(|lane| lane.place))?;
        // A tunnel that had ended starts a new handover with no memory of the last.
        for lane in restarted.iter().filter(|lane| lane.plan.origin == Origin::ForwardedDownlink) {
            self.data.arrays.lanes[lane.place].mark.set(lane::Lane::NO_MARK);
        }
        Ok(())
    }

    /// Makes a change to a UE that a request asks for.
    pub(super) fn attempt<R>(
        &mut self,
        context: &mut Context,
        change: impl FnOnce(&mut Ue) -> Result<R>,
    ) -> Attempt<R> {
        let mut ue = context.known_ue().clone();
        let result = change(&mut ue)?;
        if ue != *context.known_ue() {
            self.commit(context, Subject::Ue(ue))?;
        }
        Ok(result)
    }

    /// The same, for a change that only the store can refuse.
    pub(super) fn edit(
        &mut self,
        context: &mut Context,
        change: impl FnOnce(&mut Ue),
    ) -> Attempt<()> {
        self.attempt(context, |ue| {
            change(ue);
            Ok(())
        })
    }

    /// Makes a change that a packet or a timer brings. It needs no new lane and no new path, and
    /// traffic has to go on even if it cannot be stored.
    pub(super) fn change(
        &mut self,
        context: &mut Context,
        change: impl FnOnce(&mut Ue),
    ) -> Result<(), Busy> {
        let mut ue = context.known_ue().clone();
        change(&mut ue);
        let next = (!ue.is_gone()).then_some(Subject::Ue(ue));
        self.take_changing(context, next.as_ref())?;
        let claims = next
            .as_ref()
            .map(|next| self.claim(context, next).expect("the change needs nothing new"));
        let _ = self.save(context.id, next.as_ref());
        self.install(context, next, claims.unwrap_or_default());
        Ok(())
    }

    /// Removes a context and all that it has.
    pub(super) fn remove(&mut self, context: &mut Context) -> Attempt<()> {
        self.take_changing(context, None)?;
        self.save(context.id, None)?;
        self.install(context, None, Claims::default());
        Ok(())
    }

    fn save(&mut self, id: Id, subject: Option<&Subject>) -> Result<()> {
        self.store_failure = self
            .store
            .save(id, subject)
            .err()
            .map(|error| format!("the state cannot be stored: {error}"));
        self.store_failure.clone().map_or(Ok(()), |failure| Err(Error::Failed(failure)))
    }

    /// Runs a change of several steps with the paths that it will need, so that it cannot fail
    /// half way for the lack of one.
    pub(super) fn with_paths(
        &mut self,
        peers: Vec<Peer>,
        change: impl FnOnce(&mut Self) -> Attempt<()>,
    ) -> Attempt<()> {
        let held = peers.iter().take_while(|peer| self.data.acquire_path(**peer).is_some()).count();
        let result = if held == peers.len() { change(self) } else { Err(no_room(PEERS).into()) };
        peers[..held].iter().for_each(|peer| self.data.release_path(*peer));
        result
    }

    /// Fails if a plan has a TEID twice, or one of a context that `yields` does not give it up.
    pub(super) fn check_teids(
        &self,
        plans: &[LanePlan],
        yields: impl Fn(Id) -> bool,
    ) -> Result<()> {
        for (index, plan) in plans.iter().enumerate() {
            let teid = plan.key.teid();
            let user = match self
                .index
                .teids
                .get(&teid)
                .filter(|id| !yields(**id))
                .and_then(|id| self.contexts.get(id)?.subject.as_ref())
            {
                Some(Subject::Ue(ue)) => format!("UE {:?}", ue.name()),
                Some(Subject::Relay(relay)) => format!("relay {:?}", relay.relay),
                None if plans[..index].iter().any(|other| other.key == plan.key) => {
                    "another tunnel of this UE".into()
                }
                None => continue,
            };
            return Err(Error::field(
                "local_teid",
                format_args!("TEID {teid:#x} is already in use by {user}"),
            ));
        }
        Ok(())
    }

    pub(super) fn claim(&mut self, context: &Context, next: &Subject) -> Result<Claims> {
        let (plans, mut claims) = (next.plan(), Claims::default());
        self.check_teids(&plans, |id| id == context.id)?;
        let mut claim_all = || {
            for plan in &plans {
                let known = context
                    .lanes
                    .iter()
                    .find(|lane| lane.plan.key == plan.key)
                    .map(|lane| lane.place);
                let place = known
                    .or_else(|| self.data.lane_for(plan.key))
                    .ok_or("tunnels and QoS flows; raise limits.bearers")?;
                claims.lanes.push((*plan, place));
            }
            for peer in next.peers() {
                self.data.acquire_path(peer).ok_or(PEERS)?;
                claims.peers.push(peer);
            }
            Ok::<_, &str>(())
        };
        match claim_all() {
            Ok(()) => Ok(claims),
            Err(lack) => {
                self.give_back(context, claims);
                Err(no_room(lack))
            }
        }
    }

    fn give_back(&mut self, context: &Context, claims: Claims) {
        let new = claims
            .lanes
            .iter()
            .map(|(_, place)| *place)
            .filter(|place| context.lanes.iter().all(|lane| lane.place != *place));
        self.data.vacate(&Vec::from_iter(new));
        claims.peers.into_iter().for_each(|peer| self.data.release_path(peer));
    }

    /// An exit's rule, with the place of its path.
    pub(super) fn rule(&self, exit: Exit) -> Rule {
        Rule { path: exit.peer.map_or(0, |peer| self.data.path_to(peer)), ..exit.rule }
    }

    /// Writes the rules. A lane that changes stays closed until the end of the context's step.
    pub(super) fn install(&mut self, context: &mut Context, next: Option<Subject>, claims: Claims) {
        let now = self.now();
        let mut old = std::mem::take(&mut context.lanes);
        for (plan, place) in claims.lanes {
            let (queue, since) = match old
                .iter()
                .position(|lane| lane.place == place)
                .map(|index| old.swap_remove(index))
            {
                Some(lane) => {
                    (lane.queue, if lane.plan.wait == plan.wait { lane.since } else { now })
                }
                None => (Queue::default(), now),
            };
            context.lanes.push(Lane { plan, place, rule: self.rule(plan.exit), queue, since });
        }
        let arrays = self.data.arrays.clone();
        let is_stale = |lane: &&Lane| {
            let entry = &arrays.lanes[lane.place];
            entry.rule.get() != lane.rule || !lane.plan.is_open() && !entry.gate.is_closed()
        };
        let stale: Vec<&Lane> = context.lanes.iter().filter(is_stale).collect();
        self.data.take_lanes_now(stale.iter().map(|lane| lane.place));
        stale.iter().for_each(|lane| arrays.lanes[lane.place].rule.set(lane.rule));
        self.data.vacate(&Vec::from_iter(old.iter().map(|lane| lane.place)));
        for lane in old {
            self.index.teids.remove(&lane.plan.key.teid());
            self.quiet.add(lane.plan.key.teid(), now);
            self.discard(lane.queue.packets);
        }
        self.index
            .teids
            .extend(context.lanes.iter().map(|lane| (lane.plan.key.teid(), context.id)));

        let before = std::mem::replace(&mut context.subject, next);
        self.install_bearers(context);
        if let Some(before) = &before {
            self.index.set(context.id, before, false);
            before.peers().into_iter().for_each(|peer| self.data.release_path(peer));
            before.ue().into_iter().for_each(|before| self.free_unused(before, context.ue()));
        }
        context.subject.iter().for_each(|subject| self.index.set(context.id, subject, true));
    }

    fn discard(&mut self, packets: impl IntoIterator<Item = Packet>) {
        packets
            .into_iter()
            .for_each(|packet| self.data.settle(packet, Outcome::Dropped(Drop::Released)));
    }

    /// Brings the bearers' entries, and their packets outside the lanes' queues, in line.
    fn install_bearers(&mut self, context: &mut Context) {
        for lane in &mut context.lanes {
            let entry = &self.data.arrays.bearers[lane.rule.bearer];
            match (lane.plan.origin, lane.plan.bearer) {
                (Origin::Copies, _) if lane.plan.exit.peer.is_some() => {
                    entry.copies.set(lane.place)
                }
                (Origin::Radio, Some(bearer)) => {
                    // An acknowledgement is an SN, so it can speak of no more than a window.
                    entry
                        .retain_limit
                        .set(self.limits.retained_packets.min(lane.rule.dl_sn_bits.window()));
                    // What waited behind a gap goes back on its lane, in order: after the freeze
                    // to be forwarded, and before a status to be placed by the new UL COUNT.
                    if let Some(uplink) = context
                        .uplinks
                        .get_mut(&bearer)
                        .filter(|_| lane.rule.with_sn != Action::Order || lane.plan.wait.is_some())
                    {
                        let missing = self.data.uplink(lane.rule.bearer).0;
                        let mut ahead = Vec::from_iter(std::mem::take(&mut uplink.ahead));
                        ahead.sort_by_key(|(count, _)| count.wrapping_sub(missing));
                        ahead
                            .into_iter()
                            .rev()
                            .for_each(|(_, packet)| lane.queue.packets.push_front(packet));
                        uplink.arrivals.clear();
                        uplink.give_up = None;
                    }
                }
                _ => {}
            }
        }
        let lanes = &context.lanes;
        let is_gone = |id: &u32| {
            !lanes
                .iter()
                .any(|lane| lane.plan.origin == Origin::Radio && lane.plan.bearer == Some(*id))
        };
        let uplinks: Vec<_> = context.uplinks.extract_if(.., |id, _| is_gone(id)).collect();
        uplinks.into_iter().for_each(|(_, uplink)| self.discard(uplink.into_packets()));
        let ue = context.subject.as_ref().and_then(Subject::ue);
        context.backlogs.retain(|id, _| ue.is_some_and(|ue| ue.has_backlog(*id)));
    }

    /// Frees the entries of the `bearers` and `received` maps that a UE no longer has.
    fn free_unused(&mut self, before: &Ue, after: Option<&Ue>) {
        let kept: HashSet<_> = after.into_iter().flat_map(received_keys).collect();
        for key in received_keys(before).filter(|key| !kept.contains(key)) {
            let _ = self.data.host.set_received(key, 0);
        }
        for &place in before.places.values() {
            if after.is_none_or(|after| after.places.values().all(|kept| *kept != place)) {
                self.data.clear_retained(place);
                self.free_bearers.push(place);
            }
        }
    }
}

fn no_room(lack: &str) -> Error {
    Error::Limit(format!("the maps have no room for more {lack}"))
}

pub(super) fn received_keys(ue: &Ue) -> impl Iterator<Item = ReceivedKey> {
    let bearers = ue.incoming.iter().flat_map(|incoming| &incoming.bearers);
    let placed = bearers.filter_map(|(id, known)| Some((*ue.places.get(id)?, known)));
    placed.flat_map(|(bearer, known)| {
        known.reported.iter().map(move |&word| ReceivedKey { bearer, word })
    })
}
