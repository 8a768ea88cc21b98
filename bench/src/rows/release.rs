//! How soon and how fast the controller sends what a target holds.

use std::os::fd::AsFd;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use aya::maps::{MapData, RingBuf};
use baton_lab::net::Network;
use baton_lab::{PATIENCE, wait_for};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use crate::api::{self, Counter};
use crate::batch::{BATCH, Sender};
use crate::bench::Bench;
use crate::cables::{Cables, generator, now};
use crate::figures::{Figures, Samples};
use crate::target::{HOLD, RELEASED, REST, Target, Trigger, radio_sender};
use crate::threads::apart_from_watcher;

/// For how many milliseconds a bearer goes on receiving while its hold drains.
pub(super) const LOAD_MS: f64 = 250.0;
/// The samples of the bare loop, whose median sets the load.
const BARE_SAMPLES: usize = 7;
/// The wake-ups of which one sample is the 99th percentile.
const WAKE_UPS: usize = 100;

/// Thousands of packets a second, from the End Marker to the end of a full hold.
pub(super) fn rate(bench: &Bench) -> Result<Figures> {
    let Cables { lab, receiver, .. } = &mut *bench.cables()?;
    let mut target = Target::new(lab)?;
    let frames = target.frames(HOLD);
    Figures::interleaved(bench.rounds(31), || {
        let baton = HOLD as f64 / target.release(HOLD, Trigger::EndMarker, receiver)?.as_secs_f64();
        Ok((baton / 1e3, target.bare_rate(&frames, receiver)? / 1e3))
    })
}

/// The milliseconds until the gate opens, while the core goes on at half the bare loop's rate. A
/// round counts as endless if the gate stays shut, a packet is lost, or the generator lags.
pub(super) fn drain(bench: &Bench) -> Result<Figures> {
    let Cables { lab, receiver, .. } = &mut *bench.cables()?;
    let (node, mut target) = (lab.node(), Target::new(lab)?);
    let (frames, frame) = (target.frames(HOLD), target.stream.arriving());
    let bare = (0..BARE_SAMPLES).map(|_| target.bare_rate(&frames, receiver));
    let rate = bare.collect::<Result<Samples>>()?.median() / 2.0;
    let round = |_| {
        let (load, released) = ((rate * LOAD_MS / 1e3) as usize, Counter::new(node, RELEASED)?);
        target.hold(HOLD, Trigger::EndMarker, receiver)?;
        target.pull(Trigger::EndMarker)?;
        let ms = send_steadily(&target.core, &frame, load, rate)?.as_secs_f64() * 1e3;
        wait_for("the hold to drain", || Ok(node.counter("held")? == 0))?;

        let (all, queued) = ((HOLD + load) as u64, released.rise()?);
        let lost = all.abs_diff(receiver.arrivals()?.in_order);
        api::remove(node, &target.ue)?;
        if lost > 0 || queued == all || ms > 1.1 * LOAD_MS {
            eprintln!("bench: of {all} packets in {ms:.0} ms, {queued} were held and {lost} lost");
            return Ok(f64::INFINITY);
        }
        Ok(ms * (queued - HOLD as u64) as f64 / load as f64)
    };
    let rounds = 0..bench.rounds(15);
    apart_from_watcher(node, || rounds.map(round).collect::<Result<Vec<_>>>()).map(Figures::alone)
}

/// Sends a frame `times` over, at `rate` a second, and says how long that took.
fn send_steadily(sender: &Sender, frame: &[u8], times: usize, rate: f64) -> Result<Duration> {
    let (start, mut sent) = (Instant::now(), 0);
    while sent < times {
        let due = times.min((start.elapsed().as_secs_f64() * rate) as usize).min(sent + BATCH);
        sender.repeat(frame, due - sent)?;
        sent = due;
    }
    Ok(start.elapsed())
}

/// The 99th percentile of the microseconds from a trigger until the one held packet arrives.
pub(super) fn latency(bench: &Bench, trigger: Trigger) -> Result<Figures> {
    let Cables { lab, receiver, bell, .. } = &mut *bench.cables()?;
    let mut target = Target::new(lab)?;
    let [_, bare, _] = Cables::hosts_of(lab);
    let (ringer, answerer) = (generator(lab, bare, Network::Peer)?, radio_sender(bare)?);
    let answer = target.frames(1).remove(0);

    Figures::interleaved(bench.rounds(15), || {
        thread::scope(|scope| {
            let sleeper = scope.spawn(|| answer_wake_ups(bell, &answerer, &answer));
            let mut times = Vec::new();
            for _ in 0..WAKE_UPS {
                let baton = target.release(1, trigger, receiver)?;
                receiver.expect(target.stream.teids[1], 0)?;
                thread::sleep(REST);
                let start = now()?;
                ringer.send(&[&target.marker])?;
                times.push([baton, receiver.await_all(1)? - start]);
            }
            sleeper.join().expect("it does not panic")?;
            let microseconds =
                |side: usize| times.iter().map(move |pair| pair[side].as_secs_f64() * 1e6);
            Ok([0, 1].map(|side| Samples::from_iter(microseconds(side)).quantile(0.99)).into())
        })
    })
}

/// The bare wake-up: sleeps until the ring buffer has a record, and sends a ready frame.
fn answer_wake_ups(bell: &mut RingBuf<MapData>, sender: &Sender, frame: &[u8]) -> Result<()> {
    for _ in 0..WAKE_UPS {
        poll(
            &mut [PollFd::new(bell.as_fd(), PollFlags::POLLIN)],
            PollTimeout::try_from(PATIENCE)?,
        )?;
        ensure!(bell.next().is_some(), "the bare wake-up did not come");
        sender.send(&[frame])?;
    }
    Ok(())
}
