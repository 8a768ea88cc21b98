//! Serving one lane, up to the first packet that the state machine has to hear of.

use baton_ebpf::count::Sn;
use baton_ebpf::maps::counters::Consumed;
use baton_ebpf::pipeline::sdu::Sdu;
use baton_ebpf::wire::pdcp;
use baton_handover::plan::{Origin, Wait};
use baton_handover::{Direction, FirstPacket, Input, Time};

use super::drain::Drain;
use super::flow_order;
use super::judge::Signal;
use super::lane::Lane;
use super::queues::Queues;
use super::treatment::Treatment;
use crate::datapath::{Packet, Pool};

/// Inputs for the state machine, and the packet that brings them if it is consumed by that.
pub(crate) struct Trigger {
    pub(crate) inputs: Vec<Input>,
    pub(crate) packet: Option<(Packet, Consumed)>,
}

impl From<Input> for Trigger {
    fn from(input: Input) -> Self {
        Self { inputs: vec![input], packet: None }
    }
}

/// Serves the lane at a position.
pub(super) fn serve(
    queues: &mut Queues,
    position: usize,
    drain: &mut Drain<'_>,
) -> Option<Trigger> {
    let plan = queues.lanes[position].plan;
    queues.lanes[position].queue.packets.front()?;
    if let Some(input) = first_news(&queues.lanes[position], drain) {
        return Some(input.into());
    }
    if flow_order::drain_together(&mut queues.lanes, position, drain) {
        // Its own first packet may now be an End Marker.
        queues.lanes[position].queue.packets.front().filter(|first| first.is_end_marker())?;
    }
    if let Some(bearer) = plan.bearer.filter(|_| plan.wait == Some(Wait::FirstUplink)) {
        let lanes = queues.lanes_toward(Direction::Ul, bearer);
        let first =
            lanes.filter_map(|lane| first_sn(lane, drain.pool)).min_by_key(|(came, _)| *came);
        if let Some((_, sn)) = first {
            return Some(Input::FirstUplink { bearer, sn }.into());
        }
    }
    let bearer = plan.bearer.unwrap_or_default();
    let treatment = Treatment::of_lane(&queues.lanes[position], drain.subject, drain.paths);
    loop {
        let signal = drain.run(&mut queues.lanes[position].queue, &treatment)?;
        let lane = &queues.lanes[position];
        let (packets, first) = (&lane.queue.packets, &lane.queue.packets[0]);
        let report = |packet| {
            status_report(packet, drain.pool).map(|pdu| Input::StatusReport { bearer, pdu })
        };
        let (inputs, kind) = match signal {
            // A report that is already here must count before the downlink is let go.
            Signal::DeliveryStatus => {
                let inputs =
                    packets.iter().filter_map(report).chain([Input::DeliveryStatus { bearer }]);
                return Some(Trigger { inputs: inputs.collect(), packet: None });
            }
            Signal::Uplink(sdu) if shows_arrival(lane, &sdu, drain) => {
                return Some(Input::OwnUplink { came: first.time }.into());
            }
            Signal::Uplink(sdu) => {
                order(queues, position, sdu, drain);
                continue;
            }
            Signal::PdcpControl => (Vec::from_iter(report(first)), Consumed::PdcpControl),
            // A marker counts only after the earlier packets of all its tunnel's flows. The core's
            // counts at once, since `Input::Drained` stands for those packets.
            Signal::EndMarker => {
                let is_earlier = |flow: &Lane| {
                    flow.plan.key != plan.key
                        && flow.plan.key.teid() == plan.key.teid()
                        && flow
                            .queue
                            .packets
                            .front()
                            .is_some_and(|packet| packet.time <= first.time)
                };
                if plan.origin != Origin::Core && queues.lanes.iter().any(is_earlier) {
                    return None;
                }
                let marker =
                    Input::EndMarker { lane: plan, qfi: first.header.qfi(), came: first.time };
                (vec![marker], Consumed::EndMarker)
            }
        };
        let packet = queues.lanes[position].queue.packets.pop_front();
        return Some(Trigger { inputs, packet: packet.map(|packet| (packet, kind)) });
    }
}

/// What the state machine has to hear just because a lane has a packet.
fn first_news(lane: &Lane, drain: &Drain<'_>) -> Option<Input> {
    let first = || match lane.plan.origin {
        Origin::ForwardedDownlink | Origin::ForwardedUplink => Some(FirstPacket::Forwarded),
        Origin::Radio => first_sn(lane, drain.pool).map(|(_, sn)| FirstPacket::Uplink(sn)),
        _ => lane.queue.newest_data().map(|_| FirstPacket::Downlink),
    };
    match lane.plan.wait? {
        Wait::FirstPacket => first().map(Input::FirstPacket),
        Wait::Resume if drain.subject.ue()?.awaits_downlink() => {
            first().map(|_| Input::DownlinkWaiting)
        }
        _ => None,
    }
}

/// When the first SDU with a usable SN came on a lane, and that SN.
fn first_sn(lane: &Lane, pool: &Pool) -> Option<(Time, Sn)> {
    lane.queue.packets.iter().find_map(|packet| {
        let mut sdu = Sdu::default();
        sdu.read(&pool.bytes(packet)[..], &packet.header, &lane.rule()).ok()?;
        sdu.action(&lane.rule(), packet.header.has_short_sn()).ok()?;
        sdu.has_sn.then_some((packet.time, sdu.sn))
    })
}

/// The PDCP status report in a packet from a DU. Baton has no use for other control PDUs.
fn status_report(packet: &Packet, pool: &Pool) -> Option<Vec<u8>> {
    let bytes = pool.bytes(packet);
    let pdu = bytes.get(packet.header.payload.into()..packet.header.end.into())?;
    (packet.sn().is_none() && pdcp::is_status_report(*pdu.first()?)).then(|| pdu.to_vec())
}

/// Whether a lane's first packet, which has this SDU, is the first sign of an awaited UE. What was
/// forwarded, or is left from an earlier stay, is none.
fn shows_arrival(lane: &Lane, sdu: &Sdu, drain: &Drain<'_>) -> bool {
    let (first, missing) =
        (&lane.queue.packets[0], drain.bearers.count(lane.rule().bearer, Direction::Ul));
    drain.subject.ue().is_some_and(|ue| ue.awaits_arrival())
        && lane.plan.origin == Origin::Radio
        && first.header.teid == lane.plan.key.teid()
        && first.sdu.is_none()
        && missing.nearest(sdu.sn, lane.rule().sn_bits).since(missing) >= 0
}

/// Moves the first packet of the lane at a position into its bearer's uplink sequence.
fn order(queues: &mut Queues, position: usize, sdu: Sdu, drain: &mut Drain<'_>) -> Option<()> {
    let bearer = queues.lanes[position].plan.bearer?;
    let radio = queues.lanes_of(Origin::Radio, bearer).next()?.plan.key;
    let mut packet = queues.lanes[position].queue.packets.pop_front()?;
    // It may wait for longer than its forwarding tunnel lasts.
    drain.pool.relabel(&mut packet, radio);
    queues.uplinks.entry(bearer).or_default().insert(
        bearer,
        &queues.lanes[position],
        packet,
        sdu,
        drain,
    );
    Some(())
}
