//! A lane as the controller sees it, with the packets that wait on it.

use std::collections::VecDeque;

use baton_ebpf::maps::counters::{Drop, Outcome, Way};
use baton_ebpf::maps::rule::{Action, Options, Rule};
use baton_ebpf::pipeline::sdu::{NoSdu, Sdu};
use baton_handover::plan::{LanePlan, Origin};
use baton_handover::{Direction, Time};

use crate::datapath::{Packet, Pool, Tables};

/// Packets that leave in order.
#[derive(Debug, Default)]
pub(crate) struct Queue {
    pub(crate) packets: VecDeque<Packet>,
    /// Since when the first one could have gone, but has had no route or been refused by its device.
    pub(super) stalled: Option<Time>,
}

impl Queue {
    pub(super) fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    /// Puts packets back at the front, in their order.
    pub(super) fn prepend(&mut self, packets: impl DoubleEndedIterator<Item = Packet>) {
        packets.rev().for_each(|packet| self.packets.push_front(packet));
    }

    /// Drops some packets as discarded.
    pub(super) fn discard(&mut self, pool: &mut Pool, is_meant: impl Fn(&Packet) -> bool) {
        let (gone, kept): (VecDeque<_>, _) = self.packets.drain(..).partition(is_meant);
        self.packets = kept;
        gone.into_iter().for_each(|packet| pool.settle(packet, Outcome::Dropped(Drop::Discarded)));
    }

    /// The position of the last packet that is not an End Marker.
    pub(super) fn newest_data(&self) -> Option<usize> {
        self.packets.iter().rposition(|packet| !packet.is_end_marker())
    }
}

/// A lane.
#[derive(Debug)]
pub(crate) struct Lane {
    pub(crate) plan: LanePlan,
    /// Its index in the lane table.
    pub(crate) index: u32,
    /// The indexes of its rule's bearer and path.
    places: (u32, u16),
    pub(crate) queue: Queue,
    /// When its present wait began, or its last one ended.
    pub(crate) since: Time,
}

impl Lane {
    pub(crate) fn new(plan: LanePlan, index: u32, rule: Rule, since: Time) -> Self {
        Self { plan, index, places: (rule.bearer, rule.path), queue: Queue::default(), since }
    }

    /// The plan's rule, as the table has it.
    pub(crate) fn rule(&self) -> Rule {
        Rule { bearer: self.places.0, path: self.places.1, ..self.plan.egress.rule }
    }

    /// The bearer that its packets belong to, and their direction.
    pub(super) fn stream(&self) -> Option<(u32, Direction)> {
        Some((self.plan.bearer?, self.plan.origin.direction()))
    }

    /// Whether all its packets wait, but those that are dropped or that tell the controller something.
    pub(super) fn is_waiting(&self) -> bool {
        self.plan.wait.is_some() && !self.plan.waits_by_rule()
    }

    /// When its first packet came, if that is data.
    pub(super) fn first_data(&self) -> Option<Time> {
        self.queue
            .packets
            .front()
            .filter(|packet| !packet.is_end_marker())
            .map(|packet| packet.time)
    }

    /// Whether two lanes differ only in their QoS flow, and neither waits.
    pub(super) fn is_sibling(&self, other: &Self) -> bool {
        let flowless = |lane: &Self| Rule { qfi: 0, flows: 0, ..lane.rule() };
        self.plan.key.teid() == other.plan.key.teid()
            && self.plan.origin == other.plan.origin
            && self.plan.wait.or(other.plan.wait).is_none()
            && flowless(self) == flowless(other)
    }

    /// Whether another lane has to be taken before this one's packets are served: it shares the
    /// bearer's numbers or its uplink sequence, or it is a sibling.
    pub(super) fn needs(&self, other: &Self) -> bool {
        let numbers =
            |lane: &Self| lane.rule().way == Way::Downlink && lane.plan.egress.peer.is_some();
        let shares = match self.rule().with_sn {
            Action::Order => other.rule().with_sn == Action::Order,
            _ => {
                numbers(self) && numbers(other) && !self.is_waiting() && self.first_data().is_some()
            }
        };
        self.index == other.index
            || shares && self.plan.bearer == other.plan.bearer
            || self.is_sibling(other)
    }

    /// Adds a packet at the end, unless it has a right to an earlier place. Uplink that `is_early`
    /// waits for its keys.
    pub(super) fn enqueue(
        &mut self,
        packet: Packet,
        tables: &Tables,
        is_early: impl Fn(&Packet) -> bool,
    ) {
        let packets = &self.queue.packets;
        let is_report = |packet: &Packet| {
            let read = || {
                Sdu::default().read(&tables.pool.bytes(packet)[..], &packet.header, &self.rule())
            };
            !packet.is_end_marker()
                && matches!(read(), Err(NoSdu::DeliveryStatus | NoSdu::PdcpControl))
        };
        let is_unnumbered =
            |own: &&Packet| own.sn().is_none() && own.count.is_none() && !own.is_end_marker();
        let position = if self.rule().has(Options::F1U_IN) {
            // What the DU and the UE report does not wait behind uplink, nor that behind the next DU's.
            let early = || packets.iter().rev().take_while(|own| is_early(own) && !is_report(own));
            match is_report(&packet) {
                true => Some(packets.iter().take_while(|own| is_report(own)).count()),
                false => (!is_early(&packet)).then(|| packets.len() - early().count()),
            }
        } else {
            // TS 38.300 9.2.3.2.2: SDUs that have an SN go before those that have none.
            let goes_first = self.plan.origin == Origin::ForwardedDownlink
                && self.rule().with_sn == Action::KeepSn
                && packet.sn().is_some();
            goes_first
                .then(|| packets.len() - packets.iter().rev().take_while(is_unnumbered).count())
        };
        self.queue.packets.insert(position.unwrap_or(packets.len()), packet);
    }
}
