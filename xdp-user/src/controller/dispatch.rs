//! The controller's turn, and its requests: each finds the contexts concerned and gives them a step.

use std::collections::{BTreeMap, HashMap};

use baton_ebpf::maps::counters::{Drop, Outcome};
use baton_ebpf::maps::lane::Key;
use baton_handover::config::{KeyId, Relay};
use baton_handover::plan::Origin;
use baton_handover::{
    Answer, Error, ErrorIndicationView, EventKind, Input, MILLISECOND, Needs, Result, Role, Time,
    Ue,
};

use super::claims::Claims;
use super::context::Context;
use super::registry::Registry;
use super::release;
use super::request::{Attempt, Reservation, Undone};
use super::restore::restore;
use super::scheduler::Scheduler;
use super::step::Step;
use super::store::{Storage, Store};
use super::subject::{Id, Subject};
use super::telemetry::Telemetry;
use super::transaction::{IfUnstored, Transaction};
use crate::datapath::{Packet, Tables, Traced, replies};
use crate::model::Config;

/// All UEs and relays of a host.
pub(crate) struct Controller {
    contexts: HashMap<Id, Box<Context>>,
    registry: Registry,
    scheduler: Scheduler,
    tables: Tables,
    storage: Storage,
    telemetry: Telemetry,
    /// What the request that is under way has touched and claimed.
    request: Reservation,
    /// The TEIDs that its last try drew, last first.
    drawn: Vec<u32>,
    most_ues: usize,
    send_timeout: Time,
}

impl Controller {
    /// Carries on from the stored subjects and from what the maps hold.
    pub(crate) fn new(
        mut tables: Tables,
        store: Box<dyn Store>,
        subjects: BTreeMap<Id, Subject>,
        config: &Config,
    ) -> Result<Self> {
        let mut registry = Registry::default();
        let mut controller = Self {
            contexts: restore(subjects, &mut tables, &mut registry)?,
            registry,
            scheduler: Scheduler::default(),
            tables,
            storage: Storage::new(store),
            telemetry: Telemetry::default(),
            request: Reservation::default(),
            drawn: Vec::new(),
            most_ues: config.limits.ues as usize,
            send_timeout: Time::from(config.neighbour_timeout_ms) * MILLISECOND,
        };
        controller.contexts.keys().for_each(|id| controller.scheduler.wake(*id));
        let packets = controller.tables.pool.take_all();
        controller.route(packets);
        controller.run();
        Ok(controller)
    }

    pub(crate) fn context(&self, id: Id) -> Option<&Context> {
        self.contexts.get(&id).map(Box::as_ref)
    }

    pub(crate) fn registry(&self) -> &Registry {
        &self.registry
    }

    pub(crate) fn tables(&self) -> &Tables {
        &self.tables
    }

    pub(crate) fn telemetry(&mut self) -> &mut Telemetry {
        &mut self.telemetry
    }

    /// What has become of held packets since the last call, while the trace is on.
    pub(crate) fn take_traced(&mut self) -> Vec<Traced> {
        self.tables.pool.take_traced()
    }

    /// Why the store last failed, until it works again.
    pub(crate) fn storage_failure(&self) -> Option<&str> {
        self.storage.failure()
    }

    /// What is wrong with the store and the paths.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let storage = self.storage_failure().map(str::to_owned);
        storage.into_iter().chain(self.tables.paths.warnings()).collect()
    }

    /// A local TEID that is free.
    pub(crate) fn new_teid(&mut self) -> u32 {
        let now = self.tables.ledger.now();
        let teid = self.drawn.pop().unwrap_or_else(|| self.registry.new_teid(now));
        self.request.teids.push(teid);
        teid
    }

    /// The id of a key that the present request is going to give a UE.
    pub(crate) fn offer_key(&mut self, key: &[u8; 16]) -> KeyId {
        self.tables.vault.offer(key)
    }

    /// Does what is due, with a bounded amount of work for each context.
    pub(crate) fn run(&mut self) {
        self.take_packets();
        let now = self.tables.ledger.now();
        self.tables.pool.expire_fragments(now);
        if self.tables.paths.finish_rerouting(now) {
            self.scheduler.wake_unrouted();
        }
        self.scheduler.take_due(now).into_iter().for_each(|id| self.run_step(id));
    }

    /// When [`Controller::run`] is next due, if no packet comes first.
    pub(crate) fn deadline(&self) -> Option<Time> {
        let all =
            [self.scheduler.deadline(), self.tables.pool.deadline(), self.tables.paths.deadline()];
        all.into_iter().flatten().min()
    }

    /// Follows the changes to the host's routes and neighbours.
    pub(crate) fn follow_network(&mut self) {
        if self.tables.paths.follow_network() {
            self.scheduler.wake_unrouted();
        }
    }

    /// A context's step. One that does not exist is made, and goes again unless it gets a subject.
    fn step(&mut self, id: Id) -> Step<'_> {
        Step {
            context: self.contexts.entry(id).or_insert_with(|| Box::new(Context::new(id))),
            tables: &mut self.tables,
            registry: &mut self.registry,
            storage: &mut self.storage,
            telemetry: &mut self.telemetry,
            send_timeout: self.send_timeout,
            reserved: self.scheduler.reserved_since(id),
        }
    }

    fn run_step(&mut self, id: Id) {
        let round = self.step(id).run();
        self.scheduler.follow(id, &round);
        if self.contexts[&id].subject.is_none() {
            self.contexts.remove(&id);
        }
    }

    /// Puts what has come to the pool on the queues of its lanes.
    fn take_packets(&mut self) {
        let packets = self.tables.pool.take_new();
        self.route(packets);
    }

    fn route(&mut self, packets: Vec<Packet>) {
        for packet in packets {
            let owner =
                self.registry.owner(packet.key.teid()).and_then(|id| self.contexts.get_mut(&id));
            match owner.map(Box::as_mut).filter(|context| context.queues.lane(packet.key).is_some())
            {
                Some(Context { id, subject: Some(subject), queues, .. }) => {
                    release::enqueue(subject, queues, packet, &self.tables);
                    self.scheduler.wake(*id);
                }
                _ if packet.key == Key::UNUSED => self.answer(packet),
                _ => self.tables.pool.settle(packet, Outcome::Dropped(Drop::Released)),
            }
        }
        let woken = self.tables.pool.take_woken().into_iter();
        woken.filter_map(|teid| self.registry.owner(teid)).for_each(|id| self.scheduler.wake(id));
        let Tables { pool, keystream, vault, .. } = &mut self.tables;
        pool.take_due_rings().into_iter().for_each(|ring| keystream.fill(ring, vault, None));
    }

    /// Acts on a packet that belongs to no tunnel.
    fn answer(&mut self, packet: Packet) {
        let (teid, Tables { sender, pool, ledger, .. }) = (packet.header.teid, &mut self.tables);
        let is_known = self.registry.owner(teid).is_some();
        let is_quiet = self.registry.is_quiet(teid, ledger.now());
        if let Some(error) = replies::answer(sender, pool, packet, is_known, is_quiet) {
            self.take_error_indication(error);
        }
    }

    /// Shows an Error Indication on the UE, and the handover, that it is about.
    fn take_error_indication(
        &mut self,
        error @ ErrorIndicationView { peer, teid }: ErrorIndicationView,
    ) {
        let concerned = self.registry.sending_to(peer, teid).find_map(|id| {
            let context = self.context(id)?;
            let tunnels =
                context.ue()?.handover(Role::Source).into_iter().flat_map(|own| &own.tunnels);
            let mut ends = tunnels.filter_map(|tunnel| tunnel.remote);
            let is_forwarding = ends.any(|end| (end.address, end.teid) == (peer, teid));
            (is_forwarding || context.queues.sends_to(peer, teid)).then_some((id, is_forwarding))
        });
        if let Some((id, true)) = concerned {
            // This changes no lane, and so has nothing to wait for.
            let _ = self.step(id).handle(&Input::ErrorIndication(error));
        }
        let name = concerned.and_then(|(id, _)| self.contexts.get(&id)?.name());
        self.telemetry.announce(name, EventKind::ErrorIndication { peer, teid });
    }

    /// Tries a request, which is made of the methods below. One that is busy must be tried again
    /// with the same reservation.
    pub(crate) fn request<R>(
        &mut self,
        reservation: &mut Reservation,
        request: impl FnOnce(&mut Self) -> Attempt<R>,
    ) -> Attempt<R> {
        let (earlier, now) = (std::mem::take(reservation), self.tables.ledger.now());
        self.request.claims = earlier.claims;
        self.drawn = earlier.teids.into_iter().rev().collect();
        self.take_packets();
        let result = request(self);
        self.tables.vault.sweep();
        let Reservation { contexts: mut touched, claims, teids } =
            std::mem::take(&mut self.request);
        if let Err(Undone::Busy(_)) = result {
            touched.iter().for_each(|id| self.scheduler.reserve(*id, now));
            *reservation = Reservation { contexts: touched.clone(), claims, teids };
        } else if let Some(claims) = claims {
            claims.release(&mut self.tables);
        }
        earlier.contexts.iter().for_each(|id| self.scheduler.unreserve(*id));
        touched.extend(earlier.contexts);
        touched.sort_unstable();
        touched.dedup();
        touched.into_iter().for_each(|id| self.run_step(id));
        result
    }

    /// A context's step within a request, after which it gets a whole one.
    fn touch(&mut self, id: Id) -> Step<'_> {
        if !self.request.contexts.contains(&id) {
            self.request.contexts.push(id);
        }
        self.step(id)
    }

    /// Acts on the packets that a context has got, so that the request comes after them.
    pub(crate) fn catch_up(&mut self, id: Id) -> Attempt<()> {
        let is_settled =
            self.contexts.get_mut(&id).is_none_or(|own| own.queues.custody().is_settled());
        if self.scheduler.take(id) || !is_settled {
            self.touch(id).catch_up()?;
        }
        Ok(())
    }

    /// The UE that has a name, caught up with its packets.
    pub(crate) fn find(&mut self, name: &str) -> Attempt<Option<Id>> {
        let id = self.registry.ues().get(name).copied();
        id.map_or(Ok(()), |id| self.catch_up(id)).map(|()| id)
    }

    /// Takes all of a context's lanes from the kernel, with all that they hold.
    pub(crate) fn take_lanes(&mut self, id: Id) -> Attempt<()> {
        self.touch(id).take_lanes()?;
        self.take_packets();
        Ok(())
    }

    /// Gives a UE an input.
    pub(crate) fn submit(&mut self, id: Id, input: &Input) -> Attempt<Answer> {
        if self
            .context(id)
            .and_then(Context::ue)
            .is_some_and(|ue| input.needs(ue) == Needs::EmptyQueues)
        {
            self.take_lanes(id)?;
            self.touch(id).flush()?;
        }
        let (transaction, answer) = self.touch(id).decide(input, None)?;
        self.commit(id, transaction, None).map(|()| answer)
    }

    /// Freezes a UE. What the target sends to the core after the status must not overtake the
    /// source's uplink, so the status is given only once that has left.
    pub(crate) fn freeze(&mut self, id: Id) -> Attempt<Answer> {
        self.submit(id, &Input::PrepareFreeze)?;
        let status = self.submit(id, &Input::Freeze)?;
        let mut step = self.touch(id);
        step.flush().and_then(|()| step.uplink_departed())?;
        Ok(status)
    }

    /// Gives a new UE its first input. It takes the place of a UE that it `supersedes`.
    pub(crate) fn create(&mut self, ue: &Ue, input: &Input, supersedes: Option<Id>) -> Attempt<Id> {
        let has_room = supersedes.is_some() || self.request.claims.is_some();
        if !has_room && self.registry.ues().len() >= self.most_ues {
            let lack = format!("there are already {} UEs; raise limits.ues", self.most_ues);
            return Err(Error::Limit(lack).into());
        }
        let id = self.registry.new_id();
        let (transaction, _) = self.touch(id).decide(input, Some(ue))?;
        self.commit(id, transaction, supersedes).map(|()| id)
    }

    /// Creates, replaces or removes the relay with a name.
    pub(crate) fn set_relay(&mut self, name: &str, relay: Option<Relay>) -> Attempt<()> {
        let id =
            self.registry.relays().get(name).copied().unwrap_or_else(|| self.registry.new_id());
        self.catch_up(id)?;
        self.commit(id, Transaction::new(relay.map(Subject::Relay), Vec::new()), None)
    }

    /// Makes a change that a request asks for: all of it, or nothing.
    fn commit(&mut self, id: Id, transaction: Transaction, supersedes: Option<Id>) -> Attempt<()> {
        let displaced = self.displaced_by(id, &transaction, supersedes)?;
        if supersedes.is_some() || !displaced.is_empty() {
            self.take_lanes(id)?;
            self.make_way(&transaction, supersedes, &displaced)?;
        }
        let claims = self.request.claims.as_mut().map(|own| own.release_bearers(&mut self.tables));
        let if_unstored = if claims.is_some() { IfUnstored::Proceed } else { IfUnstored::Refuse };
        self.touch(id).commit(transaction, if_unstored)?;
        // What the change lets go is sent before the request is answered.
        let _ = self.touch(id).catch_up();
        Ok(())
    }

    /// The UEs whose TEIDs a change takes over. Only one that is leaving gives a TEID up.
    fn displaced_by(
        &self,
        id: Id,
        transaction: &Transaction,
        supersedes: Option<Id>,
    ) -> Result<Vec<Id>> {
        let (plans, mut displaced) = (transaction.plans(), Vec::new());
        for (index, plan) in plans.iter().enumerate() {
            let teid = plan.key.teid();
            let rival = self.registry.owner(teid).filter(|owner| *owner != id);
            let user = match rival
                .and_then(|rival| Some((rival, self.context(rival)?.subject.as_ref()?)))
            {
                _ if plans[..index].iter().any(|other| other.key == plan.key) => {
                    "another tunnel of this UE".into()
                }
                None => continue,
                Some((rival, own))
                    if Some(rival) == supersedes || own.ue().is_some_and(Ue::is_released) =>
                {
                    displaced.extend((!displaced.contains(&rival)).then_some(rival));
                    continue;
                }
                Some((_, Subject::Relay(relay))) => format!("relay {:?}", relay.name),
                Some((_, ue)) => format!("UE {:?}", ue.name()),
            };
            let problem = format_args!("TEID {teid:#x} is already in use by {user}");
            let key = if plan.origin == Origin::HandBack { "return_teid" } else { "local_teid" };
            return Err(Error::field(key, problem));
        }
        Ok(displaced)
    }

    /// Releases the UE that a change supersedes, and ends the forwarding of those that it displaces:
    /// their packets could no longer be told apart. That cannot be undone, so the change first gets
    /// all the room that it will need.
    fn make_way(
        &mut self,
        transaction: &Transaction,
        supersedes: Option<Id>,
        displaced: &[Id],
    ) -> Attempt<()> {
        let others = || supersedes.iter().chain(displaced).copied();
        others().try_for_each(|other| self.take_lanes(other))?;
        if let Some(mut next) =
            transaction.next().filter(|_| self.request.claims.is_none()).cloned()
        {
            let subjects = others().filter_map(|other| self.contexts.get(&other)?.subject.as_ref());
            self.storage.reserve(&Vec::from_iter(subjects.chain([&next])))?;
            self.request.claims =
                Some(Claims::acquire(&mut next, transaction.plans(), &mut self.tables)?);
        }
        if let Some(old) = supersedes {
            self.touch(old).handle(&Input::Release { at_once: false })?;
        }
        for &other in displaced {
            let mut step = self.touch(other);
            if step.context.subject.is_some() {
                step.handle(&Input::Displace)?;
                step.flush()?;
                step.commit(Transaction::new(None, Vec::new()), IfUnstored::Proceed)?;
            }
        }
        Ok(())
    }
}
