//! A handover that two neighbours have prepared, at its target.
//!
//! All that they know is that both have the same tunnel to the UPF. That is also so for a UE that
//! connects anew while its old context lingers. So nothing waits until there is a sign of a
//! handover: a status from either side, forwarded data, or uplink that does not begin at 0.

use baton_ebpf::count::Sn;
use baton_signalling::BearerStatus;

use crate::config::Arranger;
use crate::error::Result;
use crate::event::EventKind;
use crate::keywords::Direction;
use crate::state::Incoming;
use crate::status;
use crate::transition::Transition;

/// What the first packet of a tentative handover is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FirstPacket {
    /// One that the source has forwarded.
    Forwarded,
    /// Uplink with an SN.
    Uplink(Sn),
    /// Downlink from the core.
    Downlink,
}

/// Takes the first packet of a tentative handover. On an AM bearer, a UE that has moved goes on
/// with its SNs, and gets no downlink from the core before its status. A UE with no AM bearer may
/// have moved whatever comes, and waits for nothing.
pub(crate) fn take_first_packet(next: &mut Transition<'_>, first: FirstPacket) -> Result<()> {
    let has_status = next.ue.config.has_am_bearer();
    if has_status && matches!(first, FirstPacket::Downlink | FirstPacket::Uplink(Sn(0))) {
        dissolve(next);
        next.announce(EventKind::Unpaired { reason: "new_ue".into() });
        return Ok(());
    }
    next.ue.target_mut()?.tentative = false;
    if !has_status && first != FirstPacket::Forwarded {
        give_up(next);
        next.ue.target_mut()?.arrive(next.now);
    }
    Ok(())
}

/// Waits for nothing more from the neighbour. What it still forwards is delivered.
pub(crate) fn give_up(next: &mut Transition<'_>) {
    dissolve(next);
    next.ue.incoming.iter_mut().for_each(|incoming| incoming.give_up_tunnels());
}

/// Forgets a handover that is still tentative.
pub(crate) fn dissolve(next: &mut Transition<'_>) {
    if next.ue.incoming.take_if(|incoming| incoming.tentative).is_some() {
        next.ue.config.prepared = None;
        next.ue.remaps.clear();
    }
}

/// Takes the neighbour's own status, for the receive status that a gNB-CU-CP does not relay. The
/// COUNTs stay the gNB-CU-CP's to give.
pub(crate) fn take_status(next: &mut Transition<'_>, statuses: &[BearerStatus]) -> Result<()> {
    let incoming = next.ue.target_mut()?;
    incoming.tentative = false;
    for (_, bearer) in next.before.config.bearers() {
        let known = incoming.bearer_mut(bearer.id);
        if let Some(status) = statuses.iter().find(|own| Some(own.id.into()) == known.source_id) {
            let uplink = status.uplink(bearer.sn_length(Direction::Ul).0);
            let uplink = uplink.map_err(status::wrong_sn_length(bearer))?;
            known.source_uplink = Some((uplink.count.value, uplink.received.positions().collect()));
        }
    }
    Ok(())
}

/// Announces that an input has shown the UE to be here, which the neighbour has to hear.
pub(crate) fn announce_arrival(next: &mut Transition<'_>) {
    let is_paired = |own: &Incoming| own.handover.arranger == Arranger::Neighbours;
    if next.before.awaits_arrival()
        && next.ue.incoming().is_some_and(|own| is_paired(own) && own.heard.is_some())
    {
        next.announce(EventKind::Arrived);
    }
}
