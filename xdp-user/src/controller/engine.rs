//! The engine's state, and its loop: take packets, and give each context that is due a step.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use baton_ebpf::maps::Maps;
use baton_ebpf::maps::counters::{Consumed, Drop, Outcome};
use baton_ebpf::maps::lane::Key;
use baton_ebpf::wire::gtpu::message;

use super::context::{Context, Id, Subject};
use super::index::{Index, Quiet};
use super::request::Reservation;
use super::signal::Requests;
use super::store::Store;
use crate::datapath::{Complaint, Datapath, Packet};
use crate::handover::{Peer, Time};
use crate::model::{
    Config, ErrorIndicationView, EventKind, Histograms, Limits, RecentHandover, Role,
};

/// Nanoseconds in a millisecond.
pub(super) const MILLISECOND: Time = 1_000_000;
/// All UEs and relays of a host.
pub(super) struct Engine {
    pub(super) data: Datapath,
    pub(super) store: Box<dyn Store>,
    pub(super) limits: Limits,
    /// How long a packet waits for its path.
    pub(super) patience: Time,
    pub(super) contexts: HashMap<Id, Box<Context>>,
    pub(super) index: Index,
    /// The places in the `bearers` map that are not in use.
    pub(super) free_bearers: Vec<u32>,
    pub(super) quiet: Quiet,
    pub(super) requests: Requests,
    /// Error Indications to act on. That gives a UE a step, so it cannot happen within a request.
    complaints: Vec<Complaint>,
    /// What the request that is under way has reserved.
    pub(super) reserving: Reservation,
    pub(super) next_id: Id,
    pub(super) next_teid: u32,
    /// The contexts that have something to do.
    pub(super) runnable: BTreeSet<Id>,
    /// Those that have a gate to open once their frames have left. Every turn looks at them.
    pub(super) departing: BTreeSet<Id>,
    /// The contexts that wait for a path.
    pub(super) unrouted: BTreeSet<Id>,
    pub(super) deadlines: BTreeSet<(Time, Id)>,
    /// What has happened since the service last looked, each with its UE.
    pub(super) events: Vec<(Option<String>, EventKind)>,
    pub(super) histograms: Histograms,
    pub(super) recent: VecDeque<RecentHandover>,
    /// Why the store last failed, until it works again.
    pub(super) store_failure: Option<String>,
}

impl Engine {
    /// Carries on from the stored subjects and from what the maps hold.
    pub(super) fn new(
        data: Datapath,
        store: Box<dyn Store>,
        subjects: BTreeMap<Id, Subject>,
        config: &Config,
    ) -> crate::model::Result<Self> {
        // A bearer's share is at most a quarter of the pool. The kernel takes twice that on one
        // lane, which leaves the controller time to open a full hold before anything is lost.
        let hold_packets = config.limits.hold_packets.min((data.arrays.capacity() / 4) as u32);
        data.arrays.settings().lane_limit.set(2 * hold_packets);
        let mut engine = Self {
            next_id: subjects.keys().next_back().map_or(1, |last| last + 1),
            next_teid: 1 << 31,
            data,
            store,
            limits: Limits { hold_packets, ..config.limits },
            patience: Time::from(config.neighbour_timeout_ms) * MILLISECOND,
            contexts: HashMap::new(),
            index: Index::default(),
            free_bearers: Vec::new(),
            quiet: Quiet::default(),
            requests: Requests::default(),
            complaints: Vec::new(),
            reserving: Reservation::default(),
            runnable: BTreeSet::new(),
            departing: BTreeSet::new(),
            unrouted: BTreeSet::new(),
            deadlines: BTreeSet::new(),
            events: Vec::new(),
            histograms: Histograms::default(),
            recent: VecDeque::new(),
            store_failure: None,
        };
        engine.restore(subjects)?;
        let mut packets = Vec::new();
        engine.data.take_all_packets(&mut packets);
        engine.route(packets);
        engine.run();
        Ok(engine)
    }

    pub(super) fn now(&self) -> Time {
        self.data.now()
    }

    /// Lends a context to `work`, and then gives it a step.
    pub(super) fn with<R>(&mut self, id: Id, work: impl FnOnce(&mut Self, &mut Context) -> R) -> R {
        let mut context = self.contexts.remove(&id).unwrap_or_else(|| Box::new(Context::new(id)));
        let result = work(self, &mut context);
        self.step(&mut context);
        if context.subject.is_some() {
            self.contexts.insert(id, context);
        }
        result
    }

    pub(super) fn emit(&mut self, context: &Context, kind: EventKind) {
        self.events.push((context.subject.as_ref().map(|subject| subject.name().to_owned()), kind));
    }

    /// Does what is due, with a bounded amount of work for each context.
    pub(super) fn run(&mut self) {
        self.take_packets();
        let now = self.now();
        self.data.expire_fragments(now);
        if self.data.finish_rerouting(now) {
            self.runnable.append(&mut self.unrouted);
        }
        std::mem::take(&mut self.complaints).into_iter().for_each(|complaint| self.hear(complaint));
        self.runnable.extend(self.deadlines.range(..=(now, Id::MAX)).map(|(_, id)| id));
        for id in std::mem::take(&mut self.runnable) {
            self.with(id, |_, _| ());
        }
    }

    /// When [`Engine::run`] is next due, if no packet comes first.
    pub(super) fn deadline(&self) -> Option<Time> {
        if !self.runnable.is_empty() || !self.complaints.is_empty() || self.data.has_mail() {
            return Some(0);
        }
        self.deadlines
            .first()
            .map(|(time, _)| *time)
            .into_iter()
            .chain(self.data.fragments_deadline())
            .chain(self.data.rerouting_deadline())
            .min()
    }

    /// Follows the changes to the host's routes and neighbours.
    pub(super) fn follow_network(&mut self) {
        let changes = self.data.host.changes();
        if !changes.is_empty() {
            self.data.follow_network(&changes);
            self.runnable.append(&mut self.unrouted);
        }
    }

    /// Puts what has come to the pool on the queues of its lanes.
    pub(super) fn take_packets(&mut self) {
        let mut packets = Vec::new();
        self.data.take_packets(&mut packets);
        self.route(packets);
        self.runnable.append(&mut self.departing);
    }

    fn route(&mut self, packets: Vec<Packet>) {
        for packet in packets {
            if packet.key == Key::UNUSED {
                self.answer(packet);
                continue;
            }
            let context =
                self.index.teids.get(&packet.key.teid()).and_then(|id| self.contexts.get_mut(id));
            match context.and_then(|context| Some((context.id, context.lane_mut(packet.key)?))) {
                Some((id, lane)) => {
                    lane.enqueue(packet, &self.data);
                    self.runnable.insert(id);
                }
                None => self.data.settle(packet, Outcome::Dropped(Drop::Released)),
            }
        }
        self.runnable.extend(
            self.data.take_completed().iter().filter_map(|teid| self.index.teids.get(teid)),
        );
    }

    /// Acts on a packet that belongs to no tunnel (TS 29.281 7.2, 7.3).
    fn answer(&mut self, packet: Packet) {
        let (teid, mut outcome) = (packet.header.teid, Outcome::Consumed(Consumed::EchoRequest));
        let is_known = self.index.teids.contains_key(&teid);
        match packet.header.message {
            message::ECHO_REQUEST if !self.data.answer_echo(&packet) => {
                outcome = Outcome::Dropped(Drop::SendFailed)
            }
            message::ERROR_INDICATION => self.complaints.extend(self.data.complaint(&packet)),
            _ if is_known && packet.header.is_beyond(false) => self.data.list_extensions(&packet),
            message::G_PDU if !is_known && teid != 0 && !self.quiet.has(teid, self.now()) => {
                self.data.indicate_error(&packet)
            }
            _ => {}
        }
        self.data.settle(packet, outcome);
    }

    /// Shows an Error Indication on the UE, and the handover, that it is about.
    fn hear(&mut self, Complaint { peer, teid }: Complaint) {
        let ue = |context: &Context| {
            let ue = context.ue()?;
            let mut tunnels = ue
                .table(Role::Source)
                .into_iter()
                .flat_map(|table| &table.tunnels)
                .filter_map(Peer::of_tunnel);
            let forwarding = tunnels.any(|(to, to_teid)| (to.address, to_teid) == (peer, teid));
            let serving = context.lanes.iter().any(|lane| {
                lane.rule.teid == teid && lane.plan.exit.peer.is_some_and(|to| to.address == peer)
            });
            (forwarding || serving).then_some((context.id, forwarding))
        };
        let event = EventKind::ErrorIndication { peer, teid };
        let Some((id, forwarding)) = self.contexts.values().find_map(|context| ue(context)) else {
            return self.events.push((None, event));
        };
        self.with(id, |engine, context| {
            let error = ErrorIndicationView { peer, teid };
            if forwarding
                && context
                    .known_ue()
                    .outgoing
                    .as_ref()
                    .is_some_and(|outgoing| !outgoing.errors.contains(&error))
            {
                // This changes no lane, and so has nothing to wait for.
                let _ = engine.change(context, |ue| {
                    ue.outgoing.iter_mut().for_each(|outgoing| outgoing.errors.push(error))
                });
            }
            engine.emit(context, event);
        });
    }
}
