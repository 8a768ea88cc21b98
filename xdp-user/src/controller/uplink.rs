//! Putting uplink in order: by COUNT on each bearer (TS 38.323 5.2.2), and then by flow across
//! the bearers of a remap (TS 38.300 9.2.3.2.2).

use baton_ebpf::count::Count;
use baton_ebpf::maps::counters::{Consumed, Drop, Outcome};
use baton_ebpf::pipeline::sdu::Sdu;
use baton_ebpf::wire::sdap;

use super::context::{Context, Queue, Uplink};
use super::engine::Engine;
use super::lane::{Round, Treatment};
use crate::datapath::Packet;
use crate::handover::plan::Origin;
use crate::handover::{Time, Ue};
use crate::host::clock::Busy;
use crate::model::{Direction, EventKind, Role};

impl Uplink {
    /// The lowest COUNT that waits behind the gap at `missing`.
    fn first_ahead(&self, missing: Count) -> Option<Count> {
        self.ahead.range(missing.0..).chain(&self.ahead).next().map(|(count, _)| Count(*count))
    }

    /// The packet that has waited longest behind a gap.
    pub(super) fn oldest(&self) -> Option<(Time, Count)> {
        self.arrivals.front().copied()
    }
}

impl Engine {
    /// Gives an SDU from the lane at an index its COUNT.
    pub(super) fn order(
        &mut self,
        context: &mut Context,
        index: usize,
        mut packet: Packet,
        sdu: Sdu,
    ) {
        let lane = &context.lanes[index];
        let (Some(bearer), rule, since) = (lane.plan.bearer, lane.rule, lane.since) else { return };
        // It may wait for longer than its forwarding tunnel lasts.
        context
            .lanes_of(Origin::Radio, bearer)
            .for_each(|radio| self.data.assign(&packet, radio.plan.key));
        let uplink = context.uplinks.entry(bearer).or_default();
        let missing = self.data.uplink(rule.bearer);
        packet.sdu = Some(sdu);
        if let Some(count) = packet.count {
            // An earlier controller found it in sequence, and may have died before saying so.
            if count == missing {
                self.data.accept(&mut packet, rule.bearer, count);
            }
            let ready = &mut uplink.ready.packets;
            return ready.insert(
                ready.partition_point(|other| {
                    other.count.is_some_and(|other| other.since(count) < 0)
                }),
                packet,
            );
        }
        let count = missing.nearest(sdu.sn, rule.sn_bits);
        if count.since(missing) < 0 || uplink.ahead.contains_key(&count.0) {
            return self.data.settle(packet, Outcome::Dropped(Drop::Duplicate));
        }
        uplink.arrivals.push_back((packet.time.max(since), count));
        uplink.ahead.insert(count.0, packet);
        // The window has to move with each packet, or a long hold would outrun it.
        if count == missing {
            self.close_gaps(context, bearer);
        }
    }

    /// Moves on from the first missing COUNT, for as long as the next is there or is given up.
    fn close_gaps(&mut self, context: &mut Context, bearer: u32) {
        let (Some(ue), Some(uplink)) =
            (context.subject.as_ref().and_then(|s| s.ue()), context.uplinks.get_mut(&bearer))
        else {
            return;
        };
        let place = ue.places[&bearer];
        let discarded = |count: Count| {
            ue.incoming_bearer(bearer).is_some_and(|known| known.discarded.contains(&count.0))
        };
        let mut missing = self.data.uplink(place);
        while let Some(first) = uplink.first_ahead(missing) {
            if first != missing && uplink.give_up.is_none_or(|end| end.since(missing) <= 0) {
                if !discarded(missing) {
                    break;
                }
                missing = missing.plus(1);
            } else if let Some(mut packet) = uplink.ahead.remove(&first.0) {
                self.data.accept(&mut packet, place, first);
                uplink.ready.packets.push_back(packet);
                missing = first.plus(1);
            }
        }
        while uplink.arrivals.pop_front_if(|(_, count)| count.since(missing) < 0).is_some() {}
    }

    /// Sends what is in order on a bearer. Returns whether the UE has changed.
    pub(super) fn deliver(
        &mut self,
        context: &mut Context,
        bearer: u32,
        round: &mut Round,
    ) -> Result<bool, Busy> {
        self.close_gaps(context, bearer);
        let Some(mut uplink) = context.uplinks.remove(&bearer) else { return Ok(false) };
        let marker = self.deliver_from(context, bearer, &mut uplink, round);
        if uplink.len() > 0 {
            context.uplinks.insert(bearer, uplink);
        }
        let Some(packet) = marker else { return Ok(false) };
        let qfi = packet.sdu.unwrap_or_default().qfi();
        if context
            .known_ue()
            .remaps
            .iter()
            .any(|remap| remap.from == bearer && remap.qfi == qfi && !remap.marked)
        {
            if let Err(busy) = self.change(context, |ue| ue.mark_flow(bearer, qfi)) {
                context.uplinks.entry(bearer).or_default().ready.packets.push_front(packet);
                return Err(busy);
            }
            self.emit(context, EventKind::SdapEndMarker { bearer, qfi });
        }
        self.data.settle(packet, Outcome::Consumed(Consumed::SdapEndMarker));
        Ok(true)
    }

    /// Stops at an SDAP End-Marker, and returns it.
    fn deliver_from(
        &mut self,
        context: &Context,
        id: u32,
        uplink: &mut Uplink,
        round: &mut Round,
    ) -> Option<Packet> {
        let ue = context.ue()?;
        let (session, bearer) = ue.document.bearer(id)?;
        let treatment = |engine: &Self, exit| Treatment {
            rule: engine.rule(exit),
            place: None,
            waiting: false,
        };
        let is_marker = |packet: &Packet| {
            bearer.sdap_ul && packet.sdu.is_some_and(|sdu| sdu.flow & sdap::DATA == 0)
        };
        // At the freeze, what still waits for its flow goes to the target, which goes on waiting.
        // With no tunnel for that it goes to the core, since the UE will not send it again.
        let tunnel = ue.frozen().and(ue.session_tunnel(Role::Source, Direction::Ul, session.id));
        let waits =
            |packet: &Packet| (ue.frozen().is_none() || tunnel.is_some()) && awaits(ue, id, packet);

        if uplink.parked.packets.iter().any(|packet| !waits(packet)) {
            let (parked, free) = uplink.parked.packets.drain(..).partition(waits);
            uplink.parked.packets = parked;
            let later = std::mem::replace(&mut uplink.ready.packets, free);
            uplink.ready.packets.extend(later);
        }
        while let Some(first) = uplink.ready.packets.front() {
            if waits(first) {
                uplink.parked.packets.extend(uplink.ready.packets.pop_front());
            } else if is_marker(first) {
                return uplink.ready.packets.pop_front();
            } else {
                let run = uplink
                    .ready
                    .packets
                    .iter()
                    .take(round.budget)
                    .take_while(|p| !waits(p) && !is_marker(p))
                    .count();
                let mut batch =
                    Queue { packets: uplink.ready.packets.drain(..run).collect(), ..uplink.ready };
                self.drain(&mut batch, &treatment(self, ue.core_exit(session, bearer)), round);
                uplink.ready.stalled = batch.stalled;
                if run == 0 || !batch.is_empty() {
                    batch
                        .packets
                        .into_iter()
                        .rev()
                        .for_each(|packet| uplink.ready.packets.push_front(packet));
                    break;
                }
            }
        }
        if let Some(tunnel) = tunnel {
            if let Some(index) = uplink.parked.packets.iter().position(is_marker) {
                return uplink.parked.packets.remove(index);
            }
            self.drain(
                &mut uplink.parked,
                &treatment(self, ue.tunnel_exit(session, bearer, tunnel)),
                round,
            );
        }
        None
    }
}

fn awaits(ue: &Ue, bearer: u32, packet: &Packet) -> bool {
    packet.sdu.is_some_and(|sdu| ue.awaits_flow(bearer, sdu.qfi()))
}
