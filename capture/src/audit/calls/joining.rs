//! Joins the source's half of a handover to the target's.
//!
//! Through the core, the two share transparent containers and a status. An X2 or Xn handover and
//! its path switch share the core's UE id. In both cases some messages cause others, which bounds
//! how far apart the clocks of the two halves can be.

use std::collections::BTreeSet;
use std::time::Duration;

use baton_signalling::Kind;

use super::call_flow::CallFlow;
use super::signal::{Side, Signal, digest, is_named};
use crate::audit::time::{Offset, Range};

/// No preparation takes longer than this, nor does the core to pass a message on.
pub(super) const MAX_PREPARATION: Duration = Duration::from_secs(5);
/// How many unjoined halves are tried that began before the target's, and how many after it.
const MAX_EARLIER: usize = 256;
const MAX_LATER: usize = 4;

/// Whether a half is the source's, as opposed to the target's.
pub(super) fn is_source(half: &CallFlow<'_>) -> bool {
    half.opening().0 == Side::Source
}

/// The offsets that, added to the times of the target's half, put every cause before its effect.
/// With them comes whether messages bound the offset on both sides.
pub(super) fn leeway(source: &CallFlow<'_>, target: &CallFlow<'_>) -> Option<(Range, bool)> {
    let is_switch = target.opening().0 == Side::Switch;
    if source.protocol.is_lte() != target.protocol.is_lte()
        || source.protocol.via_core() == is_switch
        || source.is_e1() != target.is_e1()
        || is_switch && source.is_abandoned()
    {
        return None;
    }
    let apart = |ours: Option<&Signal>, theirs| {
        Some(Offset::between(ours?.at.time, target.first(&[theirs])?.at.time))
    };
    let pair = |ours, theirs| apart(source.first(&[ours]), theirs);
    let causes = [
        pair(Kind::Required, Kind::Request),
        pair(Kind::StatusTransfer, Kind::StatusTransfer),
        pair(Kind::EarlyStatus, Kind::EarlyStatus),
        apart(Some(source.opening().1), Kind::PathSwitch),
        pair(Kind::Acknowledge, Kind::PathSwitch),
    ];
    let effects = [
        pair(Kind::Command, Kind::Acknowledge),
        pair(Kind::PreparationFailure, Kind::Failure),
        apart(source.release(), Kind::Notify),
        apart(source.release(), Kind::PathSwitch),
        apart(source.release().filter(|_| source.is_e1()), Kind::StatusTransfer),
    ];
    let (low, high) = (causes.into_iter().flatten().max(), effects.into_iter().flatten().min());
    // A conditional handover may wait for any time before its path switch.
    let slack = if is_switch { Offset::MAX } else { Offset::from(MAX_PREPARATION) };
    let range = match (low, high) {
        (Some(low), _) => low..=high.unwrap_or(Offset::MAX).min(low + slack),
        (None, high) => high? - slack..=high?,
    };
    (!range.is_empty()).then_some((range, low.is_some() && high.is_some()))
}

/// Digests of what a half has in common with the other half of its handover.
pub(super) fn marks(half: &CallFlow<'_>) -> [Option<u64>; 3] {
    let container = |kinds: &[Kind]| half.first(kinds)?.message.container;
    let counts = half.status().iter().map(|status| {
        let ul = status.longest_uplink().map(|ul| ul.count.value);
        (status.id, status.longest_downlink().map(|dl| dl.value), ul)
    });
    if !half.protocol.via_core() || half.opening().0 == Side::Switch {
        return [half.old_core_id(), None, None];
    }
    [
        container(&[Kind::Required, Kind::Request]),
        container(&[Kind::Command, Kind::Acknowledge]),
        half.frozen_at().map(|_| digest(Vec::from_iter(counts))),
    ]
}

/// How well two halves fit as they are timed. A greater value is better.
fn fit(source: &CallFlow<'_>, target: &CallFlow<'_>, nested: bool) -> Option<impl Ord + use<>> {
    leeway(source, target).filter(|fit| fit.0.contains(&Offset::ZERO) && fit.1 == nested)?;
    let (ours, theirs) = (marks(source), marks(target));
    let shared = ours.iter().zip(&theirs).filter(|(a, b)| a.is_some() && a == b).count();
    let (from, to) = (source.connection(Side::Source)?, target.connection(target.opening().0)?);
    if target.opening().0 == Side::Switch {
        let same_node = from.peer.ip() == to.station.ip();
        let same_ue = if ours[0].is_some() && theirs[0].is_some() { shared > 0 } else { same_node };
        // Of the candidates of a conditional handover, the chosen one gets the status.
        let rank = (shared, same_node, source.frozen_at().is_some(), source.start().frame);
        return same_ue.then_some(rank);
    }
    let same_id = from.ids.agrees_with(&to.ids) && !source.is_e1();
    let is_asked = source.has(&[Kind::Required]) && target.has(&[Kind::Request]);
    let is_answered = source.has(&[Kind::Command]) && target.has(&[Kind::Acknowledge]);
    let plausible = if from.station == to.station {
        // What one base station sends and gets at the same time is usually for two UEs.
        (is_asked || is_answered || !is_named(to.station)) && (shared > 0 || same_id || nested)
    } else {
        is_asked || is_answered || shared > 0
    };
    // Of several that fit equally well, the oldest is first in the core's queue.
    plausible.then_some((shared, same_id, true, u64::MAX - source.start().frame))
}

/// The indices of each source's half and its target's. The first list has the pairs in which the
/// source's messages enclose the target's, and the second those that rest on less.
pub(super) fn pairs(halves: &[CallFlow<'_>]) -> [Vec<(usize, usize)>; 2] {
    let (sources, mut targets): (Vec<_>, Vec<_>) =
        (0..halves.len()).partition(|&n| is_source(&halves[n]));
    let mut open = BTreeSet::from_iter(sources);
    [true, false].map(|nested| {
        let mut pairs = Vec::new();
        targets.retain(|&target| {
            let near = open.range(..target).rev().take(MAX_EARLIER);
            let near = near.chain(open.range(target..).take(MAX_LATER));
            let fitting = near.filter_map(|&source| {
                Some((fit(&halves[source], &halves[target], nested)?, source))
            });
            let Some((_, source)) = fitting.max() else { return true };
            open.remove(&source);
            pairs.push((source, target));
            false
        });
        pairs
    })
}

/// Whole handovers, and the halves that have no other, in order of time.
pub(super) fn join(halves: Vec<CallFlow<'_>>) -> Vec<CallFlow<'_>> {
    let pairs = pairs(&halves).concat();
    let mut halves = Vec::from_iter(halves.into_iter().map(Some));
    for (source, target) in pairs {
        if let (Some(target), Some(source)) = (halves[target].take(), &mut halves[source]) {
            source.absorb(target);
        }
    }
    let mut calls = Vec::from_iter(halves.into_iter().flatten());
    calls.sort_by_key(CallFlow::start);
    calls
}
