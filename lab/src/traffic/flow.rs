//! One QoS flow or E-RAB in one direction, from its sender to its receiver.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::load::Load;
use super::tally::Tally;
use crate::net::Tun;
use crate::wire::UserPacket;

/// How far behind its schedule a flow may fall and still catch up.
const CATCH_UP: Duration = Duration::from_millis(2);

/// The devices between which a flow carries real packets.
#[derive(Debug)]
struct Devices {
    from: Arc<Tun>,
    to: Arc<Tun>,
    /// A digest of each packet sent, by which it is known when it arrives.
    digests: Vec<u64>,
}

fn digest(packet: &[u8]) -> u64 {
    BuildHasherDefault::<DefaultHasher>::new().hash_one(packet)
}

/// A flow. It makes [`UserPacket`]s, unless it [carries](Self::carry) real ones.
#[derive(Debug)]
pub(super) struct Flow {
    pub(super) session: u8,
    pub(super) qfi: Option<u8>,
    /// How many packets it may have sent by its schedule.
    pub(super) allowance: u32,
    /// Whether it goes on beyond that, and is not waited for.
    pub(super) is_free: bool,
    id: u32,
    uplink: bool,
    devices: Option<Devices>,
    due: Instant,
    /// For each packet sent, whether it has arrived.
    arrived: Vec<bool>,
    /// One more than the highest number that has arrived.
    frontier: u32,
    /// The packets below this number are not waited for.
    written_off: u32,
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
            is_free: false,
            id: u32::from(ue) << 16 | u32::from(session) << 8 | u32::from(qfi.unwrap_or(0)),
            devices: None,
            due: Instant::now(),
            arrived: Vec::new(),
            frontier: 0,
            written_off: 0,
            last_arrival: None,
            tally: Tally::default(),
        }
    }

    /// Has a flow that has sent nothing yet take its packets from one device to another.
    pub(super) fn carry(&mut self, from: Arc<Tun>, to: Arc<Tun>) {
        self.devices = Some(Devices { from, to, digests: Vec::new() });
    }

    /// The one of `flows` that has sent a packet, exactly as it is, and the packet's number.
    pub(super) fn of<'a>(flows: &'a mut [Self], packet: &[u8]) -> Result<(&'a mut Self, u32)> {
        let made = UserPacket::parse(packet).ok();
        let found = flows.iter_mut().find_map(|flow| {
            let number = match &flow.devices {
                Some(Devices { digests, .. }) => {
                    let (wanted, next) = (digest(packet), flow.frontier);
                    let mut likely = (next..flow.sent()).chain((0..next).rev());
                    likely.find(|number| digests[*number as usize] == wanted)?
                }
                None => made.filter(|own| (own.flow, own.uplink) == (flow.id, flow.uplink))?.number,
            };
            (number < flow.sent()).then_some((flow, number))
        });
        found.with_context(|| {
            format!("a packet that was not sent this way: {}", hex::encode(packet))
        })
    }

    pub(super) fn sent(&self) -> u32 {
        self.arrived.len() as u32
    }

    fn under_way(&self) -> u32 {
        self.sent() - self.frontier.max(self.written_off)
    }

    /// Takes the next packet, whatever the schedule says. A device may have none.
    pub(super) fn next(&mut self) -> Option<Vec<u8>> {
        let number = self.sent();
        let packet = match &mut self.devices {
            Some(Devices { from, digests, .. }) => {
                from.take().inspect(|packet| digests.push(digest(packet)))?
            }
            None => {
                // Every length up to a few hundred octets comes by, and now and then a long packet.
                let length = if number % 50 == 49 { 1300 } else { 48 + number as usize % 211 };
                UserPacket { flow: self.id, number, length, uplink: self.uplink }.to_bytes()
            }
        };
        self.arrived.push(false);
        self.tally.sent += 1;
        Some(packet)
    }

    /// Takes the next packet if it is due, allowed and within the window.
    pub(super) fn next_if_due(&mut self, load: Load, now: Instant) -> Option<Vec<u8>> {
        let is_allowed = self.is_free || self.sent() < self.allowance;
        if !is_allowed || self.under_way() >= load.window || now < self.due {
            return None;
        }
        self.next().inspect(|_| self.due = self.due.max(now - CATCH_UP) + load.interval)
    }

    /// Counts the arrival of the packet with a number, and passes a real one on.
    pub(super) fn record(&mut self, number: u32, packet: &[u8]) -> Result<()> {
        self.devices.iter().try_for_each(|devices| devices.to.give(packet))?;
        if std::mem::replace(&mut self.arrived[number as usize], true) {
            self.tally.duplicated += 1;
            return Ok(());
        }
        self.tally.delivered += 1;
        self.tally.reordered += u64::from(number < self.frontier);
        self.frontier = self.frontier.max(number + 1);
        let now = Instant::now();
        let pause = self.last_arrival.replace(now).map_or(0, |last| (now - last).as_micros());
        self.tally.longest_interruption_us = self.tally.longest_interruption_us.max(pause as u64);
        Ok(())
    }

    /// Stops waiting for what is under way.
    pub(super) fn write_off(&mut self) {
        self.written_off = self.sent();
    }

    /// Whether it has sent all that it may, and the last of that has arrived.
    pub(super) fn is_drained(&self) -> bool {
        self.is_free || self.sent() >= self.allowance && self.under_way() == 0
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
        let packets: Vec<_> = (0..6).filter_map(|_| flow.next()).collect();
        for number in [0, 2, 1, 2, 2, 5] {
            flow.record(number, &packets[number as usize]).unwrap();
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
        flow.record(2, &first[2]).unwrap();
        assert_eq!(send(&mut flow).len(), 1);
    }
}
