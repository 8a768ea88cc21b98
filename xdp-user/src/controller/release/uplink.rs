//! Putting uplink in order: by COUNT on each bearer, and then by flow across the bearers of a remap.

use std::collections::VecDeque;

use baton_ebpf::count::Count;
use baton_ebpf::maps::counters::{Drop, Outcome};
use baton_ebpf::pipeline::sdu::Sdu;
use baton_ebpf::wire::sdap;
use baton_handover::reorder::Window;
use baton_handover::timers::UplinkHold;
use baton_handover::{Direction, egress, remap};

use super::drain::Drain;
use super::lane::{Lane, Queue};
use super::treatment::Treatment;
use crate::datapath::{Packet, Pool};

/// A bearer's uplink packets that have left their lanes' queues. While there are any, the controller
/// owns the bearer's sequence, and its radio lane is closed.
#[derive(Debug, Default)]
pub(crate) struct Uplink {
    /// Those behind a gap.
    window: Window<Packet>,
    /// Those in sequence.
    ready: Queue,
    /// Those in sequence whose flow waits for an older bearer.
    held_back: Queue,
}

fn flow(packet: &Packet) -> u8 {
    packet.sdu.unwrap_or_default().qfi()
}

impl Uplink {
    pub(super) fn len(&self) -> usize {
        self.window.iter().len() + self.ready.packets.len() + self.held_back.packets.len()
    }

    pub(super) fn packets(&self) -> impl Iterator<Item = &Packet> {
        let ahead = self.window.iter().map(|(_, packet)| packet);
        self.held_back.packets.iter().chain(&self.ready.packets).chain(ahead)
    }

    pub(super) fn packets_mut(&mut self) -> impl Iterator<Item = &mut Packet> {
        self.held_back
            .packets
            .iter_mut()
            .chain(&mut self.ready.packets)
            .chain(self.window.iter_mut())
    }

    pub(super) fn into_packets(mut self) -> impl Iterator<Item = Packet> {
        let ahead = self.window.drain(Count(0));
        self.held_back.packets.into_iter().chain(self.ready.packets).chain(ahead)
    }

    pub(super) fn window(&mut self) -> &mut Window<Packet> {
        &mut self.window
    }

    pub(super) fn ready(&mut self) -> &mut Queue {
        &mut self.ready
    }

    /// The COUNTs of the SDUs behind a gap.
    pub(crate) fn received(&self) -> impl Iterator<Item = Count> {
        self.window.iter().map(|(count, _)| count)
    }

    /// Whether some packets wait only for room in their device.
    pub(crate) fn is_leaving(&self) -> bool {
        !self.ready.is_empty() && self.ready.stalled.is_none()
    }

    /// What its packets wait for, given its bearer.
    pub(crate) fn hold(&self, bearer: u32) -> UplinkHold {
        let held_back = self.held_back.packets.front().map(|first| (first.time, flow(first)));
        UplinkHold { bearer, gap: self.window.oldest(), held_back, undelivered: None }
    }

    /// Gives an SDU from a lane of the bearer with an id its COUNT.
    pub(super) fn insert(
        &mut self,
        id: u32,
        lane: &Lane,
        mut packet: Packet,
        sdu: Sdu,
        drain: &mut Drain<'_>,
    ) {
        let (index, since) = (lane.rule().bearer, packet.time.max(lane.since));
        let missing = drain.bearers.count(index, Direction::Ul);
        packet.sdu = Some(sdu);
        if let Some(count) = packet.count {
            // An earlier controller found it in sequence, and may have died before saying so.
            if count == missing {
                drain.bearers.set_count(&drain.taken, index, Direction::Ul, count.plus(1));
            }
            let ready = &mut self.ready.packets;
            let is_before =
                |other: &Packet| other.count.is_some_and(|other| other.since(count) < 0);
            return ready.insert(ready.partition_point(is_before), packet);
        }
        Pool::unload(&mut packet);
        let count = missing.nearest(sdu.sn, lane.rule().sn_bits);
        match self.window.insert(missing, count, since, packet) {
            Err(packet) => drain.pool.settle(packet, Outcome::Dropped(Drop::Duplicate)),
            // The window has to move with each packet, or a long hold would outrun it.
            Ok(()) if count == missing => self.close_gaps(id, drain),
            Ok(()) => {}
        }
    }

    /// Moves on from the first missing COUNT, for as long as the next is there or is given up.
    fn close_gaps(&mut self, id: u32, drain: &mut Drain<'_>) {
        let (index, known) = (
            drain.subject.indexes()[&id],
            drain.subject.ue().and_then(|ue| ue.incoming_bearer(id)),
        );
        let is_discarded =
            |count: Count| known.is_some_and(|known| known.discarded.contains(&count.0));
        while let Some((count, mut packet)) =
            self.window.pop(drain.bearers.count(index, Direction::Ul), is_discarded)
        {
            drain.pool.accept(&mut packet, count);
            drain.bearers.set_count(&drain.taken, index, Direction::Ul, count.plus(1));
            self.ready.packets.push_back(packet);
        }
    }

    /// Sends what is in order. It stops at an SDAP End-Marker, and returns that.
    pub(super) fn deliver(&mut self, id: u32, drain: &mut Drain<'_>) -> Option<Packet> {
        self.close_gaps(id, drain);
        let ue = drain.subject.ue()?;
        let (session, bearer) = ue.config().bearer(id)?;
        let is_marker =
            |own: &Packet| bearer.sdap_ul && own.sdu.is_some_and(|sdu| sdu.flow & sdap::DATA == 0);
        let waits = |packet: &Packet| remap::holds_back(ue, session, bearer, flow(packet));

        if self.held_back.packets.iter().any(|packet| !waits(packet)) {
            let (waiting, free): (_, VecDeque<_>) =
                self.held_back.packets.drain(..).partition(waits);
            self.held_back.packets = waiting;
            self.ready.prepend(free.into_iter());
        }
        let to_core =
            Treatment::of_egress(&egress::core(ue, session, bearer), drain.subject, drain.paths);
        while let Some(first) = self.ready.packets.front() {
            if waits(first) {
                self.held_back.packets.extend(self.ready.packets.pop_front());
            } else if is_marker(first) {
                return self.ready.packets.pop_front();
            } else {
                let first = self.ready.packets.iter().take(drain.round.budget);
                let run = first.take_while(|own| !waits(own) && !is_marker(own)).count();
                let mut batch =
                    Queue { packets: self.ready.packets.drain(..run).collect(), ..self.ready };
                drain.run(&mut batch, &to_core);
                self.ready.stalled = batch.stalled;
                if run == 0 || !batch.is_empty() {
                    self.ready.prepend(batch.packets.into_iter());
                    break;
                }
            }
        }
        let to_target = Treatment::of_egress(
            &remap::forwarding(ue, session, bearer)?,
            drain.subject,
            drain.paths,
        );
        if let Some(position) = self.held_back.packets.iter().position(is_marker) {
            return self.held_back.packets.remove(position);
        }
        drain.run(&mut self.held_back, &to_target);
        None
    }
}
