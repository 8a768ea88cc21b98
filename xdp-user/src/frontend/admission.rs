//! Giving ends to the tunnels that a target decides on.

use std::net::IpAddr;

use baton_handover::config::{Config, Peer, Remote, Tunnel};
use baton_handover::{Error, Proposal, Role, admission};

use super::documents;
use crate::controller::{Attempt, Controller};
use crate::model::Admission;

/// Decides on a proposal, and installs the UE with the tunnels that follow from it. The source is
/// to forward to `address`, or else to the one from which this host would send to it.
pub(crate) fn admit(
    controller: &mut Controller,
    wanted: &Config,
    proposal: &Proposal,
    lossless: bool,
    address: Option<IpAddr>,
) -> Attempt<Admission> {
    let (mut config, decision) = (wanted.clone(), admission::decide(wanted, proposal, lossless));
    let source = config.prepared.as_ref().and_then(|handover| handover.peer);
    let core = config.sessions.iter().find_map(|session| session.core.remote);
    let toward =
        source.map(|source| Peer::new(source, None, None)).or(core.map(|core| core.peer()));
    let address = match (address, toward) {
        (Some(address), _) => Ok(address),
        (None, Some(peer)) => controller.tables().paths.source_toward(peer),
        (None, None) => Err("no peer is known".into()),
    };
    let address = address.map_err(|cause| {
        Error::field("address", format_args!("give the one to forward to, since {cause}"))
    })?;

    let (earlier, mut own, mut offered) =
        (earlier_tunnels(controller, &config), Vec::new(), Vec::new());
    for tunnel in decision.tunnels {
        let known = earlier.iter().find(|earlier| earlier.purpose() == tunnel.purpose());
        let teid = known
            .and_then(|known| known.local_teid)
            .unwrap_or_else(|| new_teid(controller, &config));
        own.push(Tunnel { local_teid: Some(teid), ..tunnel.clone() });
        let remote = Some(Remote { address, port: None, teid, local: None });
        offered.push((&Tunnel { remote, ..tunnel }).into());
    }
    config.prepared.iter_mut().for_each(|handover| handover.tunnels = own.clone());
    documents::apply(controller, &config, Some(proposal))?;
    Ok(Admission {
        sessions: decision.sessions,
        not_admitted: decision.not_admitted,
        tunnels: offered,
    })
}

/// The tunnels that the same handover has been given before. Asked again, a target gives those.
fn earlier_tunnels(controller: &Controller, config: &Config) -> Vec<Tunnel> {
    let id = controller.registry().ues().get(&config.name);
    let ue = id.and_then(|id| controller.context(*id)?.ue()).filter(|ue| ue.frozen().is_none());
    let handovers = ue.and_then(|ue| ue.handover(Role::Target)).zip(config.prepared.as_ref());
    let same = handovers.filter(|(known, given)| known.ue_ids == given.ue_ids);
    same.map(|(known, _)| known.tunnels.clone()).unwrap_or_default()
}

/// A TEID that neither this host nor the UE's own document has.
fn new_teid(controller: &mut Controller, config: &Config) -> u32 {
    let own = config.bearers().flat_map(|(session, bearer)| {
        let radio = bearer.radio;
        [Some(session.core.local_teid), Some(radio.endpoint.local_teid), radio.return_teid]
    });
    let own = Vec::from_iter(own.flatten());
    std::iter::repeat_with(|| controller.new_teid())
        .find(|teid| !own.contains(teid))
        .unwrap_or_default()
}
