//! What fits no handover at first sight: answers that went astray, Error Indications, and a status
//! for which nothing was prepared.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::time::Duration;

use baton_signalling::Kind;

use super::call_flow::{CallFlow, Mistake};
use super::copies::MAX_SKEW;
use super::joining::MAX_PREPARATION;
use super::signal::{Note, Side, Signal, core_id, is_named};
use crate::At;

/// A message is matched against only this many of the handovers that began before it.
const MAX_CANDIDATES: usize = 256;
/// An Error Indication that names no UE answers a message that is at most this much older.
const MAX_REPLY: Duration = Duration::from_secs(1);
/// The same for a handover that goes on.
const PROMPT_REPLY: Duration = Duration::from_millis(20);

/// How much of each association the capture shows.
#[derive(Default)]
pub(crate) struct Coverage {
    /// When the capture first shows two nodes talk, and whether it has their handshake.
    since: HashMap<(SocketAddr, SocketAddr), Duration>,
    /// By sender and receiver, where the capture skips TSNs or has a PDU that cannot be decoded.
    gaps: HashMap<(SocketAddr, SocketAddr), Vec<At>>,
}

impl Coverage {
    /// From `since` on, the capture would show the preparation of any status between two nodes.
    pub(crate) fn note(&mut self, a: SocketAddr, b: SocketAddr, since: Duration) {
        let known = self.since.entry((a.min(b), a.max(b))).or_insert(since);
        *known = since.min(*known);
    }

    /// Gaps must be noted in order of time.
    pub(crate) fn note_gap(&mut self, from: SocketAddr, to: SocketAddr, at: At) {
        self.gaps.entry((from, to)).or_default().push(at);
    }

    fn first_gap(&self, way: (SocketAddr, SocketAddr), from: At, to: At) -> Option<At> {
        let gaps = self.gaps.get(&way)?;
        gaps.get(gaps.partition_point(|&gap| gap <= from)).copied().filter(|&gap| gap <= to)
    }

    /// The first gap after the preparation, in the directions that the status transfer takes.
    pub(super) fn gap_in(&self, call: &CallFlow<'_>) -> Option<u64> {
        let from_source = call.connection(Side::Source).map(|c| (c.station, c.peer));
        let to_target = call.connection(Side::Target).map(|c| (c.peer, c.station));
        let (from, to) = (call.prepared_at()?, call.end().later(MAX_PREPARATION));
        let gaps = from_source.into_iter().chain(to_target);
        gaps.filter_map(|way| Some(self.first_gap(way, from, to)?.frame)).min()
    }

    /// Whether a call flow has nothing but status, although its preparation would have been seen.
    pub(super) fn is_stray(&self, call: &CallFlow<'_>) -> bool {
        let first = call.opening().1;
        let (at, from, to) = (first.at, first.from, first.to);
        !call.is_e1()
            && call.steps.iter().all(|(_, signal)| signal.is_status())
            && self.since.get(&(from.min(to), from.max(to))).is_some_and(|&since| since <= at.time)
            && self.first_gap((from, to), at.earlier(MAX_PREPARATION), at).is_none()
    }
}

/// The handovers that began before a point and may not be over, latest first.
fn under_way<'c, 'a>(
    calls: &'c mut [CallFlow<'a>],
    at: At,
) -> impl Iterator<Item = &'c mut CallFlow<'a>> {
    let begun = calls.partition_point(|call| call.start() < at);
    let latest = calls[..begun].iter_mut().rev().take(MAX_CANDIDATES);
    latest.filter(move |call| at.since(call.end()) <= MAX_PREPARATION)
}

/// Gives each answer that continues no half to the handover that waits for it, if there is one.
pub(super) fn place_answers(calls: Vec<CallFlow<'_>>) -> Vec<CallFlow<'_>> {
    // Without its request, the end of a path switch tells of no handover.
    let is_loose_end =
        |call: &CallFlow<'_>| call.opening().0 == Side::Switch && !call.has(&[Kind::PathSwitch]);
    let (ends, calls): (Vec<_>, Vec<_>) = calls.into_iter().partition(is_loose_end);
    let mut placed: Vec<CallFlow<'_>> = Vec::new();
    for call in calls {
        let answer = call.opening().1;
        let is_alone = call.connections().count() == 1 && !call.is_e1();
        let mut earlier = under_way(&mut placed, answer.at).filter(|_| is_alone);
        if answer.kind() == Kind::Acknowledge {
            if let Some(asking) = earlier.find(|asking| is_unanswered(asking, answer)) {
                asking.mistakes.push(Mistake::Ids(answer));
                asking.absorb(call);
                continue;
            }
        } else if let Some(waiting) = earlier.find(|waiting| is_misdelivered(waiting, answer)) {
            waiting.mistakes.extend(call.steps.iter().map(|step| Mistake::Node(step.1)));
            continue;
        }
        drop(earlier);
        placed.push(call);
    }
    // Nothing may have set the clock of the node that has got such an end.
    for answer in ends.iter().map(|end| end.opening().1) {
        let next = placed.partition_point(|call| call.start() < answer.at);
        let near = next.saturating_sub(MAX_CANDIDATES)..placed.len().min(next + MAX_CANDIDATES);
        let apart = |call: &CallFlow<'_>| call.end().time.abs_diff(answer.at.time);
        let waiting = placed[near]
            .iter_mut()
            .filter(|call| apart(call) <= MAX_SKEW && is_misdelivered(call, answer));
        if let Some(waiting) = waiting.min_by_key(|call| apart(call)) {
            waiting.mistakes.push(Mistake::Node(answer));
        }
    }
    placed
}

/// Whether a handover has a Request with no answer on the association of this one.
fn is_unanswered(call: &CallFlow<'_>, answer: &Signal) -> bool {
    call.first(&[Kind::Request]).is_some_and(|ask| (ask.from, ask.to) == (answer.to, answer.from))
        && !call.has(&[Kind::Acknowledge, Kind::Failure, Kind::PreparationFailure, Kind::Cancel])
}

/// Whether the core's `answer` is the one that a handover lacks, and went to another node.
fn is_misdelivered(call: &CallFlow<'_>, answer: &Signal) -> bool {
    let (side, kind) = (answer.side(), answer.kind());
    let cause = match kind {
        Kind::PathSwitchAcknowledge | Kind::PathSwitchFailure => Kind::PathSwitch,
        Kind::Command | Kind::PreparationFailure => Kind::Required,
        Kind::StatusTransfer | Kind::EarlyStatus if side == Side::Target => kind,
        _ => return false,
    };
    let Some(cause) = call.first(&[cause]).filter(|cause| cause.is_from_station()) else {
        return false;
    };
    let id = core_id(&answer.decoded().ue_ids);
    let same_ue = cause.decoded().body == answer.decoded().body
        || id == call.old_core_id()
        || call.connections().any(|(_, known)| core_id(&known.ids) == id);
    // A status that comes back to its sender has gone astray, wherever the target is.
    let is_elsewhere = match call.connection(side) {
        Some(meant) => meant.station != answer.to,
        None => call.connection(Side::Source).is_some_and(|source| {
            source.station == answer.to && source.ids.agrees_with(&answer.decoded().ue_ids)
        }),
    };
    is_named(answer.to)
        && cause.to == answer.from
        && call.first_on(side, kind).is_none()
        && same_ue
        && is_elsewhere
}

/// Gives an Error Indication to the handover that it is about. Tells whether there is one.
pub(super) fn place_error<'a>(calls: &mut [CallFlow<'a>], error: &'a Note) -> bool {
    let ids = &error.message.ue_ids;
    let side_in = |call: &CallFlow<'_>| {
        let mut before = call.steps.iter().rev().filter(|(_, signal)| signal.at < error.at);
        let (side, _) = before.find(|(_, signal)| {
            signal.connection().carries(error)
                && if ids.is_empty() {
                    // Without ids it is known by coming at once, or by ending the handover.
                    let is_last = signal.at == call.end() && call.arrival().is_none();
                    signal.from == error.to
                        && error.at.since(signal.at)
                            <= if is_last { MAX_REPLY } else { PROMPT_REPLY }
                } else {
                    signal.decoded().ue_ids.agrees_with(ids)
                }
        })?;
        let is_over = call.arrival().is_some() && error.at.since(call.end()) > MAX_REPLY;
        (!is_over).then_some(*side)
    };
    let found = under_way(calls, error.at).find_map(|call| Some((side_in(call)?, call)));
    found.map(|(side, call)| call.errors.push((side, error))).is_some()
}
