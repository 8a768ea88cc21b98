//! The points of a plot of SN against time: where each downlink packet of a bearer was, and when.

use std::collections::{HashMap, HashSet};

use baton_ebpf::count::{Count, SnBits};

use super::call_flow::CallFlow;
use super::legs::Leg;
use super::report::{Direction, Path, Plot};
use super::traffic::Packet;
use crate::At;

/// A path with more points than this is thinned out.
const MAX_POINTS: usize = 500;

pub(super) fn plots(call: &CallFlow, legs: &[Leg<'_>]) -> Vec<Plot> {
    let downlink: Vec<_> = legs.iter().filter(|leg| leg.direction == Direction::Dl).collect();
    let is_radio = |leg: &Leg<'_>| matches!(leg.path, Path::SourceRadio | Path::TargetRadio);
    let mut plotted = HashSet::new();
    let mut plots = Vec::new();
    for tunnel in downlink.iter().filter(|leg| leg.forwards()) {
        let Some((purpose, bearer)) = tunnel.purpose.and_then(|p| Some((p, p.bearer?))) else {
            continue;
        };
        if tunnel.data().next().is_none() || plotted.contains(&tunnel.id) {
            continue;
        }
        let digests = tunnel.traceable().map(|packet| packet.digest).collect();
        let own = downlink.iter().copied().filter(|leg| {
            leg.purpose == Some(purpose) || is_radio(leg) && leg.shares_packets(&digests)
        });
        let own: Vec<_> = own.collect();
        plotted.extend(own.iter().map(|leg| leg.id));
        let title = call.name(purpose.session, Some(bearer));
        plots.extend(plot(call, title, call.dl_count(bearer), &own, &downlink));
    }
    for radio in downlink.iter().filter(|leg| leg.path == Path::TargetRadio) {
        if !plotted.contains(&radio.id) {
            plots.extend(plot(call, format!("Bearer of {}", radio.id), None, &[radio], &downlink));
        }
    }
    plots
}

/// Takes each packet's SN from the bearer's `own` legs, and plots it wherever it is on `all`.
fn plot(
    call: &CallFlow,
    title: String,
    dl_count: Option<baton_signalling::Count>,
    own: &[&Leg<'_>],
    all: &[&Leg<'_>],
) -> Option<Plot> {
    let seen_bits = own.iter().map(|leg| leg.sn_bits.0).max()?;
    let sn_bits = SnBits(dl_count.map_or(seen_bits, |count| count.sn_bits));
    let first_sn = own.iter().flat_map(|leg| leg.data()).find_map(|packet| packet.sn);
    let anchor = Count(dl_count.map(|count| count.sn()).or(first_sn.map(|sn| sn.0))?);
    let scale = |count: Count| i64::from(anchor.0) + i64::from(count.since(anchor));

    // Unnumbered forwarded SDUs get their SNs from the DL COUNT, unless the radio shows others.
    let mut unnumbered = HashMap::new();
    let mut sns = HashMap::new();
    for leg in own {
        let mut next = dl_count.filter(|_| leg.forwards()).map(|_| anchor);
        for packet in leg.data() {
            if let Some(sn) = packet.sn {
                sns.insert(packet.digest, scale(anchor.nearest(sn, sn_bits)));
            } else if let Some(next) = &mut next {
                unnumbered.insert(packet.digest, scale(*next));
                *next = next.plus(1);
            }
        }
    }
    let (from, to) = span(call, all);
    let point = |packet: &Packet| {
        let known = *sns.get(&packet.digest).or(unnumbered.get(&packet.digest))?;
        let sn = packet.sn.map_or(known, |sn| scale(anchor.nearest(sn, sn_bits)));
        Some((milliseconds(call, packet.at), sn)).filter(|(time, _)| (from..=to).contains(time))
    };
    let series = all.chunk_by(|a, b| a.path == b.path).filter_map(|legs| {
        let points: Vec<_> = legs.iter().flat_map(|leg| leg.data()).filter_map(point).collect();
        let stride = points.len().div_ceil(MAX_POINTS);
        (stride > 0).then(|| (legs[0].path, points.into_iter().step_by(stride).collect()))
    });
    let series: Vec<_> = series.collect();
    let dl_count = dl_count.map(|_| scale(anchor));
    (!series.is_empty()).then_some(Plot { title, sn_bits, series, dl_count })
}

fn milliseconds(call: &CallFlow, at: At) -> f64 {
    let start = call.start().time;
    (at.time.saturating_sub(start).as_secs_f64() - start.saturating_sub(at.time).as_secs_f64())
        * 1e3
}

/// The time of forwarding, with a margin on either side.
fn span(call: &CallFlow, legs: &[&Leg<'_>]) -> (f64, f64) {
    let forwarded = legs.iter().filter(|leg| leg.forwards()).flat_map(|leg| leg.packets);
    let times = || forwarded.clone().map(|packet| packet.at);
    let from = milliseconds(call, times().min().unwrap_or(call.start()));
    let to = milliseconds(call, times().max().unwrap_or(call.end()));
    let margin = ((to - from) * 0.4).max(10.0);
    (from - margin, to + margin)
}
