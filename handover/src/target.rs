//! Data forwarding at the target: where numbering starts, and how its waits end.

use baton_ebpf::count::{Count, Mark};

use crate::effect::Effect;
use crate::keywords::Direction;
use crate::state::{Ending, Owed};
use crate::time::Time;
use crate::transition::Transition;
use crate::ue::Ue;
use crate::{plan, remap, security};

/// Gives their first COUNTs to the bearers and the forwarding tunnels that an input has started.
pub(crate) fn start_counts(next: &mut Transition<'_>) {
    let (before, ue) = (next.before, &next.ue);
    for (_, bearer) in ue.config.bearers() {
        let (downlink, uplink) = match before.config.bearer(bearer.id) {
            // TS 38.300 9.2.3.2.2: under Full Configuration numbering restarts, with no status.
            None if ue.is_reconfigured() => (0, 0),
            Some((session, old)) if ue.is_reconfigured() && before.awaits_status(old) => {
                (security::first_unused(next, session, old).unwrap_or(0), 0)
            }
            None => (bearer.dl_count, bearer.ul_count),
            Some(_) => continue,
        };
        next.effects.push(Effect::SetCount(bearer.id, Direction::Dl, Count(downlink)));
        next.effects.push(Effect::SetCount(bearer.id, Direction::Ul, Count(uplink)));
    }
    // A tunnel that had ended starts a new handover with no memory of the last.
    let ended = before.incoming().into_iter().flat_map(|incoming| incoming.ended.keys());
    let reopened = ended.filter(|teid| ue.ending(**teid).is_none());
    next.effects.extend(reopened.map(|teid| Effect::SetMark(*teid, Mark::NONE)));
}

/// TS 38.300 9.2.3.2.3: after a tunnel's End Marker, the core's packets of its flows may follow.
/// Says whether the marker is news.
pub(crate) fn take_marker(ue: &mut Ue, teid: u32, qfi: Option<u8>, came: Time) -> bool {
    // TS 38.300 9.3.3.2: a marker with a QFI may speak for only some of a session tunnel's flows.
    // It ends the wait of all, but what the others still bring is delivered.
    let is_flow = |lane: &&plan::LanePlan| lane.key.teid() == teid && lane.key.qfi().is_some();
    let is_partial = qfi.is_some() && plan::lanes(ue).iter().filter(is_flow).count() > 1;
    let ending = if is_partial { Ending::GivenUp } else { Ending::Marker };
    let is_news = ue.ending(teid).is_none_or(|known| known != ending && !is_partial);
    if is_news {
        end_tunnel(ue, teid, ending, came);
    }
    is_news
}

/// Stops waiting for a tunnel.
pub(crate) fn end_tunnel(ue: &mut Ue, teid: u32, ending: Ending, now: Time) {
    if let Some(incoming) = &mut ue.incoming {
        incoming.ended.insert(teid, ending);
        incoming.lingering.extend((ending == Ending::Marker).then_some((teid, now)));
    }
    remap::retire(ue);
}

/// TS 38.401 8.2.1.1: lets downlink go to a bearer's DU, and before it the PDCP status report.
pub(crate) fn stop_awaiting_du(ue: &mut Ue, bearer: u32) {
    if let Some(known) = ue.incoming.as_mut().map(|incoming| incoming.bearer_mut(bearer)) {
        known.du_ready = true;
        ue.owed.extend(known.status_report.as_ref().map(|_| Owed::StatusReport { bearer }));
    }
}
