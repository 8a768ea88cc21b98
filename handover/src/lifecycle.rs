//! How a handover ends: by itself, by a cancel, or by the UE's release.

use alloc::vec::Vec;

use crate::effect::Effect;
use crate::error::Result;
use crate::event::{EventKind, Finish};
use crate::keywords::{Direction, Role};
use crate::source;
use crate::state::{Outgoing, StatusState};
use crate::transition::Transition;
use crate::ue::Ue;

/// Finishes the handovers that have nothing left to wait for.
pub(crate) fn conclude(next: &mut Transition<'_>) {
    let ue = &mut next.ue;
    if ue.is_released() && ue.frozen().is_none() {
        return;
    }
    if has_all_it_waits_for(ue)
        && let Some(incoming) = &mut ue.incoming
    {
        incoming.finished = true;
        next.effects.extend(incoming.finish().map(|finish| Effect::Finished(Role::Target, finish)));
    }
    if let Some(outgoing) = ue.outgoing.as_mut().filter(|own| own.frozen.is_some() && !own.finished)
        && ue.config.sessions.iter().all(|session| outgoing.sealed.contains(&session.id))
    {
        outgoing.finished = true;
        next.effects.push(Effect::Finished(Role::Source, Finish::Completed));
    }
}

/// Whether an incoming handover is unfinished, but has its status and all its downlink.
fn has_all_it_waits_for(ue: &Ue) -> bool {
    ue.incoming().is_some_and(|incoming| {
        let has_begun = incoming.status != StatusState::Awaited
            || incoming.copies_released
            || !incoming.ended.is_empty();
        let mut tunnels = ue.tunnels(Role::Target, Direction::Dl);
        !incoming.finished
            && has_begun
            && !ue.config.bearers().any(|(_, bearer)| ue.awaits_status(bearer))
            && tunnels.all(|(tunnel, ..)| ue.still_open(tunnel).is_none())
    })
}

/// TS 38.300 9.2.3.2.1: forwarding that has begun goes on after the release.
pub(crate) fn release(next: &mut Transition<'_>, at_once: bool) {
    let_go(next);
    if at_once {
        source::stop_waiting(next);
    }
    next.announce(EventKind::Released);
    if next.ue.frozen().is_none() {
        let target =
            next.ue.incoming().filter(|own| !own.finished && !own.tentative).map(|_| Role::Target);
        let roles = target.into_iter().chain(next.ue.outgoing().map(|_| Role::Source));
        next.effects.extend(roles.map(|role| Effect::Finished(role, Finish::Released)));
    }
}

fn let_go(next: &mut Transition<'_>) {
    next.ue.released = Some(next.now);
    if next.ue.frozen().is_none() {
        source::seal_all(&mut next.ue);
    }
}

/// TS 38.423 8.2.3: a source goes on serving the UE, and a target forgets it.
pub(crate) fn cancel(next: &mut Transition<'_>, role: Option<Role>) -> Result<()> {
    let before = next.before;
    let role = role.or(before.config.prepared.as_ref().map(|handover| handover.role));
    match role.filter(|role| before.handover(*role).is_some()) {
        None => return Err(before.conflict("has no handover to cancel")),
        Some(Role::Target) => {
            let_go(next);
            if !before.target()?.finished {
                next.effects.push(Effect::Finished(Role::Target, Finish::Cancelled));
            }
            next.announce(EventKind::Released);
        }
        Some(Role::Source) => {
            if before.may_stay() {
                let ids = before.config.bearers().map(|(_, bearer)| bearer.id);
                next.ue.recalling.extend(ids.filter(|id| before.first_early(*id).is_none()));
            }
            if before.outgoing().is_some_and(Outgoing::is_forwarding) {
                source::seal_all(&mut next.ue);
            }
            (next.ue.outgoing, next.ue.config.prepared) = (None, None);
            if !before.source()?.finished {
                next.effects.push(Effect::Finished(Role::Source, Finish::Cancelled));
            }
            if before.frozen().is_some() {
                let bearers = before.config.bearers().map(|(_, bearer)| next.counts(bearer));
                next.announce(EventKind::Resumed { bearers: Vec::from_iter(bearers) });
            }
        }
    }
    Ok(())
}
