//! Puts what is known of a handover into the form of the report.

use std::collections::BTreeMap;
use std::time::Duration;

use baton_signalling::Kind;

use super::call_flow::{CallFlow, Side, Signal};
use super::legs::Leg;
use super::plot;
use super::report::{BearerCounts, Finding, Handover, Interruption, Path, Step, Tunnel};
use crate::At;

/// `origin` is the time of the capture's first frame.
pub(super) fn describe(
    number: usize,
    call: &CallFlow,
    legs: &[Leg<'_>],
    checks: Vec<Finding>,
    origin: Duration,
) -> Handover {
    let ids = |side| call.connection(side).map(|connection| connection.ids);
    Handover {
        number,
        protocol: call.protocol,
        outcome: call.outcome(),
        source: call.source().map(|node| node.ip()),
        target: call.target().map(|node| node.ip()),
        ue_ids: ids(Side::Source).unwrap_or_default(),
        target_ue_ids: ids(Side::Target).or(ids(Side::Switch)).unwrap_or_default(),
        steps: call.steps.iter().map(|(side, signal)| step(*side, signal, origin)).collect(),
        bearers: counts(call),
        tunnels: legs.iter().map(|leg| tunnel(call, leg, origin)).collect(),
        forwarded_packets: forwarded(legs),
        interruption: interruption(call, legs),
        checks,
        plots: plot::plots(call, legs),
    }
}

fn seconds(at: At, origin: Duration) -> f64 {
    at.time.saturating_sub(origin).as_secs_f64()
}

fn step(side: Side, signal: &Signal, origin: Duration) -> Step {
    let (station, peer) = match side {
        Side::Source if signal.message.protocol.via_core() => ("source", "core"),
        Side::Source => ("source", "target"),
        Side::Target | Side::Switch => ("target", "core"),
    };
    let (from, to) = if signal.is_from_station() { (station, peer) } else { (peer, station) };
    Step {
        frame: signal.at.frame,
        time: seconds(signal.at, origin),
        message: signal.message.name,
        from,
        to,
    }
}

fn counts(call: &CallFlow) -> Vec<BearerCounts> {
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

fn tunnel(call: &CallFlow, leg: &Leg<'_>, origin: Duration) -> Tunnel {
    let (first, marker) = (leg.data().next(), leg.marker());
    Tunnel {
        path: leg.path,
        direction: leg.direction,
        carries: leg.purpose.map(|purpose| call.name(purpose.session, purpose.bearer)),
        address: leg.id.address,
        teid: leg.id.teid,
        packets: leg.data().count(),
        packets_with_sn: leg.data().filter(|packet| packet.sn.is_some()).count(),
        first_frame: first.map(|packet| packet.at.frame),
        last_frame: leg.data().next_back().map(|packet| packet.at.frame),
        end_marker_frame: marker.map(|packet| packet.at.frame),
        times: [first, marker].map(|packet| Some(seconds(packet?.at, origin))),
    }
}

/// Counted on the first hop of which the capture shows anything.
fn forwarded(legs: &[Leg<'_>]) -> Option<usize> {
    [Path::Forwarding, Path::Relay].into_iter().find_map(|path| {
        let seen = legs.iter().filter(|leg| leg.path == path && !leg.packets.is_empty());
        seen.map(|leg| leg.data().count()).reduce(|sum, packets| sum + packets)
    })
}

fn interruption(call: &CallFlow, legs: &[Leg<'_>]) -> Option<Interruption> {
    let times =
        |path| legs.iter().filter(move |leg| leg.path == path).flat_map(Leg::data).map(|p| p.at);
    let on_radio = times(Path::SourceRadio).max().zip(times(Path::TargetRadio).min());
    // With early forwarding the UE is served until it has arrived, and no message says how long.
    let order = call.first(&[Kind::Command]).or(call.first(&[Kind::StatusTransfer]));
    let signalled = order.zip(call.arrival()).filter(|_| !call.forwards_early());
    let (measured_on, (from, to)) = match on_radio {
        _ if call.is_abandoned() => return None,
        Some(ends) => ("radio", ends),
        None => ("signalling", signalled.map(|(a, b)| (a.at, b.at)).filter(|(a, b)| a < b)?),
    };
    let ms = to.time.saturating_sub(from.time).as_micros() as f64 / 1e3;
    Some(Interruption { ms, measured_on, frames: [from.frame, to.frame] })
}
