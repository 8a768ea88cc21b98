//! What one step of a context may still do, and what it has found.

use std::collections::BTreeSet;

use baton_handover::{Direction, Time};

use crate::host::clock::Busy;

/// One pass over a context's queues.
#[derive(Default)]
pub(crate) struct Round {
    pub(crate) now: Time,
    /// How many more packets it may send.
    pub(crate) budget: usize,
    /// When to come back.
    pub(crate) deadline: Option<Time>,
    /// Whether to come back when a route changes.
    pub(crate) unrouted: bool,
    /// Whether a gate stays closed only until the controller's frames have left.
    pub(crate) departing: bool,
    /// When the oldest packet came for which a device has had no room.
    pub(crate) congested: Option<Time>,
    /// The longest that a downlink packet sent in it had waited.
    pub(crate) interruption: Time,
    /// The bearers whose downlink waits for room at the DU.
    pub(crate) stalled: BTreeSet<u32>,
    /// The bearers for which the kernel had no keystream, each with the direction.
    pub(super) ciphered: BTreeSet<(u32, Direction)>,
    /// How long a packet waits for its route or its device.
    send_timeout: Time,
}

impl Round {
    pub(crate) fn new(now: Time, budget: usize, send_timeout: Time) -> Self {
        Self { now, budget, send_timeout, ..Self::default() }
    }

    /// Forgets all that the next pass will find again.
    pub(crate) fn begin_again(&mut self, now: Time) {
        let ciphered = std::mem::take(&mut self.ciphered);
        *self = Self { ciphered, ..Self::new(now, self.budget, self.send_timeout) };
    }

    pub(crate) fn wake_at(&mut self, time: Time) {
        self.deadline = Some(self.deadline.map_or(time, |deadline| deadline.min(time)));
    }

    /// Notes that a packet which came at a time waits for room in its device.
    pub(super) fn congest(&mut self, came: Time, busy: Busy) {
        self.congested = Some(self.congested.map_or(came, |oldest| oldest.min(came)));
        self.wake_at(busy.until);
    }

    /// Says whether a packet is to be tried again, and arranges that. It came at a time, and since
    /// another it has had no route, or its device has refused it.
    pub(super) fn retries(&mut self, came: Time, since: Time, has_route: bool) -> bool {
        if self.now >= since + self.send_timeout {
            return false;
        }
        match has_route {
            true => self.congest(came, Busy::since(since, self.now)),
            false => self.wake_at(since + self.send_timeout),
        }
        self.unrouted |= !has_route;
        true
    }
}
