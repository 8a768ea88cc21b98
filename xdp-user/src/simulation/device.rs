//! A device with two transmit queues that are polled late: XDP's and the controller's.

use std::collections::VecDeque;

use baton_handover::Time;
use fastrand::Rng;

use crate::host::clock::Busy;
use crate::host::fence::Fence;
use crate::host::transmit::Destination;

/// The longest that a frame stays in a queue that was empty.
const LATEST_POLL: Time = 400_000;
/// The most frames of the controller that are in flight.
const WINDOW: usize = 8;

/// A frame, when it leaves, and its tunnel if it is the controller's.
type Queued = (Time, Option<Destination>, Vec<u8>);

pub(super) struct Device {
    rng: Rng,
    kernel: VecDeque<Queued>,
    controller: VecDeque<Queued>,
}

/// A fence that is passed at a time.
pub(super) struct Until(pub(super) Time);

impl Fence for Until {
    fn passed(&mut self, now: Time) -> Result<(), Busy> {
        if now > self.0 { Ok(()) } else { Err(Busy { until: self.0 + 1 }) }
    }
}

fn end(queue: &VecDeque<Queued>) -> Time {
    queue.back().map_or(0, |(leaves, ..)| *leaves)
}

impl Device {
    pub(super) fn new(rng: Rng) -> Self {
        Self { rng, kernel: VecDeque::new(), controller: VecDeque::new() }
    }

    /// Takes a frame of the controller's for a tunnel, or else one of XDP's.
    pub(super) fn take(&mut self, frame: Vec<u8>, to: Option<Destination>, now: Time) {
        let queue = if to.is_some() { &mut self.controller } else { &mut self.kernel };
        let poll = if end(queue) > now { end(queue) } else { now + self.rng.u64(..LATEST_POLL) };
        queue.push_back((poll + 1, to, frame));
    }

    /// How many frames of a batch it takes. At times it is full.
    pub(super) fn accepts(&mut self, frames: usize) -> usize {
        if self.rng.u8(..5) == 0 { self.rng.usize(..frames) } else { frames }
    }

    pub(super) fn room(&self) -> Result<usize, Busy> {
        let room = WINDOW.saturating_sub(self.controller.len());
        if room > 0 { Ok(room) } else { Err(Busy { until: self.controller[0].0 + 1 }) }
    }

    pub(super) fn departed(&self, to: Destination) -> Result<(), Busy> {
        let last = self.controller.iter().rfind(|(_, own, _)| *own == Some(to));
        last.map_or(Ok(()), |(leaves, ..)| Err(Busy { until: leaves + 1 }))
    }

    /// When XDP's frames will have left, and with `all` those of an earlier controller too.
    pub(super) fn fence(&self, all: bool) -> Until {
        Until(end(&self.kernel).max(if all { end(&self.controller) } else { 0 }))
    }

    /// When the next frame leaves.
    pub(super) fn deadline(&self) -> Option<Time> {
        self.kernel.front().into_iter().chain(self.controller.front()).map(|next| next.0).min()
    }

    /// The next frame, if it has left by now.
    pub(super) fn poll(&mut self, now: Time) -> Option<Vec<u8>> {
        let due = self.deadline().filter(|due| *due <= now)?;
        let mut queues = [&mut self.kernel, &mut self.controller].into_iter();
        queues.find_map(|queue| queue.pop_front_if(|next| next.0 == due)).map(|(.., frame)| frame)
    }
}
