//! Baton with 100,000 bearers.

use std::fs;
use std::os::fd::{AsFd, AsRawFd};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use aya::maps::MapInfo;

use crate::api::Counter;
use crate::baselines::Baselines;
use crate::bench::Bench;
use crate::cpu_time;
use crate::crowd::Crowd;
use crate::figures::Figures;
use crate::frames::SMALL;
use crate::rig::program_of;
use crate::stream::{Stream, Way};
use crate::threads::on_one_cpu;
use crate::visitors::Visitors;

/// The maps whose size follows from `pool_mib`, and not from the number of bearers.
const POOL_MAPS: [&str; 4] = ["pool", "cells", "doorbell", "keystream"];
/// The connections to each controller that hand UEs over at the same time.
const CLIENTS: usize = 20;

/// Downlink, with each packet for a bearer drawn at random.
pub(super) fn downlink(bench: &Bench) -> Result<Figures> {
    const CALLS: usize = 4096;
    let (Crowd { lab, ues, bearers, .. }, rounds) = (bench.crowd()?, bench.rounds(151));
    let all = ues.iter().flat_map(|ue| ue.bearers.iter().map(move |bearer| (ue, bearer)));
    let stream = |bearer| Stream::new(lab, &lab.node().host, Way::Downlink, bearer, SMALL);
    let mut streams = Vec::from_iter(all.map(stream));
    let mut baselines = Baselines::new(*bearers)?;
    streams.iter().try_for_each(|stream| stream.add_to(&mut baselines))?;
    let (baton, relay) = (program_of(lab.node())?, baselines.program("relay4")?);
    let empty = baselines.program("empty")?;

    let counter = Counter::new(lab.node(), Way::Downlink.counter())?;
    let mut random = fastrand::Rng::with_seed(1);
    let mut draw = move || random.usize(..*bearers as usize);
    let round = || {
        let baton = baton.sample(CALLS, || streams[draw()].next_case())?;
        let relay = relay.sample(CALLS, || streams[draw()].bare_case())?;
        Ok(([baton, relay], empty.fixed_cost(CALLS / 16, &streams[0].arriving())?))
    };
    let figures = on_one_cpu(|| Figures::of_test_runs(rounds, [1.0; 2], round))?;
    counter.expect(streams.iter().map(|stream| u64::from(stream.count)).sum())?;
    Ok(figures)
}

/// The kernel's own account of the program's maps, but for the pool's, per bearer.
pub(super) fn kernel_memory(bench: &Bench) -> Result<Figures> {
    let crowd = bench.crowd()?;
    let mut bytes = 0.0;
    for id in program_of(crowd.lab.node())?.maps()? {
        let map = MapInfo::from_id(id)?;
        if !map.name_as_str().is_some_and(|name| POOL_MAPS.contains(&name)) {
            let fd = map.fd()?;
            bytes += field(&format!("/proc/self/fdinfo/{}", fd.as_fd().as_raw_fd()), "memlock:")?;
        }
    }
    Ok(Figures::alone([bytes / f64::from(crowd.bearers)]))
}

/// The controller's own memory, per bearer.
pub(super) fn controller_memory(bench: &Bench) -> Result<Figures> {
    let crowd = bench.crowd()?;
    let kib =
        field(&format!("/proc/{}/status", cpu_time::controller(crowd.lab.node())?), "RssAnon:")?;
    Ok(Figures::alone([1024.0 * kib / f64::from(crowd.bearers)]))
}

/// The microseconds for which the controller's threads run in a second in which nothing happens.
pub(super) fn idle(bench: &Bench) -> Result<Figures> {
    let Crowd { lab, ready, .. } = bench.crowd()?;
    // No earlier row asks the second node anything. The threads that set it up end after 10 seconds.
    let nanoseconds = || cpu_time::of_controller(&lab.nodes[1]).map(|time| time.as_nanos() as f64);
    thread::sleep(Duration::from_secs(11).saturating_sub(ready.elapsed()));
    let (before, seconds) = (nanoseconds()?, bench.rounds(10) as u64);
    thread::sleep(Duration::from_secs(seconds));
    Ok(Figures::alone([(nanoseconds()? - before) / 1e3 / seconds as f64]))
}

/// The first number after a label, in a file of `/proc`.
fn field(path: &str, label: &str) -> Result<f64> {
    let text = fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    let word = text.split_once(label).and_then(|(_, rest)| rest.split_whitespace().next());
    Ok(word.with_context(|| format!("{path} has no {label}"))?.parse()?)
}

/// Handovers a second between two nodes of 100,000 bearers, and between two of 10,000.
pub(super) fn handovers(bench: &Bench) -> Result<Figures> {
    let fewer = Crowd::new(bench.baton(), 10_000)?;
    let (mut many, mut few) = (Visitors::new(bench.crowd()?)?, Visitors::new(&fewer)?);
    Figures::interleaved(bench.rounds(15), || {
        Ok((many.tour(CLIENTS)?.rate, few.tour(CLIENTS)?.rate))
    })
}
