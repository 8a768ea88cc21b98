//! Whether a preparation begins a handover, or adds to the one that is under way.

use alloc::boxed::Box;

use crate::config::Handover;
use crate::error::Result;
use crate::state::{Incoming, Outgoing};
use crate::ue::Ue;

/// Prepares this host as the target.
pub(crate) fn incoming(ue: &mut Ue, given: Handover) -> Result<()> {
    if ue.outgoing().is_some_and(Outgoing::is_forwarding) {
        return Err(
            ue.conflict("is being forwarded to another node; freeze it or cancel that first")
        );
    }
    ue.outgoing = None;
    match ue.incoming.as_deref_mut() {
        Some(incoming) if continues(&incoming.handover, &given) && !is_retry(incoming, &given) => {
            amend(&mut incoming.handover, given);
            let tunnels = &incoming.handover.tunnels;
            incoming
                .ended
                .retain(|teid, _| tunnels.iter().any(|own| own.local_teid == Some(*teid)));
            incoming.lingering.retain(|teid, _| incoming.ended.contains_key(teid));
        }
        _ => ue.incoming = Some(Box::new(Incoming::new(given))),
    }
    Ok(())
}

/// Prepares this host as the source.
pub(crate) fn outgoing(ue: &mut Ue, given: Handover) -> Result<()> {
    let is_other = |own: &Handover| {
        !continues(own, &given) || !given.tunnels.is_empty() && given.tunnels != own.tunnels
    };
    if ue.outgoing().is_some_and(|own| own.is_forwarding() && is_other(&own.handover)) {
        let problem = "is already being forwarded, to other tunnels; cancel that handover first";
        return Err(ue.conflict(problem));
    }
    match ue.outgoing.as_deref_mut() {
        Some(own) if continues(&own.handover, &given) => amend(&mut own.handover, given),
        _ => ue.outgoing = Some(Box::new(Outgoing::new(given))),
    }
    Ok(())
}

/// Whether a preparation is about the handover that an earlier one began.
fn continues(earlier: &Handover, given: &Handover) -> bool {
    let same_peer = earlier.peer.zip(given.peer).is_none_or(|(earlier, peer)| earlier == peer);
    let same_ue = earlier.ue_ids.is_empty()
        || given.ue_ids.is_empty()
        || earlier.ue_ids.agrees_with(&given.ue_ids);
    earlier.protocol == given.protocol && same_peer && same_ue
}

/// Whether one with the same ids begins anew: the handover has finished, and it has other tunnels.
fn is_retry(incoming: &Incoming, given: &Handover) -> bool {
    let (old, new) = (&incoming.handover.tunnels, &given.tunnels);
    incoming.finished && !old.is_empty() && !new.is_empty() && old != new
}

/// Whether a handover has finished, and all its tunnels have ended.
pub(crate) fn is_over(incoming: &Incoming) -> bool {
    let mut teids = incoming.handover.tunnels.iter().filter_map(|tunnel| tunnel.local_teid);
    incoming.finished && teids.all(|teid| incoming.ended.contains_key(&teid))
}

/// Takes a newer preparation, and keeps what it is silent on and signalling has told.
fn amend(known: &mut Handover, mut given: Handover) {
    known.ue_ids.merge(&given.ue_ids);
    given.ue_ids = known.ue_ids;
    given.peer = given.peer.or(known.peer);
    given.full_config |= known.full_config;
    given.early |= known.early;
    if given.tunnels.is_empty() {
        given.tunnels = core::mem::take(&mut known.tunnels);
    }
    *known = given;
}
