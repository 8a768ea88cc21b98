//! Follows each UE from its set-up through its handovers, and so names the tunnels that it has
//! with the core before and after each.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;

use baton_signalling::context::Body;
use baton_signalling::{Endpoint, Kind, Session};

use super::call_flow::{CallFlow, Named, Purpose};
use super::signal::{Note, Side, core_id, is_named};
use crate::At;
use crate::audit::report::{Direction, Node, Path};

/// How many base stations are remembered for one UE id, which several cores may each give out.
const MAX_CONTEXTS: usize = 8;

/// A UE at one base station.
struct Context {
    station: SocketAddr,
    /// The base station's id of the UE.
    station_id: Option<u64>,
    /// By session and direction: the receiving end, and when it was given.
    tunnels: BTreeMap<(u8, Direction), (Endpoint, At)>,
    /// The start of the handover that brought it here.
    arrival: Option<At>,
    /// The indices of that handover, and of those that were given up since.
    attempts: Vec<usize>,
}

impl Context {
    fn new(station: SocketAddr, station_id: Option<u64>) -> Self {
        Self { station, station_id, tunnels: BTreeMap::new(), arrival: None, attempts: Vec::new() }
    }
}

/// By whether it is LTE and by the core's UE id, the latest last.
#[derive(Default)]
struct Contexts(HashMap<(bool, u64), Vec<Context>>);

/// Fills in the core tunnels and the neighbours in time of each handover. Both lists are in order.
pub(super) fn follow(calls: &mut [CallFlow<'_>], notes: &[Note]) {
    let (mut contexts, mut notes) = (Contexts::default(), notes.iter().peekable());
    for index in 0..calls.len() {
        while let Some(note) = notes.next_if(|note| note.at < calls[index].start()) {
            contexts.learn(note);
        }
        if !calls[index].is_e1() {
            contexts.hand_over(calls, index);
        }
    }
}

/// The ends that `sessions` have in one direction.
fn ends(sessions: &[Session], direction: Direction) -> impl Iterator<Item = (u8, Endpoint)> {
    sessions.iter().filter_map(move |session| {
        Some((
            session.id,
            if direction == Direction::Dl { session.downlink? } else { session.uplink? },
        ))
    })
}

impl Contexts {
    fn put(&mut self, key: (bool, u64), context: Context) {
        let known = self.0.entry(key).or_default();
        known.retain(|other| other.station != context.station);
        known.drain(..known.len().saturating_sub(MAX_CONTEXTS - 1));
        known.push(context);
    }

    /// Takes out the context at `station`, or if there is none and `anywhere`, the latest.
    fn take(
        &mut self,
        key: (bool, u64),
        station: Option<SocketAddr>,
        anywhere: bool,
    ) -> Option<Context> {
        let known = self.0.get_mut(&key)?;
        let own = known.iter().position(|context| Some(context.station) == station);
        Some(known.remove(own.or(known.len().checked_sub(1).filter(|_| anywhere))?))
    }

    fn learn(&mut self, note: &Note) {
        let (station, sessions, direction) = match &note.message.body {
            Body::FromCore(sessions) => (note.to, sessions, Direction::Ul),
            Body::FromStation(sessions) => (note.from, sessions, Direction::Dl),
            Body::ErrorIndication(_) => return,
        };
        let ids = note.message.ue_ids;
        let Some(id) = core_id(&ids) else { return };
        let (key, station_id) = ((note.message.protocol.is_lte(), id), ids.enb.or(ids.ran));
        let goes_on = |known: &Context| {
            known.station_id.is_none_or(|id| Some(id) == station_id)
                && note.message.name != "InitialContextSetupRequest"
        };
        let known = self.take(key, Some(station), false).filter(goes_on);
        let mut context = known.unwrap_or(Context::new(station, station_id));
        let given = ends(sessions, direction).map(|(id, end)| ((id, direction), (end, note.at)));
        context.tunnels.extend(given);
        self.put(key, context);
    }

    fn hand_over(&mut self, calls: &mut [CallFlow<'_>], index: usize) {
        let call = &calls[index];
        let (is_lte, start, old_id) = (call.protocol.is_lte(), call.start(), call.old_core_id());
        // On X2 and Xn a base station may have another address than it has towards the core.
        let is_sure = call.protocol.via_core() && call.source().is_some_and(is_named);
        let old = old_id.and_then(|id| self.take((is_lte, id), call.source(), !is_sure));
        // If the capture missed the UE's leaving, its context at the target is an old one.
        let is_stale =
            |old: &Context| call.source().is_none() && Some(old.station) == call.target();
        let mut old = old.filter(|old| !is_named(old.station) || !is_stale(old));
        for attempt in old.iter_mut().flat_map(|old| old.attempts.drain(..)) {
            calls[attempt].next = Some(start);
        }

        let call = &mut calls[index];
        call.origin = old.as_ref().map(|old| old.station);
        call.previous = old.as_ref().and_then(|old| old.arrival);
        call.tunnels = core_tunnels(call, old.as_ref());
        let there = call.connection(Side::Target).or(call.connection(Side::Switch));
        let (id, mut context) = match (call.is_abandoned(), call.source(), call.target()) {
            (true, Some(source), _) => (old_id, old.unwrap_or(Context::new(source, None))),
            (false, _, Some(target)) => {
                let station_id = there.and_then(|there| there.ids.enb.or(there.ids.ran));
                let mut new = Context::new(there.map_or(target, |there| there.station), station_id);
                let kept = call.tunnels.iter().filter(|named| named.path != Path::OldCore);
                new.tunnels.extend(kept.map(|named| {
                    ((named.purpose.session, named.purpose.direction), (named.endpoint, named.at))
                }));
                new.arrival = Some(start);
                (there.and_then(|there| core_id(&there.ids)).or(old_id), new)
            }
            _ => return,
        };
        context.attempts.push(index);
        if let Some(id) = id {
            self.put((is_lte, id), context);
        }
    }
}

/// The tunnels that the UE had, and then those that the handover's messages give.
fn core_tunnels(call: &CallFlow<'_>, old: Option<&Context>) -> Vec<Named> {
    let named = |node, direction, (session, endpoint), at| {
        let path = match (direction, node) {
            (Direction::Ul, _) => Path::ToCore,
            (Direction::Dl, Node::Source) => Path::OldCore,
            (Direction::Dl, Node::Target) => Path::NewCore,
        };
        Named { path, node, purpose: Purpose { direction, session, bearer: None }, endpoint, at }
    };
    let signals = || call.steps.iter().map(|step| step.1);
    let moving = Vec::from_iter(signals().flat_map(|signal| signal.sessions()).map(|s| s.id));
    let had = old.into_iter().flat_map(|old| &old.tunnels);
    let had = had.filter(|((session, _), _)| moving.is_empty() || moving.contains(session));
    let mut tunnels = Vec::from_iter(had.map(|(&(session, direction), &(endpoint, at))| {
        named(Node::Source, direction, (session, endpoint), at)
    }));
    for signal in signals() {
        let node = if signal.kind() == Kind::Request { Node::Source } else { Node::Target };
        let down = ends(signal.sessions(), Direction::Dl).map(|end| (node, Direction::Dl, end));
        let up =
            ends(signal.sessions(), Direction::Ul).map(|end| (Node::Target, Direction::Ul, end));
        tunnels.extend(
            down.chain(up).map(|(node, direction, end)| named(node, direction, end, signal.at)),
        );
    }
    tunnels
}
