//! One pass over a context's queues. It sends all that can go, and stops at the first packet that
//! the state machine has to hear of.

use baton_ebpf::count::Sn;
use baton_ebpf::maps::counters::Consumed;
use baton_ebpf::maps::rule::Form;
use baton_ebpf::pipeline::sdu::Sdu;
use baton_ebpf::wire::pdcp;
use baton_handover::plan::{Origin, Wait};
use baton_handover::{Direction, Input, Time, egress};

use super::drain::{Drain, Signal};
use super::lane::Lane;
use super::queues::Queues;
use super::round::Round;
use super::{backlog, flow_order, protection};
use crate::controller::subject::Subject;
use crate::controller::telemetry::Telemetry;
use crate::datapath::{Packet, Pool, Tables};
use crate::host::clock::Busy;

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

/// Makes the pass: over what a DU has lost, the lanes, the retained SDUs, and then the uplink that is
/// in sequence.
pub(crate) fn release(
    subject: &Subject,
    queues: &mut Queues,
    Tables { lanes: table, bearers, paths, pool, retention, windows, vault, sender, .. }: &mut Tables,
    telemetry: &mut Telemetry,
    round: &mut Round,
) -> Result<Option<Trigger>, Busy> {
    // What the kernel has passed on these lanes has to leave before what they hold.
    let busy = Vec::from_iter(queues.lanes.iter().filter(|lane| !lane.queue.is_empty()));
    let resends = |lane: &Lane| {
        lane.rule().form == Form::F1u
            && lane.plan.bearer.is_some_and(|id| queues.lost.contains_key(&id))
    };
    let needed = queues
        .lanes
        .iter()
        .filter(|lane| resends(lane) || busy.iter().any(|busy| busy.needs(lane)));
    let taken = table.take(&mut queues.custody, needed.map(|lane| lane.index))?;
    let forwarded = std::mem::take(&mut queues.forwarded);
    let mut drain = Drain {
        taken,
        subject,
        bearers,
        paths,
        retention,
        windows,
        vault,
        forwarded,
        pool,
        sender,
        telemetry,
        round,
    };
    resend_lost(queues, &mut drain);
    let trigger = (0..queues.lanes.len()).find_map(|position| serve(queues, position, &mut drain));
    let trigger = trigger
        .or_else(|| send_backlogs(queues, &mut drain))
        .or_else(|| deliver_uplink(queues, &mut drain))
        .or_else(|| restart(&mut drain));
    queues.forwarded = drain.forwarded;
    let is_sent =
        |id: &u32| queues.lanes_of(Origin::Copies, *id).all(|own| table.held(own.index) == 0);
    let recalled = subject.ue().and_then(|ue| ue.recalling().find(is_sent));
    Ok(trigger.or(recalled.map(|bearer| Input::SparesSent { bearer }.into())))
}

/// Deciphers the uplink that waits, in the pool too, since its keys are about to go. What waits for a
/// status is under the next keys, and stays as it is.
pub(crate) fn uncover_all(
    subject: &Subject,
    queues: &mut Queues,
    tables: &Tables,
) -> Result<(), Busy> {
    queues.take_all(&tables.lanes)?;
    let Some(ue) = subject.ue() else { return Ok(()) };
    for lane in queues.lanes.iter_mut().filter(|lane| lane.plan.origin == Origin::Radio) {
        let (rule, id) = (lane.rule(), lane.plan.bearer.unwrap_or_default());
        let missing = tables.bearers.count(rule.bearer, Direction::Ul);
        let has_counts = matches!(lane.plan.wait, None | Some(Wait::Frozen | Wait::Endpoint));
        for packet in lane.queue.packets.iter_mut().filter(|own| !own.datagram.is_fragment()) {
            let mut sdu = Sdu::default();
            if has_counts && sdu.read(&tables.pool.bytes(packet)[..], &packet.header, &rule).is_ok()
            {
                tables.pool.load(packet);
                // One that is not sound is dropped in its turn.
                let _ = protection::uncover(packet, sdu, (&rule, missing), (ue, id), &tables.vault);
            }
            tables.pool.keep_uncovered(packet);
        }
    }
    let ordered = queues.uplinks.values().flat_map(|uplink| uplink.packets());
    ordered.for_each(|packet| tables.pool.keep_uncovered(packet));
    Ok(())
}

/// TS 38.425 5.4.2.1: what was lost on the way to the DU is sent again. It is within the DU's buffer
/// size already.
fn resend_lost(queues: &mut Queues, drain: &mut Drain<'_>) {
    let ue = drain.subject.ue();
    queues.lost.retain(|id, queue| {
        let own = ue.and_then(|ue| Some((ue, ue.config().bearer(*id)?)));
        let Some((ue, (session, bearer))) = own.filter(|(ue, _)| ue.is_serving(*id)) else {
            return false;
        };
        let mut treatment = drain.of_egress(&egress::backlog(ue, session, bearer));
        treatment.is_paced = false;
        drain.run(queue, &treatment);
        !queue.is_empty()
    });
}

/// Makes the first bearer ready whose COUNTs are to start again.
fn restart(drain: &mut Drain<'_>) -> Option<Trigger> {
    let ue = drain.subject.ue().filter(|ue| ue.frozen().is_none() && !ue.is_released())?;
    let (_, bearer) = ue.config().bearer(ue.restarting().next()?)?;
    backlog::make_spares(bearer, drain);
    Some(Input::Halted { bearer: bearer.id }.into())
}

/// Serves the lane at a position.
fn serve(queues: &mut Queues, position: usize, drain: &mut Drain<'_>) -> Option<Trigger> {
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
    let (bearer, treatment) =
        (plan.bearer.unwrap_or_default(), drain.of_lane(&queues.lanes[position]));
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
    let is_forwarded =
        matches!(lane.plan.origin, Origin::ForwardedDownlink | Origin::ForwardedUplink);
    let has_data = || match lane.plan.origin {
        Origin::Radio => first_sn(lane, drain.pool).is_some(),
        _ => is_forwarded || lane.queue.newest_data().is_some(),
    };
    match lane.plan.wait? {
        Wait::FirstPacket => has_data().then_some(Input::FirstPacket { is_forwarded }),
        Wait::Resume if drain.subject.ue()?.awaits_downlink() => {
            has_data().then_some(Input::DownlinkWaiting)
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

fn send_backlogs(queues: &mut Queues, drain: &mut Drain<'_>) -> Option<Trigger> {
    let (ue, mut done) = (drain.subject.ue()?, None);
    for (session, bearer) in ue.config().bearers().filter(|(_, own)| ue.has_backlog(own.id)) {
        let is_leaving = |lane: &Lane| !lane.queue.is_empty() && lane.plan.wait.is_none();
        if !queues.lanes_of(Origin::Copies, bearer.id).any(is_leaving)
            && queues.backlogs.entry(bearer.id).or_default().send(ue, session, bearer, drain)
        {
            done = done.or(Some(Input::BacklogSent { bearer: bearer.id }.into()));
        }
    }
    done
}

fn deliver_uplink(queues: &mut Queues, drain: &mut Drain<'_>) -> Option<Trigger> {
    let mut uplinks = queues.uplinks.iter_mut();
    let marker =
        uplinks.find_map(|(bearer, uplink)| Some((*bearer, uplink.deliver(*bearer, drain)?)));
    queues.uplinks.retain(|_, uplink| uplink.len() > 0);
    let (bearer, packet) = marker?;
    let input = Input::SdapEndMarker { bearer, qfi: packet.sdu.unwrap_or_default().qfi() };
    Some(Trigger { inputs: vec![input], packet: Some((packet, Consumed::SdapEndMarker)) })
}
