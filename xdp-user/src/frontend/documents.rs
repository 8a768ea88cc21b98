//! UE documents, and the requests that name a UE.

use baton_handover::config::Config;
use baton_handover::{Answer, Change, Error, Input, Proposal, Role, Ue};

use crate::controller::{Attempt, Context, Controller, Id};

/// The UE with a name, which must exist.
pub(crate) fn find(controller: &mut Controller, name: &str) -> Attempt<Id> {
    let missing =
        || Error::NotFound(format!("there is no UE {name:?}; `baton ue list` shows them"));
    Ok(controller.find(name)?.ok_or_else(missing)?)
}

/// Gives the UE with a name an input.
pub(crate) fn submit(controller: &mut Controller, name: &str, input: &Input) -> Attempt<Answer> {
    let id = find(controller, name)?;
    controller.submit(id, input)
}

/// Makes a UE what a document describes. A target can be given the source's proposal with that.
pub(crate) fn apply(
    controller: &mut Controller,
    wanted: &Config,
    proposal: Option<&Proposal>,
) -> Attempt<Id> {
    let id = controller.find(&wanted.name)?;
    let known = id.and_then(|id| controller.context(id)).and_then(Context::ue);
    if known.is_some_and(|ue| ue.context().is_some()) {
        let problem = format!("UE {:?} is the gNB-CU-CP's, so no document changes it", wanted.name);
        return Err(Error::Conflict(problem).into());
    }
    // A UE that comes back is a new one, and the old one only finishes its forwarding.
    let is_target = wanted.prepared.as_ref().is_some_and(|handover| handover.role == Role::Target);
    let known = known.filter(|ue| !(is_target && ue.frozen().is_some())).map(Ue::config);
    if known.is_some_and(|known| known.rat != wanted.rat) {
        return Err(Error::field("rat", "it cannot change; release the UE first").into());
    }
    let mut changes = changes(known, wanted);
    changes.extend(proposal.cloned().map(Change::Propose));
    let input = Input::Modify(changes);
    match id.filter(|_| known.is_some()) {
        Some(id) => controller.submit(id, &input).map(|_| id),
        None => controller.create(&Ue::new(wanted.name.clone(), wanted.rat), &input, id),
    }
}

/// The deltas that lead from what is known to what is wanted. A document lists all sessions, in the
/// order in which they are shown, so it replaces them all.
pub(super) fn changes(known: Option<&Config>, wanted: &Config) -> Vec<Change> {
    let mut changes = vec![Change::Secure(wanted.security.as_deref().copied().unwrap_or_default())];
    let known = known.map_or(&[][..], |known| &known.sessions);
    if known != wanted.sessions {
        changes.extend(known.iter().map(|session| Change::RemoveSession(session.id)));
        for session in &wanted.sessions {
            changes.push(Change::AddSession(session.id, session.core));
            changes.push(Change::Exempt(session.id, session.exempt));
            changes.extend(
                session.bearers.iter().map(|own| Change::AddBearer(session.id, own.clone())),
            );
        }
    }
    changes.extend(wanted.prepared.clone().map(Change::Prepare));
    changes
}
