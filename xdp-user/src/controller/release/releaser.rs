//! One pass over a context's queues. It sends all that can go, and stops at the first packet that
//! the state machine has to hear of.

use baton_ebpf::maps::counters::Consumed;
use baton_ebpf::maps::rule::Form;
use baton_handover::Input;
use baton_handover::plan::Origin;

use super::drain::Drain;
use super::lane::Lane;
use super::queues::Queues;
use super::round::Round;
use super::serving::{Trigger, serve};
use super::{backlog, delivery};
use crate::controller::subject::Subject;
use crate::controller::telemetry::Telemetry;
use crate::datapath::Tables;
use crate::host::clock::Busy;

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
    let protected = std::mem::take(&mut queues.protected);
    let mut drain = Drain {
        taken,
        subject,
        bearers,
        paths,
        retention,
        windows,
        vault,
        protected,
        pool,
        sender,
        telemetry,
        round,
    };
    delivery::resend_lost(queues, &mut drain);
    let trigger = (0..queues.lanes.len()).find_map(|position| serve(queues, position, &mut drain));
    let trigger = trigger
        .or_else(|| send_backlogs(queues, &mut drain))
        .or_else(|| deliver_uplink(queues, &mut drain))
        .or_else(|| restart(&mut drain));
    queues.protected = drain.protected;
    let is_sent =
        |id: &u32| queues.lanes_of(Origin::Copies, *id).all(|own| table.held(own.index) == 0);
    let recalled = subject.ue().and_then(|ue| ue.recalling().find(is_sent));
    Ok(trigger.or(recalled.map(|bearer| Input::SparesSent { bearer }.into())))
}

/// Makes the first bearer ready whose COUNTs are to start again.
fn restart(drain: &mut Drain<'_>) -> Option<Trigger> {
    let ue = drain.subject.ue().filter(|ue| ue.frozen().is_none() && !ue.is_released())?;
    let (_, bearer) = ue.config().bearer(ue.restarting().next()?)?;
    backlog::make_spares(bearer, drain);
    Some(Input::Halted { bearer: bearer.id }.into())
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
