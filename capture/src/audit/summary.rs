//! Puts what is known of a handover into the form of the report.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use super::calls::{CallFlow, Mistake, Side, is_named};
use super::checks::Evidence;
use super::legs::{Leg, Legs};
use super::report::{BearerCounts, Check, Handover, Ids, Path, Step, Tunnel, Verdict};
use super::sights::Timing;
use super::{interruption, plot};
use crate::At;

/// Judges a handover. `origin` is the time of the capture's first frame.
pub(super) fn describe(
    number: usize,
    evidence: &Evidence<'_>,
    origin: Duration,
    plots: bool,
) -> Handover {
    let Evidence { call, legs, .. } = evidence;
    let (checks, lost) = evidence.judge();
    let ids = |side| call.connection(side).map(|connection| Ids::new(connection.ids, call.is_e1()));
    let address =
        |node: Option<SocketAddr>| node.filter(|&node| is_named(node)).map(|node| node.ip());
    let knows_loss = checks
        .iter()
        .any(|found| found.check == Check::Loss && found.verdict != Verdict::NotObserved);
    // An interruption begins on one station's clock and ends on the other's.
    let is_timed = call.protocol.via_core() || !evidence.sights.is_undecided;
    let timed = if evidence.timing == Timing::Unknown { &Legs(Vec::new()) } else { *legs };
    let never_resumes = interruption::never_resumes(call, timed);
    let measured = interruption::measure(call, timed).filter(|_| is_timed && !never_resumes);
    let (interruption, gap) = measured.unzip();
    Handover {
        number,
        protocol: if call.is_e1() { baton_signalling::e1ap::NAME } else { call.protocol.name() },
        is_lte: call.protocol.is_lte(),
        outcome: call.outcome(),
        source: address(call.source()),
        target: address(call.target()),
        ue_ids: ids(Side::Source).unwrap_or_default(),
        target_ue_ids: ids(Side::Target).or(ids(Side::Switch)).unwrap_or_default(),
        steps: steps(call, origin),
        bearers: counts(call),
        tunnels: legs.iter().map(|leg| tunnel(call, leg, origin)).collect(),
        forwarded_packets: forwarded(legs),
        lost_packets: knows_loss.then_some(lost.len()),
        interruption,
        never_resumes,
        checks,
        plots: if plots { plot::plots(call, legs, &lost, gap) } else { Vec::new() },
    }
}

fn seconds(at: At, origin: Duration) -> f64 {
    at.time.saturating_sub(origin).as_secs_f64()
}

fn steps(call: &CallFlow<'_>, origin: Duration) -> Vec<Step> {
    let core = if call.is_e1() { "cu_cp" } else { "core" };
    let step = |at: At, message, side, is_from_station, is_wrong| {
        let (station, peer) = match side {
            Side::Source if call.protocol.via_core() => ("source", core),
            Side::Source => ("source", "target"),
            Side::Target | Side::Switch => ("target", core),
        };
        let (from, to) = if is_from_station { (station, peer) } else { (peer, station) };
        Step { frame: at.frame, time: seconds(at, origin), message, from, to, is_wrong }
    };
    let has_wrong_ids = |at| {
        call.mistakes
            .iter()
            .any(|mistake| matches!(mistake, Mistake::Ids(signal) if signal.at == at))
    };
    let signals = call.steps.iter().map(|&(side, signal)| {
        step(signal.at, signal.name(), side, signal.is_from_station(), has_wrong_ids(signal.at))
    });
    let astray = call.mistakes.iter().filter_map(|mistake| {
        let Mistake::Node(signal) = mistake else { return None };
        let to = if signal.side() == Side::Source { "target" } else { "source" };
        Some(Step { from: core, to, ..step(signal.at, signal.name(), Side::Target, false, true) })
    });
    let errors = call.errors.iter().map(|&(side, error)| {
        let is_from_station = is_named(error.from)
            && call.connection(side).is_some_and(|known| known.station == error.from);
        step(error.at, error.message.name, side, is_from_station, true)
    });
    let mut steps = Vec::from_iter(signals.chain(astray).chain(errors));
    steps.sort_by(|a, b| a.time.total_cmp(&b.time).then(a.frame.cmp(&b.frame)));
    steps
}

fn counts(call: &CallFlow<'_>) -> Vec<BearerCounts> {
    let mut bearers = BTreeMap::new();
    for status in call.status() {
        let (id, ul) = (status.id, status.longest_uplink().map(|ul| ul.count));
        bearers.insert(id, BearerCounts { id, ul, dl: status.longest_downlink(), first_dl: None });
    }
    for (id, first) in call.first_dl_counts() {
        bearers.entry(id).or_insert(BearerCounts { id, ..Default::default() }).first_dl =
            Some(first);
    }
    bearers.into_values().collect()
}

fn tunnel(call: &CallFlow<'_>, leg: &Leg<'_>, origin: Duration) -> Tunnel {
    let (first, marker) = (leg.data().next(), leg.marker());
    Tunnel {
        path: leg.path,
        direction: leg.direction,
        carries: leg.purpose.map(|purpose| call.name(purpose)),
        address: leg.id.address,
        teid: leg.id.teid,
        packets: leg.data().count(),
        packets_with_sn: leg.data().filter(|packet| packet.sn.is_some()).count(),
        first_frame: first.map(|packet| packet.at.frame),
        last_frame: leg.data().next_back().map(|packet| packet.at.frame),
        end_marker_frame: marker.map(|packet| packet.at.frame),
        resumes: leg.resumption().map(|packet| packet.at.frame),
        error_indications: leg.refusals().count(),
        times: [first, marker].map(|packet| Some(seconds(packet?.at, origin))),
    }
}

/// Counted on the first hop of which the capture shows anything.
fn forwarded(legs: &Legs<'_>) -> Option<usize> {
    [Path::Forwarding, Path::Relay].into_iter().find_map(|path| {
        let seen = legs.iter().filter(|leg| leg.path == path && !leg.is_empty());
        seen.map(|leg| leg.data().count()).reduce(|sum, packets| sum + packets)
    })
}
