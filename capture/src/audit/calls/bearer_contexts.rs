//! The bearer contexts of E1AP. They name a handover's F1-U tunnels, and where a capture has only
//! the signalling of the gNB-CU-UPs, they are all that shows the handover.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::time::Duration;

use baton_signalling::e1ap::PdcpCount;
use baton_signalling::{BearerStatus, Bitmap, Body, Count, Endpoint, Message, Protocol, UeIds};

use super::call_flow::{CallFlow, Named};
use super::e1ap::{self, Interface, Procedure};
use super::signal::{Captured, Said, Side, Signal, View};
use crate::At;
use crate::audit::report::{Direction, Node, Path};
use crate::audit::time::Window;

/// A release this long after the status is no longer the end of a handover.
const MAX_EXECUTION: Duration = Duration::from_secs(30);
/// A gNB-CU-CP passes a status on within this time.
const STATUS_DELAY: Duration = Duration::from_secs(1);
/// How many of the latest contexts that had an endpoint are tried.
const MAX_CANDIDATES: usize = 8;

pub(crate) type BearerNote = Captured<e1ap::Message>;

/// The messages about one UE at one gNB-CU-UP. There is at least one.
struct Context<'a>(Vec<&'a BearerNote>);

/// A gNB-CU-UP, its gNB-CU-CP, and that one's id of a UE.
type Key = (SocketAddr, SocketAddr, u64);

fn key(note: &BearerNote) -> Key {
    let id = note.message.cu_cp_id.into();
    if note.message.is_from_cu_up { (note.from, note.to, id) } else { (note.to, note.from, id) }
}

fn sort(notes: &[BearerNote], by_view: bool) -> Vec<Context<'_>> {
    let (mut contexts, mut open) = (Vec::new(), HashMap::<(Option<View>, Key), usize>::new());
    for note in notes {
        let key = (by_view.then_some(note.view), key(note));
        if note.message.procedure == Procedure::Setup && !note.message.is_from_cu_up {
            open.remove(&key);
        }
        let index = *open.entry(key).or_insert(contexts.len());
        contexts.resize_with(contexts.len().max(index + 1), || Context(Vec::new()));
        contexts[index].0.push(note);
        if note.message.procedure == Procedure::Release {
            open.remove(&key);
        }
    }
    contexts
}

/// The NGAP messages that would say the same as the notes of contexts that give or get a status.
pub(super) fn as_signals(notes: &[BearerNote]) -> Vec<Signal> {
    let contexts = sort(notes, true);
    // A context whose set-up is not in the capture may share its COUNTs with one whose set-up is.
    let statuses =
        contexts.iter().flat_map(|context| context.statuses().map(move |status| (context, status)));
    let lengths = statuses
        .filter_map(|(context, (id, counts))| Some((mark(*id, counts[1]), context.sn_bits(*id)?)));
    let lengths = HashMap::from_iter(lengths);
    contexts.iter().flat_map(|context| context.as_signals(&lengths)).collect()
}

/// A DRB and its DL COUNT, in a form that does not depend on the SN length.
type Mark = (u8, u32, u32);

fn mark(drb: u8, count: PdcpCount) -> Mark {
    (drb, count.hfn, count.sn)
}

impl Context<'_> {
    fn start(&self) -> At {
        self.0[0].at
    }

    fn is_released_by(&self, at: At) -> bool {
        self.0
            .last()
            .is_some_and(|last| last.message.procedure == Procedure::Release && last.at < at)
    }

    fn statuses(&self) -> impl Iterator<Item = &(u8, [PdcpCount; 2])> {
        self.0.iter().flat_map(|note| &note.message.status)
    }

    fn sn_bits(&self, drb: u8) -> Option<[u8; 2]> {
        let mut lengths = self.0.iter().flat_map(|note| &note.message.sn_bits);
        lengths.rfind(|known| known.0 == drb).map(|known| known.1)
    }

    fn as_signals(&self, lengths: &HashMap<Mark, [u8; 2]>) -> Vec<Signal> {
        let with_status = || self.0.iter().filter(|note| !note.message.status.is_empty());
        let mut said = Vec::new();
        if let Some(given) = with_status().find(|note| !note.message.is_from_cu_up) {
            for note in self.0.iter().filter(|note| note.message.procedure == Procedure::Setup) {
                let body =
                    if note.message.is_from_cu_up { Body::Acknowledge } else { Body::Request };
                said.push((note, body(Vec::new().into())));
            }
            said.push((given, self.status(given, lengths)));
        }
        if let Some(reported) = with_status().rfind(|note| note.message.is_from_cu_up) {
            said.push((reported, self.status(reported, lengths)));
            let release = self.0.last().filter(|last| {
                last.message.procedure == Procedure::Release
                    && last.at.since(reported.at) <= MAX_EXECUTION
            });
            said.extend(release.map(|release| (release, Body::UeContextRelease(None))));
        }
        let signal = |(note, body): (&&BearerNote, Body)| {
            let e1ap::Message { cu_cp_id, cu_up_id, is_from_cu_up, name, .. } = note.message;
            let (amf, ran) = (Some(cu_cp_id.into()), cu_up_id.map(u64::from));
            let ids = UeIds { amf, ran, ..UeIds::default() };
            let sent = Message::new(Protocol::Ngap, ids, body).ok()?;
            let decoded = if is_from_cu_up { sent } else { sent.relayed(ids) };
            let message = Box::new(Said { decoded, container: None, e1ap_name: Some(name) });
            Some(Signal { heard: note.heard, message })
        };
        said.into_iter().filter_map(signal).collect()
    }

    fn status(&self, note: &BearerNote, lengths: &HashMap<Mark, [u8; 2]>) -> Body {
        let bearer = |&(id, [ul, dl]): &(u8, [PdcpCount; 2])| {
            let known = self.sn_bits(id).or(lengths.get(&mark(id, dl)).copied());
            let [ul_bits, dl_bits] = known.unwrap_or([18; 2]);
            let count =
                |given: PdcpCount, bits| given.count(bits).unwrap_or(Count::new(bits, given.sn));
            BearerStatus::new(id, count(ul, ul_bits), Bitmap::default(), count(dl, dl_bits))
        };
        Body::StatusTransfer(note.message.status.iter().map(bearer).collect())
    }

    /// Its tunnels as they are at `at`, for its part in a handover.
    fn tunnels(&self, node: Node, at: At) -> Vec<Named> {
        let mut tunnels: Vec<Named> = Vec::new();
        for note in self.0.iter().take_while(|note| note.at <= at) {
            for &(interface, purpose, endpoint) in &note.message.tunnels {
                let path = match (interface, purpose.direction, node) {
                    (Interface::NgU, Direction::Dl, Node::Source) => Path::OldCore,
                    (Interface::NgU, Direction::Dl, Node::Target) => Path::NewCore,
                    (Interface::NgU, Direction::Ul, _) => Path::ToCore,
                    (Interface::F1U, Direction::Dl, Node::Source) => Path::SourceRadio,
                    (Interface::F1U, Direction::Dl, Node::Target) => Path::TargetRadio,
                    (Interface::F1U, Direction::Ul, _) => Path::FromRadio,
                    (Interface::XnU, _, Node::Target) => Path::Forwarding,
                    (Interface::XnU, _, Node::Source) => continue,
                };
                // A target uses the old uplink tunnel until the path switch gives it another.
                let is_replaced = |old: &Named| (old.path, old.purpose) == (path, purpose);
                tunnels.retain(|old| {
                    !is_replaced(old) || path == Path::ToCore && node == Node::Target
                });
                tunnels.push(Named { path, node, purpose, endpoint, at: note.at });
            }
        }
        tunnels
    }
}

/// Adds the tunnels of each handover's two contexts to it, and drops the handovers that E1AP shows
/// if other signalling shows them too.
pub(super) fn link(calls: &mut Vec<CallFlow<'_>>, notes: &[BearerNote]) {
    let contexts = sort(notes, false);
    let (mut by_key, mut by_endpoint) = (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
    let mut by_status = HashMap::<_, Vec<_>>::new();
    for (index, context) in contexts.iter().enumerate() {
        for note in &context.0 {
            let node = if note.message.is_from_cu_up { Node::Source } else { Node::Target };
            let first =
                note.message.status.first().map(|(id, counts)| (node, mark(*id, counts[1])));
            first
                .into_iter()
                .for_each(|key| by_status.entry(key).or_default().push((note.at, index)));
        }
        by_key.entry(key(context.0[0])).or_default().push(index);
        for (interface, _, endpoint) in context.0.iter().flat_map(|note| &note.message.tunnels) {
            if *interface == Interface::NgU {
                by_endpoint.entry(*endpoint).or_default().push(index);
            }
        }
    }
    by_status.values_mut().for_each(|list| list.sort_unstable());
    let begun_by = |list: &'_ Vec<usize>, at: At| {
        let begun = &list[..list.partition_point(|&index| contexts[index].start() <= at)];
        Vec::from(&begun[begun.len().saturating_sub(MAX_CANDIDATES)..])
    };
    let find = |call: &CallFlow<'_>, node| {
        if call.is_e1() {
            let side = if node == Node::Source { Side::Source } else { Side::Target };
            let (known, first) =
                (call.connection(side)?, call.steps.iter().find(|step| step.0 == side)?);
            return begun_by(by_key.get(&(known.station, known.peer, known.ids.amf?))?, first.1.at)
                .pop();
        }
        let own = if node == Node::Source { Path::OldCore } else { Path::NewCore };
        let ends = call.named(own).chain(call.named(Path::ToCore)).map(|named| named.endpoint);
        let lists = ends.filter_map(|end: Endpoint| by_endpoint.get(&end));
        let until = if node == Node::Source { call.start() } else { call.end() };
        let found = lists.flat_map(|list| begun_by(list, until));
        let by_tunnel = match node {
            Node::Source => {
                found.filter(|&index| !contexts[index].is_released_by(call.start())).max()
            }
            Node::Target => found.filter(|&index| contexts[index].start() > call.start()).min(),
        };
        // Where the capture lacks a context's set-up, its status still shows whose it is.
        by_tunnel.or_else(|| {
            let (frozen, mut bearers) = (call.frozen_at()?, call.status().iter());
            let list = bearers.find_map(|status| {
                by_status.get(&(node, mark(status.id, status.longest_downlink()?.into())))
            })?;
            let near =
                Window { from: frozen.earlier(STATUS_DELAY), to: frozen.later(STATUS_DELAY) };
            near.of(list, |entry| entry.0).first().map(|entry| entry.1)
        })
    };
    let parts =
        Vec::from_iter(calls.iter().map(|call| Node::BOTH.map(|node| (node, find(call, node)))));
    let shown = calls.iter().zip(&parts).filter(|(call, _)| !call.is_e1());
    let shown: HashSet<_> =
        shown.flat_map(|(_, parts)| *parts).filter(|part| part.1.is_some()).collect();

    let mut arrivals = HashMap::<_, usize>::new();
    for (index, [(_, source), (_, target)]) in parts.iter().enumerate() {
        if let Some(&previous) = arrivals.get(source).filter(|_| calls[index].is_e1()) {
            let start = calls[index].start();
            (calls[index].previous, calls[previous].next) =
                (Some(calls[previous].start()), Some(start));
        }
        arrivals
            .extend(target.filter(|_| calls[index].is_e1()).map(|target| (Some(target), index)));
    }

    let mut parts = parts.into_iter();
    calls.retain_mut(|call| {
        let parts = parts.next().into_iter().flatten();
        let mut is_repeat = false;
        for (node, index) in parts.filter_map(|(node, index)| Some((node, index?))) {
            is_repeat |= call.is_e1() && shown.contains(&(node, Some(index)));
            let at = match node {
                Node::Source => call.frozen_at().unwrap_or(call.start()),
                Node::Target => call.end().later(Duration::from_secs(1)),
            };
            let is_news = |named: &Named| named.path != Path::Forwarding || call.is_e1();
            let named =
                Vec::from_iter(contexts[index].tunnels(node, at).into_iter().filter(is_news));
            call.tunnels.extend(named);
        }
        !is_repeat
    });
}
