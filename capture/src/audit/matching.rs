//! Sorts the messages of a capture into handovers. UE ids count within their association only.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::time::Duration;

use baton_signalling::Kind;

use super::call_flow::{CallFlow, Side, Signal};
use super::report::{Outcome, counted};
use crate::scan::Event;
use crate::{At, Pdu};

/// A message is matched against only this many of the latest handovers.
const MAX_CANDIDATES: usize = 4096;
/// Beyond this many steps, a handover takes no more repeats of a message, such as early status.
const MAX_STEPS: usize = 64;
/// No preparation takes longer than this. A capture that has watched an association for so long
/// would have shown the preparation of a status.
const MAX_PREPARATION: Duration = Duration::from_secs(5);
/// Two PDUs with this many 8-octet windows in common hold the same transparent container.
const SAME_CONTAINER: usize = 32;

/// Two nodes, in either order.
type Pair = (SocketAddr, SocketAddr);

/// The signalling of a capture, as it is read.
#[derive(Default)]
pub(super) struct Signalling {
    messages: Vec<Signal>,
    /// For two nodes, the time after which the capture would show the preparation of any status.
    covered_since: HashMap<Pair, Duration>,
    /// By sender and receiver, where the capture skips TSNs or has a PDU that cannot be decoded.
    gaps: HashMap<(SocketAddr, SocketAddr), Vec<At>>,
    undecodable: usize,
    first_undecodable: Option<String>,
}

impl Signalling {
    pub(super) fn add(&mut self, event: Event) {
        match event {
            Event::Opened(path) => self.note_coverage(nodes(path.from, path.to), Duration::ZERO),
            Event::Gap(path, at) => self.note_gap(nodes(path.from, path.to), at),
            Event::Pdu(pdu) => self.decode(pdu),
            Event::Alias(..) | Event::SeenAgain { .. } => {}
        }
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let count = counted(self.undecodable, "PDU");
        let first = self.first_undecodable.iter();
        first.map(|first| format!("{count} could not be decoded, the first in {first}")).collect()
    }

    /// The handovers, and apart from them the strays: status messages for no prepared handover.
    pub(super) fn into_call_flows(mut self) -> (Vec<CallFlow>, Vec<CallFlow>) {
        let mut messages = std::mem::take(&mut self.messages);
        messages.sort_by_key(|signal| signal.at);
        let mut calls: Vec<CallFlow> = Vec::new();
        for signal in messages {
            let recent = calls.len().saturating_sub(MAX_CANDIDATES);
            match find_call_flow(&mut calls[recent..], &signal) {
                Some((call, side))
                    if call.steps.len() >= MAX_STEPS
                        && call.first_on(side, signal.kind()).is_some() => {}
                Some((call, side)) => call.add(side, signal),
                None if starts_call_flow(&signal) => calls.push(CallFlow::new(signal)),
                None => {}
            }
        }
        for call in &mut calls {
            call.gap = self.gap_in(call);
        }
        calls.into_iter().partition(|call| !self.is_stray(call))
    }

    fn decode(&mut self, pdu: Pdu) {
        let Some(protocol) = pdu.protocol else { return };
        let (from, to) = nodes(pdu.source, pdu.destination);
        self.note_coverage((from, to), pdu.at.time.saturating_add(MAX_PREPARATION));
        match baton_signalling::decode(protocol, &pdu.bytes) {
            Ok(None) => {}
            Ok(Some(message)) => {
                if matches!(message.body.kind(), Kind::Required | Kind::Request) {
                    self.note_coverage((from, to), pdu.at.time);
                }
                self.messages.push(Signal { at: pdu.at, from, to, message, pdu: pdu.bytes });
            }
            Err(error) => {
                self.undecodable += 1;
                self.first_undecodable.get_or_insert(format!("frame {}: {error}", pdu.at.frame));
                self.note_gap((from, to), pdu.at);
            }
        }
    }

    fn note_coverage(&mut self, (a, b): Pair, since: Duration) {
        let known = self.covered_since.entry((a.min(b), a.max(b))).or_insert(since);
        *known = since.min(*known);
    }

    fn note_gap(&mut self, from_and_to: (SocketAddr, SocketAddr), at: At) {
        self.gaps.entry(from_and_to).or_default().push(at);
    }

    /// The first gap after the preparation, in the directions that the status transfer takes.
    fn gap_in(&self, call: &CallFlow) -> Option<u64> {
        let from_source = call.connection(Side::Source).map(|c| (c.station, c.peer));
        let to_target = call.connection(Side::Target).map(|c| (c.peer, c.station));
        let ways = from_source.into_iter().chain(to_target);
        let gaps = ways.filter_map(|way| self.gaps.get(&way)).flatten();
        let until = call.end().time.saturating_add(MAX_PREPARATION);
        let prepared = call.prepared_at()?;
        gaps.filter(|at| **at > prepared && at.time <= until).map(|at| at.frame).min()
    }

    /// Whether a call flow has nothing but status, although its preparation would have been seen.
    fn is_stray(&self, call: &CallFlow) -> bool {
        let Signal { at, from, to, .. } = call.steps[0].1;
        let is_status =
            |signal: &Signal| matches!(signal.kind(), Kind::StatusTransfer | Kind::EarlyStatus);
        let mut gaps = self.gaps.get(&(from, to)).into_iter().flatten();
        call.steps.iter().all(|(_, signal)| is_status(signal))
            && self
                .covered_since
                .get(&(from.min(to), from.max(to)))
                .is_some_and(|&since| since <= at.time)
            && !gaps.any(|gap| *gap <= at && at.time - gap.time < MAX_PREPARATION)
    }
}

/// Drops the ports, since a node may use several, unless only they tell the two nodes apart.
fn nodes(mut from: SocketAddr, mut to: SocketAddr) -> (SocketAddr, SocketAddr) {
    if from.ip() != to.ip() {
        from.set_port(0);
        to.set_port(0);
    }
    (from, to)
}

/// Whether a message that belongs to no known handover shows that there is one.
fn starts_call_flow(signal: &Signal) -> bool {
    !matches!(
        signal.kind(),
        Kind::UeContextRelease
            | Kind::UeContextReleaseComplete
            | Kind::CancelAcknowledge
            | Kind::PathSwitchAcknowledge
            | Kind::PathSwitchFailure
    )
}

/// The handover that a message continues, and the side that it is on.
fn find_call_flow<'a>(
    calls: &'a mut [CallFlow],
    signal: &Signal,
) -> Option<(&'a mut CallFlow, Side)> {
    let (side, via_core) = (signal.side(), signal.message.protocol.via_core());
    let call = match signal.kind() {
        Kind::Required => None,
        Kind::Request if via_core => required_by(calls, signal),
        Kind::Request => None,
        Kind::PathSwitch => switched_by(calls, signal),
        Kind::UeContextRelease | Kind::UeContextReleaseComplete => {
            return calls.iter_mut().rev().find_map(|call| {
                let sides = [Side::Source, Side::Target];
                let side = sides.into_iter().find(|&side| continues(call, side, signal))?;
                Some((call, side))
            });
        }
        _ => calls
            .iter_mut()
            .rev()
            .find(|call| continues(call, side, signal) || is_relayed_status_of(call, signal)),
    };
    Some((call?, side))
}

/// Whether a message can be the next one on this side of a handover.
fn continues(call: &CallFlow, side: Side, signal: &Signal) -> bool {
    if !call.connection(side).is_some_and(|known| known.matches(&signal.connection())) {
        return false;
    }
    let released = call.first_on(side, Kind::UeContextRelease).is_some();
    match signal.kind() {
        // A status that the source sent before a cancel may reach the target after it.
        kind @ (Kind::StatusTransfer | Kind::EarlyStatus) => {
            let in_time = side == Side::Target && call.first_on(Side::Source, kind).is_some();
            !released && (in_time || !call.is_abandoned())
        }
        kind if call.first_on(side, kind).is_some() => false,
        // A later release by the node that keeps the UE has nothing to do with the handover.
        Kind::UeContextRelease if side == Side::Source => !call.is_abandoned(),
        Kind::UeContextRelease => call.outcome() != Outcome::Completed,
        Kind::UeContextReleaseComplete => released,
        _ => !released,
    }
}

/// Whether `signal` passes on the status of a handover whose target has not been seen yet.
fn is_relayed_status_of(call: &CallFlow, signal: &Signal) -> bool {
    signal.message.is_relayed()
        && call.connection(Side::Target).is_none()
        && call
            .first_on(Side::Source, signal.kind())
            .is_some_and(|sent| sent.message.body == signal.message.body)
}

/// The Handover Required that led to a Handover Request. The core may give the UE a new id on the
/// way, but it passes the source's container on unchanged.
fn required_by<'a>(calls: &'a mut [CallFlow], request: &Signal) -> Option<&'a mut CallFlow> {
    let request_windows: HashSet<_> = windows(request).collect();
    let fit = |call: &CallFlow| {
        let [(_, required)] = &call.steps[..] else { return None };
        if required.kind() != Kind::Required
            || call.protocol != request.message.protocol
            || request.at.time - required.at.time > MAX_PREPARATION
        {
            return None;
        }
        let same_id = required.message.ue_ids.agrees_with(&request.message.ue_ids);
        let shared = windows(required).filter(|window| request_windows.contains(window)).count();
        // A Required from a base station and a Request to the same one are usually for two UEs.
        let plausible = required.from != request.to || same_id || shared >= SAME_CONTAINER;
        plausible.then_some((same_id, shared))
    };
    // Of several that fit equally well, this takes the oldest.
    let fitting = calls.iter_mut().rev().filter_map(|call| Some((fit(call)?, call)));
    fitting.max_by_key(|(fit, _)| *fit).map(|(_, call)| call)
}

/// Every window of eight octets in a PDU, without the zeros that some stacks pad it with.
fn windows(signal: &Signal) -> impl Iterator<Item = &[u8]> {
    let end = signal.pdu.iter().rposition(|&octet| octet != 0).map_or(0, |last| last + 1);
    signal.pdu[..end].windows(8)
}

/// The X2 or Xn handover that a Path Switch Request completes. The core's UE id links them, or
/// failing that the target's address.
fn switched_by<'a>(calls: &'a mut [CallFlow], switch: &Signal) -> Option<&'a mut CallFlow> {
    let core_id = |signal: &Signal| signal.message.body.resources()?.core_ue_id;
    let fit = |call: &CallFlow| {
        if call.protocol.via_core()
            || call.protocol.is_lte() != switch.message.protocol.is_lte()
            || call.connection(Side::Switch).is_some()
            || call.is_abandoned()
            || call.release().is_some()
        {
            return None;
        }
        let known = call.first(&[Kind::Request]).and_then(core_id);
        let same_node = call.target().is_some_and(|target| target.ip() == switch.from.ip());
        let same_ue = known.zip(core_id(switch)).map_or(same_node, |(ours, theirs)| ours == theirs);
        same_ue.then_some((known.is_some(), same_node, call.has(&[Kind::StatusTransfer])))
    };
    let fitting = calls.iter_mut().filter_map(|call| Some((fit(call)?, call)));
    fitting.max_by_key(|(fit, _)| *fit).map(|(_, call)| call)
}
