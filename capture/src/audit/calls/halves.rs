//! Sorts messages into halves: what one association shows of one handover. UE ids count within
//! their association only, and its messages are in order whatever the clocks say.

use std::collections::HashMap;
use std::net::SocketAddr;

use baton_signalling::Kind;

use super::call_flow::CallFlow;
use super::signal::{Side, Signal, View};
use crate::audit::report::Outcome;

/// A message is matched against only this many of the latest halves that have one of its ids.
const MAX_CANDIDATES: usize = 8;
/// Beyond this many steps, a half takes no more repeats of a message, such as early status.
const MAX_STEPS: usize = 64;

/// An association as one view or all of them show it, and a UE id on it.
type Key = (Option<View>, SocketAddr, SocketAddr, (&'static str, u64));

/// The halves of `signals`, both in order of time. With `by_view`, each view has its own.
pub(super) fn sort(signals: &[Signal], by_view: bool) -> Vec<CallFlow<'_>> {
    let (mut halves, mut index) = (Vec::<CallFlow<'_>>::new(), HashMap::<Key, Vec<usize>>::new());
    for signal in signals {
        let (connection, view) = (signal.connection(), by_view.then_some(signal.view));
        let keys =
            || connection.ids.iter().map(|id| (view, connection.station, connection.peer, id));
        let latest = |key| index.get(&key).into_iter().flatten().rev().take(MAX_CANDIDATES);
        let fitting = keys().flat_map(latest).filter(|&&half| continues(&halves[half], signal));
        // A half with nothing but a status is most likely one that went astray.
        let is_whole = |half: usize| halves[half].steps.iter().any(|step| !step.1.is_status());
        let number = match fitting.max_by_key(|&&half| (is_whole(half), half)) {
            Some(&number) => {
                let half = &mut halves[number];
                let side = half.opening().0;
                if half.steps.len() < MAX_STEPS || !half.has(&[signal.kind()]) {
                    half.add(side, signal);
                }
                number
            }
            None if is_release(signal) || signal.kind() == Kind::CancelAcknowledge => continue,
            None => {
                halves.push(CallFlow::new(signal));
                halves.len() - 1
            }
        };
        for key in keys() {
            let known = index.entry(key).or_default();
            known.extend((known.last() != Some(&number)).then_some(number));
        }
    }
    halves
}

fn is_release(signal: &Signal) -> bool {
    matches!(signal.kind(), Kind::UeContextRelease | Kind::UeContextReleaseComplete)
}

/// Whether a message can be the next one of a half on its association.
fn continues(half: &CallFlow<'_>, signal: &Signal) -> bool {
    let side = half.opening().0;
    let is_on_side = if is_release(signal) { side != Side::Switch } else { side == signal.side() };
    let ids = &signal.decoded().ue_ids;
    if !is_on_side || !half.connection(side).is_some_and(|known| known.ids.agrees_with(ids)) {
        return false;
    }
    let released = half.has(&[Kind::UeContextRelease]);
    match signal.kind() {
        Kind::Required | Kind::Request | Kind::PathSwitch => false,
        Kind::StatusTransfer | Kind::EarlyStatus => !released && !half.is_abandoned(),
        kind if half.has(&[kind]) => false,
        // A later release by the node that keeps the UE has nothing to do with the handover.
        Kind::UeContextRelease if side == Side::Source => !half.is_abandoned(),
        Kind::UeContextRelease => half.outcome() != Outcome::Completed,
        Kind::UeContextReleaseComplete => released,
        _ => !released,
    }
}
