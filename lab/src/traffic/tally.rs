//! Counts what a far end sends and what the other one gets.

use std::iter::Sum;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::Serialize;

use super::Load;
use crate::wire::UserPacket;

/// How far behind its schedule a flow may fall and still catch up.
const CATCH_UP: Duration = Duration::from_millis(2);

/// What the two far ends counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Report {
    /// From the core to the UE.
    pub downlink: Tally,
    /// From the UE to the core.
    pub uplink: Tally,
    /// Downlink COUNTs that the UE never saw.
    #[serde(skip)]
    pub skipped_counts: u64,
}

impl Report {
    /// Whether every packet arrived once and in order, and no COUNT was left out.
    pub fn is_lossless(&self) -> bool {
        self.downlink.is_lossless() && self.uplink.is_lossless() && self.skipped_counts == 0
    }
}

/// What became of the packets of one direction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Tally {
    /// Packets sent.
    pub sent: u64,
    /// Packets that arrived, each counted once.
    pub delivered: u64,
    /// Packets that never did.
    pub lost: u64,
    /// Arrivals of a packet that had already arrived.
    pub duplicated: u64,
    /// Packets that arrived after a later one of their flow.
    pub reordered: u64,
    /// The longest time between two packets of a flow, in microseconds.
    pub longest_interruption_us: u64,
}

impl Tally {
    /// Whether every packet arrived, once and in order.
    pub fn is_lossless(&self) -> bool {
        (self.lost, self.duplicated, self.reordered) == (0, 0, 0)
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |a, b| Self {
            sent: a.sent + b.sent,
            delivered: a.delivered + b.delivered,
            lost: a.lost + b.lost,
            duplicated: a.duplicated + b.duplicated,
            reordered: a.reordered + b.reordered,
            longest_interruption_us: a.longest_interruption_us.max(b.longest_interruption_us),
        })
    }
}

/// One QoS flow or E-RAB in one direction, from its sender to its receiver.
#[derive(Debug)]
pub(super) struct Flow {
    pub(super) session: u8,
    pub(super) qfi: Option<u8>,
    /// How many packets it may have sent by its schedule.
    pub(super) allowance: u32,
    id: u32,
    uplink: bool,
    due: Instant,
    /// For each packet sent, whether it has arrived.
    arrived: Vec<bool>,
    /// One more than the highest number that has arrived.
    frontier: u32,
    last_arrival: Option<Instant>,
    tally: Tally,
}

impl Flow {
    pub(super) fn new(ue: u16, session: u8, qfi: Option<u8>, uplink: bool) -> Self {
        Self {
            uplink,
            session,
            qfi,
            allowance: 0,
            id: u32::from(ue) << 16 | u32::from(session) << 8 | u32::from(qfi.unwrap_or(0)),
            due: Instant::now(),
            arrived: Vec::new(),
            frontier: 0,
            last_arrival: None,
            tally: Tally::default(),
        }
    }

    /// The one of `flows` that a packet belongs to.
    pub(super) fn of(flows: &mut [Self], packet: UserPacket) -> Result<&mut Self> {
        let own = |flow: &&mut Self| {
            (flow.id, flow.uplink) == (packet.flow, packet.uplink) && packet.number < flow.sent()
        };
        flows.iter_mut().find(own).with_context(|| format!("{packet:x?} was not sent this way"))
    }

    pub(super) fn sent(&self) -> u32 {
        self.arrived.len() as u32
    }

    /// Makes the next packet, whatever the schedule says.
    pub(super) fn next(&mut self) -> UserPacket {
        let number = self.sent();
        self.arrived.push(false);
        self.tally.sent += 1;
        // Every length up to a few hundred octets comes by, and now and then a long packet.
        let length = if number % 50 == 49 { 1300 } else { 48 + number as usize % 211 };
        UserPacket { flow: self.id, number, length, uplink: self.uplink }
    }

    /// Makes the next packet if it is due, allowed and within the window.
    pub(super) fn next_if_due(&mut self, load: Load, now: Instant) -> Option<UserPacket> {
        let room = self.sent() < self.allowance && self.sent() - self.frontier < load.window;
        (room && self.due <= now).then(|| {
            self.due = self.due.max(now - CATCH_UP) + load.interval;
            self.next()
        })
    }

    /// Counts an arrival.
    pub(super) fn record(&mut self, packet: UserPacket) {
        if std::mem::replace(&mut self.arrived[packet.number as usize], true) {
            self.tally.duplicated += 1;
            return;
        }
        self.tally.delivered += 1;
        self.tally.reordered += u64::from(packet.number < self.frontier);
        self.frontier = self.frontier.max(packet.number + 1);
        let now = Instant::now();
        let pause = self.last_arrival.replace(now).map_or(0, |last| (now - last).as_micros());
        self.tally.longest_interruption_us = self.tally.longest_interruption_us.max(pause as u64);
    }

    /// Whether it has sent all that it may, and the last of that has arrived.
    pub(super) fn is_drained(&self) -> bool {
        self.sent() >= self.allowance && self.frontier == self.sent()
    }

    pub(super) fn tally(&self) -> Tally {
        Tally { lost: self.tally.sent - self.tally.delivered, ..self.tally }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_fault_is_counted() {
        let mut flow = Flow::new(1, 1, None, false);
        let packets: Vec<_> = (0..6).map(|_| flow.next()).collect();
        for number in [0, 2, 1, 2, 2, 5] {
            flow.record(packets[number]);
        }
        let Tally { sent, delivered, lost, duplicated, reordered, .. } = flow.tally();
        assert_eq!((sent, delivered, lost, duplicated, reordered), (6, 4, 2, 2, 1));
    }

    #[test]
    fn a_flow_keeps_to_its_window_and_allowance() {
        let load = Load { window: 3, interval: Duration::ZERO };
        let mut flow = Flow { allowance: 4, ..Flow::new(1, 1, None, false) };
        let send = |flow: &mut Flow| -> Vec<_> {
            std::iter::from_fn(|| flow.next_if_due(load, Instant::now())).collect()
        };
        let first = send(&mut flow);
        assert_eq!(first.len(), 3);
        flow.record(first[2]);
        assert_eq!(send(&mut flow).len(), 1);
    }
}
