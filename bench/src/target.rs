//! A node as the target of a handover, with the neighbours that make it hold and release.

use std::thread;
use std::time::Duration;

use anyhow::Result;
use baton_lab::net::{Host, Network};
use baton_lab::wire::Gtpu;
use baton_lab::{Forwarding, Lab, Leg, Ue, wait_for};

use crate::api::{self, Counter};
use crate::batch::Sender;
use crate::cables::{Receiver, generator, now};
use crate::connection::Connection;
use crate::frames::{Hop, SMALL};
use crate::rig::plain_ue;
use crate::stream::{Stream, Way};

/// The packets of a full hold.
pub(crate) const HOLD: usize = 8000;
/// The rest before each wake-up, in which the thread to be woken falls asleep.
pub(crate) const REST: Duration = Duration::from_micros(500);
/// The counter of the downlink packets that the controller has sent.
pub(crate) const RELEASED: &str = "released/downlink/packets";

/// The two things that a target's downlink waits for.
#[derive(Clone, Copy)]
pub(crate) enum Trigger {
    EndMarker,
    Status,
}

/// Plays the neighbours of a target.
pub(crate) struct Target<'a> {
    lab: &'a Lab,
    pub(crate) ue: Ue,
    pub(crate) stream: Stream,
    pub(crate) core: Sender,
    source: Sender,
    connection: Connection,
    pub(crate) marker: Vec<u8>,
    status: String,
}

impl<'a> Target<'a> {
    pub(crate) fn new(lab: &'a Lab) -> Result<Self> {
        let (ue, host) = (plain_ue(2), &lab.node().host);
        let marker = Gtpu::end_marker(ue.teid(Leg::ForwardDown, ue.bearers[0].id));
        Ok(Self {
            stream: Stream::of(lab, Way::Downlink, &ue, SMALL),
            core: generator(lab, host, Network::Core)?,
            source: generator(lab, host, Network::Peer)?,
            connection: Connection::open(lab.node())?,
            marker: Hop::inward(&lab.peer, host).frame(&marker),
            status: api::status_request(&ue)?,
            lab,
            ue,
        })
    }

    /// Starts a handover in which so many packets from the core wait for `last` alone.
    pub(crate) fn hold(
        &mut self,
        packets: usize,
        last: Trigger,
        receiver: &mut Receiver,
    ) -> Result<()> {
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
    pub(crate) fn pull(&mut self, trigger: Trigger) -> Result<Duration> {
        let start = now()?;
        match trigger {
            Trigger::EndMarker => self.source.send(&[&self.marker])?,
            Trigger::Status => drop(self.connection.call("POST", "/v1/signal", &self.status)?),
        }
        Ok(start)
    }

    /// The time from a trigger until the last of so many held packets has arrived.
    pub(crate) fn release(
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
    pub(crate) fn frames(&self, packets: usize) -> Vec<Vec<u8>> {
        let mut stream = self.stream.clone();
        (0..packets).map(|_| stream.next_frames()).map(|[_, leaving]| leaving).collect()
    }

    /// The packets a second at which a bare loop sends `frames` on the same link.
    pub(crate) fn bare_rate(&self, frames: &[Vec<u8>], receiver: &mut Receiver) -> Result<f64> {
        let sender = radio_sender(&self.lab.node().host)?;
        let frames = Vec::from_iter(frames.iter().map(Vec::as_slice));
        receiver.expect(self.stream.teids[1], 0)?;
        let start = now()?;
        sender.send(&frames)?;
        Ok(frames.len() as f64 / (receiver.await_all(frames.len())? - start).as_secs_f64())
    }
}

/// A sender on a node's own radio interface.
pub(crate) fn radio_sender(host: &Host) -> Result<Sender> {
    Sender::open(&host.namespace, &host.interface(Network::Radio))
}
