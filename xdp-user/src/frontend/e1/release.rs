//! Letting bearer contexts go (TS 37.483 8.2.1 and 8.3.4).

use baton_handover::config::Arranger;
use baton_handover::{Input, Role, Ue};

use super::contexts;
use crate::controller::{Attempt, Controller, Undone};
use crate::host::clock::Busy;

/// How many are released in one try, so that held packets get their turn.
const BATCH: usize = 256;

/// Whether a UE is paired with a neighbour, and has no bearer whose status has to be asked for.
pub(crate) fn leaves_without_status(ue: &Ue) -> bool {
    ue.handover(Role::Source).is_some_and(|own| own.arranger == Arranger::Neighbours)
        && !ue.config().has_am_bearer()
}

/// Releases the bearer context with an E1AP id, if there is one. Its forwarding runs to its end.
pub(super) fn one(controller: &mut Controller, id: u32) -> Attempt<()> {
    let Some((context, ue)) = contexts::find(controller, id)? else { return Ok(()) };
    if leaves_without_status(&ue) {
        // A refusal costs only the forwarding.
        if let Err(Undone::Busy(busy)) = controller.freeze(context) {
            return Err(busy.into());
        }
    } else if ue.frozen().is_none() && !contexts::is_only_expected(&ue) {
        let bearers = ue.config().bearers().map(|(_, bearer)| bearer.id);
        controller.submit(context, &Input::GiveUpGaps(bearers.collect()))?;
    }
    controller.submit(context, &Input::Release { at_once: false }).map(drop)
}

/// Releases those that are meant.
pub(crate) fn several(controller: &mut Controller, is_meant: impl Fn(u32) -> bool) -> Attempt<()> {
    let meant = contexts::all(controller).filter(|(id, _)| is_meant(*id));
    let batch = Vec::from_iter(meant.take(BATCH));
    // All wait for the kernel together.
    let mut busy = (batch.len() == BATCH).then_some(Busy { until: 0 });
    for (id, _) in batch {
        match one(controller, id) {
            Err(Undone::Busy(pause)) => busy = Some(pause),
            result => result?,
        }
    }
    busy.map_or(Ok(()), |busy| Err(busy.into()))
}
