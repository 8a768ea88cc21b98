//! PDCP re-establishment, data recovery, suspension and resumption (TS 38.323 5.1.2, 5.1.4, 5.5).
//!
//! COUNTs start again in two steps. The bearer is halted, with any new keys, and only once that is
//! stored are they set. So no crash leaves COUNT 0 with the old keys.

use alloc::vec::Vec;

use baton_ebpf::count::Count;
use baton_signalling::Bitmap;

use crate::effect::Effect;
use crate::error::Result;
use crate::event::EventKind;
use crate::keywords::{Direction, RlcMode};
use crate::report::Report;
use crate::security;
use crate::state::Owed;
use crate::transition::Transition;

/// 5.1.2: an AM bearer keeps its COUNTs, and a UM bearer starts them again.
pub(crate) fn reestablish(next: &mut Transition<'_>, id: u32) -> Result<()> {
    match next.ue.config.bearer(id).ok_or_else(|| next.ue.lacks("bearer", id))?.1.mode {
        RlcMode::Am => recover(next, id),
        RlcMode::Um => restart(next, id),
    }
    Ok(())
}

/// 5.5: what the DU has not delivered is sent again, after a status report if the bearer has those.
pub(crate) fn recover(next: &mut Transition<'_>, id: u32) {
    let (ue, Some(own)) = (&mut next.ue, next.snapshot.get(&id)) else { return };
    let Some((_, bearer)) = ue.config.bearer(id).filter(|(_, bearer)| bearer.retains()) else {
        return;
    };
    if ue.restarting.contains(&id) || ue.awaits_status(bearer) {
        return;
    }
    if bearer.status_report {
        let mut ahead = Vec::from_iter(own.received.iter().map(|sdu| sdu.since(own.uplink) as u32));
        ahead.sort_unstable();
        let report = Report { missing: own.uplink, received: Bitmap::from_positions(ahead) };
        let report = hex::encode(report.encode(ue.config.rat, bearer.sn_length(Direction::Ul)));
        ue.owed.push(Owed::Recovery { bearer: id, report });
    }
    ue.recovered = Some(next.now);
    ue.resending.insert(id);
    next.effects.push(Effect::Resend(id));
}

/// Halts a bearer whose COUNTs are to start again. What its DU has not delivered gets new ones.
pub(crate) fn restart(next: &mut Transition<'_>, id: u32) {
    security::spend(next, id);
    next.ue.resending.remove(&id);
    next.ue.restarting.insert(id);
    if next.ue.config.bearer(id).is_some_and(|(_, bearer)| bearer.retains()) {
        next.ue.recalling.insert(id);
    }
}

/// Sets the COUNTs of a halted bearer, which retains nothing any more.
pub(crate) fn finish_restart(next: &mut Transition<'_>, id: u32) {
    next.ue.restarting.remove(&id);
    let bearers = next.ue.config.sessions.iter_mut().flat_map(|session| &mut session.bearers);
    bearers.filter(|own| own.id == id).for_each(|own| (own.dl_count, own.ul_count) = (0, 0));
    next.effects.push(Effect::Forget(id));
    next.effects
        .extend([Direction::Dl, Direction::Ul].map(|way| Effect::SetCount(id, way, Count(0))));
}

/// 5.1.4: downlink waits, and all COUNTs start again when the UE resumes.
pub(crate) fn suspend(next: &mut Transition<'_>) {
    if next.ue.suspended.is_none() {
        next.ue.suspended = Some(false);
        // Nothing that a handover still brings has a meaning under the new COUNTs.
        next.ue.incoming = None;
        let ids = Vec::from_iter(next.ue.config.bearers().map(|(_, bearer)| bearer.id));
        ids.into_iter().for_each(|id| restart(next, id));
        next.announce(EventKind::Suspended);
    }
}

pub(crate) fn resume(next: &mut Transition<'_>) {
    if next.ue.suspended.take().is_some() {
        next.announce(EventKind::Reactivated);
    }
}

/// TS 38.401 8.9.6.2: the control plane hears of the first downlink for a suspended UE, or of the
/// first after it has had the earlier discarded.
pub(crate) fn set_announced(next: &mut Transition<'_>, is_announced: bool) {
    if let Some(announced) = &mut next.ue.suspended {
        *announced = is_announced;
        match is_announced {
            true => next.announce(EventKind::DownlinkWaiting),
            false => next.effects.push(Effect::DiscardDownlink),
        }
    }
}

/// 5.1.2 to 5.1.4: the uplink that waits behind gaps is delivered before its COUNTs lose their
/// meaning.
pub(crate) fn give_up_gaps(next: &mut Transition<'_>, ids: &[u32]) {
    for (_, bearer) in next.before.config.bearers().filter(|(_, own)| ids.contains(&own.id)) {
        let end = next.snapshot[&bearer.id].uplink.plus(1 << bearer.sn_length(Direction::Ul).0);
        next.effects.push(Effect::GiveUpGaps(bearer.id, end));
    }
}
