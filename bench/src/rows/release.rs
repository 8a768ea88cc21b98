//! How soon and how fast the controller sends what a target holds.

use std::os::fd::AsFd;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use aya::maps::{MapData, RingBuf};
use baton_lab::net::{Host, Network};
use baton_lab::wire::Gtpu;
use baton_lab::{Forwarding, Lab, Leg, PATIENCE, Ue, wait_for};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde_json::json;

use super::sizes::SMALL;
use crate::api::{self, Counter};
use crate::batch::{BATCH, Sender};
use crate::bench::Bench;
use crate::cables::{Cables, Receiver, generator, now};
use crate::connection::Connection;
use crate::figures::{Figures, Samples};
use crate::frames::Hop;
use crate::rig::plain_ue;
use crate::stream::{Stream, Way};

const HOLD: usize = 8000;
/// For how many milliseconds a bearer goes on receiving while its hold drains.
pub(super) const LOAD_MS: f64 = 250.0;
/// The wake-ups of which one sample is the 99th percentile.
const WAKE_UPS: usize = 100;
/// The rest before each wake-up, in which the thread to be woken falls asleep.
const REST: Duration = Duration::from_micros(500);
const RELEASED: &str = "released/downlink/packets";

/// The two things that a target's downlink waits for.
#[derive(Clone, Copy)]
pub(super) enum Trigger {
    EndMarker,
    Status,
}

/// Plays the neighbours of a target.
struct Target<'a> {
    lab: &'a Lab,
    ue: Ue,
    stream: Stream,
    core: Sender,
    source: Sender,
    connection: Connection,
    marker: Vec<u8>,
    status: String,
}

impl<'a> Target<'a> {
    fn new(lab: &'a Lab) -> Result<Self> {
        let (ue, host) = (plain_ue(2), &lab.node().host);
        let marker = Gtpu::end_marker(ue.teid(Leg::ForwardDown, ue.bearers[0].id));
        let status =
            json!({ "protocol": ue.protocol, "hex": hex::encode(api::status_pdu(&ue, 0)?) });
        Ok(Self {
            stream: Stream::of(lab, Way::Downlink, &ue, SMALL),
            core: generator(lab, host, Network::Core)?,
            source: generator(lab, host, Network::Peer)?,
            connection: Connection::open(lab.node())?,
            marker: Hop::inward(&lab.peer, host).frame(&marker),
            status: status.to_string(),
            lab,
            ue,
        })
    }

    /// Starts a handover in which so many packets from the core wait for `last` alone.
    fn hold(&mut self, packets: usize, last: Trigger, receiver: &mut Receiver) -> Result<()> {
        let (node, tunnel) =
            (self.lab.node(), Forwarding::new(Leg::ForwardDown, self.ue.bearers[0].id));
        node.apply(&self.ue.as_target(self.lab, &[tunnel]))?;
        self.pull(match last {
            Trigger::EndMarker => Trigger::Status,
            Trigger::Status => Trigger::EndMarker,
        })?;
        receiver.expect(self.stream.teids[1], 0)?;
        self.core.repeat(&self.stream.arriving(), packets)?;
        wait_for("the packets to be held", || Ok(node.counter("held")? == packets as u64))
    }

    /// Sends the End Marker or the status, and says when.
    fn pull(&mut self, trigger: Trigger) -> Result<Duration> {
        let start = now()?;
        match trigger {
            Trigger::EndMarker => self.source.send(&[&self.marker])?,
            Trigger::Status => drop(self.connection.call("POST", "/v1/signal", &self.status)?),
        }
        Ok(start)
    }

    /// The time from a trigger until the last of so many held packets has arrived.
    fn release(
        &mut self,
        packets: usize,
        trigger: Trigger,
        receiver: &mut Receiver,
    ) -> Result<Duration> {
        let released = Counter::new(self.lab.node(), RELEASED)?;
        self.hold(packets, trigger, receiver)?;
        thread::sleep(REST);
        let start = self.pull(trigger)?;
        let time = receiver.await_all(packets)? - start;
        released.expect(packets as u64)?;
        api::remove(self.lab.node(), &self.ue)?;
        Ok(time)
    }

    /// The frames that a hold of so many packets leaves as.
    fn frames(&self, packets: usize) -> Vec<Vec<u8>> {
        let mut stream = self.stream.clone();
        (0..packets).map(|_| stream.next_frames()).map(|[_, leaving]| leaving).collect()
    }

    /// The packets a second at which a bare loop sends `frames` on the same link.
    fn bare_rate(&self, frames: &[Vec<u8>], receiver: &mut Receiver) -> Result<f64> {
        let sender = radio_sender(&self.lab.node().host)?;
        let frames = Vec::from_iter(frames.iter().map(Vec::as_slice));
        receiver.expect(self.stream.teids[1], 0)?;
        let start = now()?;
        sender.send(&frames)?;
        Ok(frames.len() as f64 / (receiver.await_all(frames.len())? - start).as_secs_f64())
    }
}

fn radio_sender(host: &Host) -> Result<Sender> {
    Sender::open(&host.namespace, &host.interface(Network::Radio))
}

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
    let round = |_| {
        let rate = target.bare_rate(&frames, receiver)? / 2.0;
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
    Ok(Figures::alone((0..bench.rounds(15)).map(round).collect::<Result<Vec<_>>>()?))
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
