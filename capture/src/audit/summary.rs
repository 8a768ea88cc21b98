//! Puts what is known of a handover into the form of the report.

use std::collections::BTreeMap;
use std::time::Duration;

use baton_signalling::Kind;

use super::legs::Leg;
use super::plot;
use super::report::{BearerCounts, Finding, Handover, Interruption, Path, Step, Tunnel};
use super::story::{Said, Side, Story};
use crate::At;

/// `origin` is the time of the capture's first frame.
pub(super) fn describe(
    number: usize,
    story: &Story,
    legs: &[Leg<'_>],
    checks: Vec<Finding>,
    origin: Duration,
) -> Handover {
    let ids = |side| story.connection(side).map(|connection| connection.ids);
    Handover {
        number,
        protocol: story.protocol,
        outcome: story.outcome(),
        source: story.source().map(|node| node.ip()),
        target: story.target().map(|node| node.ip()),
        ue_ids: ids(Side::Source).unwrap_or_default(),
        target_ue_ids: ids(Side::Target).or(ids(Side::Switch)).unwrap_or_default(),
        steps: story.steps.iter().map(|(side, said)| step(*side, said, origin)).collect(),
        bearers: counts(story),
        tunnels: legs.iter().map(|leg| tunnel(story, leg, origin)).collect(),
        forwarded_packets: forwarded(legs),
        interruption: interruption(story, legs),
        checks,
        plots: plot::plots(story, legs),
    }
}

fn seconds(at: At, origin: Duration) -> f64 {
    at.time.saturating_sub(origin).as_secs_f64()
}

fn step(side: Side, said: &Said, origin: Duration) -> Step {
    let (station, peer) = match side {
        Side::Source if said.message.protocol.via_core() => ("source", "core"),
        Side::Source => ("source", "target"),
        Side::Target | Side::Switch => ("target", "core"),
    };
    let (from, to) = if said.is_from_station() { (station, peer) } else { (peer, station) };
    Step {
        frame: said.at.frame,
        time: seconds(said.at, origin),
        message: said.message.name,
        from,
        to,
    }
}

fn counts(story: &Story) -> Vec<BearerCounts> {
    let mut bearers = BTreeMap::new();
    for status in story.status() {
        let (id, ul) = (status.id, status.longest_uplink().map(|ul| ul.count));
        bearers.insert(id, BearerCounts { id, ul, dl: status.longest_downlink(), first_dl: None });
    }
    for (id, first) in story.first_dl_counts() {
        bearers.entry(id).or_insert(BearerCounts { id, ..Default::default() }).first_dl =
            Some(first);
    }
    bearers.into_values().collect()
}

fn tunnel(story: &Story, leg: &Leg<'_>, origin: Duration) -> Tunnel {
    let (first, marker) = (leg.data().next(), leg.marker());
    Tunnel {
        path: leg.path,
        direction: leg.direction,
        carries: leg.purpose.map(|purpose| story.name(purpose.session, purpose.bearer)),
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

fn interruption(story: &Story, legs: &[Leg<'_>]) -> Option<Interruption> {
    let times =
        |path| legs.iter().filter(move |leg| leg.path == path).flat_map(Leg::data).map(|p| p.at);
    let on_radio = times(Path::SourceRadio).max().zip(times(Path::TargetRadio).min());
    // With early forwarding the UE is served until it has arrived, and no message says how long.
    let order = story.first(&[Kind::Command]).or(story.first(&[Kind::StatusTransfer]));
    let signalled = order.zip(story.arrival()).filter(|_| !story.is_early());
    let (measured_on, (from, to)) = match on_radio {
        _ if story.is_abandoned() => return None,
        Some(ends) => ("radio", ends),
        None => ("signalling", signalled.map(|(a, b)| (a.at, b.at)).filter(|(a, b)| a < b)?),
    };
    let ms = to.time.saturating_sub(from.time).as_micros() as f64 / 1e3;
    Some(Interruption { ms, measured_on, frames: [from.frame, to.frame] })
}
