//! A handover that two neighbours have prepared, at its target.
//!
//! All that they know is that both have the same tunnel to the UPF. That is also so for a UE that
//! connects anew while its old context lingers. So nothing waits until there is a sign of a
//! handover: a status from either side, or forwarded data.

use baton_signalling::BearerStatus;

use crate::config::Arranger;
use crate::error::Result;
use crate::event::EventKind;
use crate::keywords::{Direction, RlcMode};
use crate::state::{Ending, Incoming};
use crate::status;
use crate::transition::Transition;

/// Takes the first packet of a tentative handover. One that is not forwarded shows that the UE is
/// here with no status. Only a UE with no AM bearer can have moved so, and it waits for nothing.
pub(crate) fn take_first_packet(next: &mut Transition<'_>, is_forwarded: bool) -> Result<()> {
    if !is_forwarded && next.ue.config.bearers().any(|(_, bearer)| bearer.mode == RlcMode::Am) {
        dissolve(next);
        next.announce(EventKind::Unpaired { reason: "new_ue".into() });
        return Ok(());
    }
    let incoming = next.ue.target_mut()?;
    incoming.tentative = false;
    if !is_forwarded {
        let teids = incoming.handover.tunnels.iter().filter_map(|tunnel| tunnel.local_teid);
        incoming.ended.extend(teids.map(|teid| (teid, Ending::GivenUp)));
        incoming.arrive(next.now);
    }
    Ok(())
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
