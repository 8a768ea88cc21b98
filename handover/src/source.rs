//! Data forwarding at the source: the freeze, the hand-back, and the End Markers.

use alloc::vec::Vec;

use baton_ebpf::count::Mark;

use crate::config::{Bearer, Tunnel};
use crate::effect::Effect;
use crate::error::Result;
use crate::event::EventKind;
use crate::keywords::{Direction, RadioFormat, RlcMode, Role};
use crate::pdu::Pdu;
use crate::state::Owed;
use crate::time::Time;
use crate::transition::Transition;
use crate::ue::Ue;
use crate::{egress, pairing, recovery, status};

/// Takes the tunnels that the target has offered.
pub(crate) fn accept(ue: &mut Ue, tunnels: Vec<Tunnel>, not_admitted: Vec<u32>) -> Result<()> {
    let is_late = ue.may_get_tunnels();
    if ue.source()?.is_forwarding() && ue.source()?.handover.tunnels != tunnels && !is_late {
        return Err(ue.conflict("is already being forwarded, so its tunnels cannot change"));
    }
    let outgoing = ue.source_mut()?;
    (outgoing.handover.tunnels, outgoing.not_admitted) = (tunnels, not_admitted);
    if is_late { begin_hand_back(ue) } else { Ok(()) }
}

/// TS 38.300 9.2.3.2.3: the SDUs that the UE has not acknowledged are forwarded first.
fn begin_hand_back(ue: &mut Ue) -> Result<()> {
    let has_sdus = |bearer: &Bearer| {
        bearer.radio.return_teid.is_some()
            || bearer.retains()
            || ue.first_early(bearer.id).is_some()
    };
    let bearers = ue.config.bearers().filter(|(_, bearer)| has_sdus(bearer));
    let forwarded =
        bearers.filter(|(session, own)| egress::numbered(ue, session, own).peer.is_some());
    ue.source_mut()?.handing_back = forwarded.map(|(_, bearer)| bearer.id).collect();
    Ok(())
}

/// TS 36.300 10.1.2.3.2: a UM bearer has no status, so the source delivers what it has of it.
pub(crate) fn give_up_unpreserved_gaps(next: &mut Transition<'_>) -> Result<()> {
    if status::ready_source(next.before)?.frozen.is_some() {
        return Ok(());
    }
    let bearers = next.before.config.bearers().filter(|(_, own)| own.mode == RlcMode::Um);
    recovery::give_up_gaps(next, &Vec::from_iter(bearers.map(|(_, bearer)| bearer.id)));
    Ok(())
}

/// TS 38.300 9.2.3.2.1: stops numbering and delivering, and gives the status transfer.
pub(crate) fn freeze(next: &mut Transition<'_>) -> Result<Pdu> {
    let ue = next.before;
    let outgoing = status::ready_source(ue)?;
    if let Some(status) = &outgoing.frozen {
        return Ok(status.clone());
    }
    let status = status::transfer(next)?;
    begin_hand_back(&mut next.ue)?;
    for (_, bearer) in ue.config.bearers() {
        let radio =
            bearer.radio.endpoint.remote.filter(|_| bearer.radio.format == RadioFormat::Sdu);
        next.ue.owed.extend(radio.map(Owed::end_marker));

        // An SDU that is forwarded from now on takes its HFN from the nearest COUNT of the status.
        let counts = &next.snapshot[&bearer.id];
        let forwarded = ue.bearer_tunnel(Role::Target, Direction::Ul, bearer.id);
        for (teid, count) in [
            (bearer.radio.return_teid, counts.downlink),
            (Some(bearer.radio.endpoint.local_teid), counts.uplink),
            (forwarded.and_then(|tunnel| tunnel.local_teid), counts.uplink),
        ] {
            next.effects.extend(teid.map(|teid| Effect::SetMark(teid, Mark(count.plus(-1)))));
        }
    }
    // Downlink that has come since a marker shows that it was a stray, and not the path switch.
    for (&session, &then) in &outgoing.numbered_at_marker {
        if numbered(next, session) != then {
            next.ue.source_mut()?.core_ended.remove(&session);
        }
    }
    next.ue.resending.clear();
    pairing::dissolve(next);
    let outgoing = next.ue.source_mut()?;
    outgoing.numbered_at_marker.clear();
    outgoing.frozen = Some(status.clone());
    next.announce(EventKind::Frozen { bearers: status.bearers.clone() });
    Ok(status)
}

/// A number that changes whenever a session numbers a downlink SDU.
fn numbered(next: &Transition<'_>, session: u32) -> u32 {
    let bearers = next.before.config.bearers().filter(|(own, _)| own.id == session);
    bearers.map(|(_, bearer)| next.snapshot[&bearer.id].downlink.0).fold(0, u32::wrapping_add)
}

/// Lets a bearer's SDUs without an SN follow those with one. Says whether they were waiting.
pub(crate) fn end_hand_back(next: &mut Transition<'_>, bearer: u32) -> bool {
    let was_waiting = next.ue.outgoing.as_mut().is_some_and(|own| own.handing_back.remove(&bearer));
    if was_waiting {
        next.announce(EventKind::HandedBack { bearer });
    }
    was_waiting
}

/// TS 38.300 9.2.3.2.3: the core's End Marker says that a session's old path is finished. Says
/// whether that is news.
pub(crate) fn take_core_marker(next: &mut Transition<'_>, session: u32, came: Time) -> bool {
    let numbered = numbered(next, session);
    let Some(outgoing) = &mut next.ue.outgoing else { return false };
    if outgoing.frozen.is_none() {
        outgoing.numbered_at_marker.insert(session, numbered);
    }
    let is_news = !outgoing.core_ended.contains_key(&session);
    outgoing.core_ended.entry(session).or_insert(came);
    is_news
}

/// Goes on as if the core had sent an End Marker for each session.
pub(crate) fn assume_core_markers(next: &mut Transition<'_>) {
    let Some(outgoing) = &mut next.ue.outgoing else { return };
    for session in &next.ue.config.sessions {
        outgoing.core_ended.entry(session.id).or_insert(next.now);
    }
}

/// The same at the control plane's request, for a core that sends none.
pub(crate) fn end_forwarding(next: &mut Transition<'_>) -> Result<()> {
    if next.ue.source()?.frozen.is_none() {
        return Err(next.ue.conflict("is not frozen, so there is no forwarding to end"));
    }
    assume_core_markers(next);
    Ok(())
}

/// Stops waiting for anything that another node could still send for forwarding.
pub(crate) fn stop_waiting(next: &mut Transition<'_>) {
    assume_core_markers(next);
    let Ue { config, incoming, outgoing, .. } = &mut next.ue;
    incoming.iter_mut().for_each(|incoming| incoming.give_up_tunnels());
    // What Baton itself has retained is here, and is still forwarded.
    let is_own = |id: &u32| config.bearer(*id).is_some_and(|(_, b)| b.radio.return_teid.is_none());
    outgoing.iter_mut().for_each(|outgoing| outgoing.handing_back.retain(is_own));
}

/// TS 38.300 9.2.3.2.3: ends each of a session's forwarding tunnels with an End Marker.
pub(crate) fn seal(ue: &mut Ue, session: u32) {
    if ue.outgoing.as_mut().is_some_and(|outgoing| outgoing.sealed.insert(session)) {
        let markers = Vec::from_iter(ue.forwarding_ends(session).map(Owed::end_marker));
        ue.owed.extend(markers);
    }
}

/// The same for every session.
pub(crate) fn seal_all(ue: &mut Ue) {
    for session in Vec::from_iter(ue.config.sessions.iter().map(|session| session.id)) {
        seal(ue, session);
    }
}
