//! The source's side: finding the UE that a target asks for, offering it, and taking the tunnels.

use baton_handover::config::{Arranger, Handover};
use baton_handover::{Change, FlowMapping, Input, ProposedSession, Role, Time, Ue, admission};
use baton_handover::{Error, Result};
use baton_signalling::{Bearer, Body, Endpoint, Resources, Session, UeIds};

use super::note::{Format, Note, Pair, Uplink, Xnap};
use crate::controller::Controller;
use crate::frontend::e1::{Site, contexts, release};

/// Whether a UE could be on its way to a neighbour, with nobody yet forwarding for it.
fn may_leave(ue: &Ue) -> bool {
    let is_free = ue.outgoing().is_none_or(|own| match own.frozen {
        Some(_) => ue.may_get_tunnels() && own.core_ended.is_empty(),
        // A later target takes the place of an earlier one, whose release may be late.
        None => {
            own.handover.tunnels.is_empty()
                || own.handover.arranger == Arranger::Neighbours && own.early.is_none()
        }
    });
    is_free && !ue.is_suspended() && !contexts::is_only_expected(ue)
}

/// Those of some tunnels that a UE has.
fn shared(ue: &Ue, uplinks: &[Uplink]) -> Vec<Uplink> {
    Uplink::all(ue.config()).into_iter().filter(|own| uplinks.contains(own)).collect()
}

/// Answers the query of a target, whose context has an age. An older context is never its target.
pub(super) fn answer(
    controller: &Controller,
    target: u32,
    age: Time,
    uplinks: &[Uplink],
) -> Result<Note> {
    let senders =
        uplinks.iter().flat_map(|own| controller.registry().sending_to(own.address, own.teid));
    let mut senders = Vec::from_iter(senders);
    senders.sort_unstable();
    senders.dedup();
    let now = controller.tables().ledger.now();
    let matches = senders.into_iter().filter_map(|context| {
        let ue = contexts::get(controller, context).filter(|ue| may_leave(ue))?;
        let (own, shared) = (ue.context()?, shared(ue, uplinks));
        (now - own.since > age && !shared.is_empty()).then_some((own.id, ue, shared))
    });
    Ok(match &Vec::from_iter(matches)[..] {
        [] => Note::NoMatch { target },
        [(id, ue, shared)] => {
            let proposed = admission::propose(ue.config()).sessions;
            let sessions = Vec::from_iter(proposed.iter().filter_map(|own| {
                session(own, shared.iter().find(|uplink| uplink.session == own.id)?)
            }));
            if sessions.is_empty() {
                return Ok(Note::NoMatch { target });
            }
            let ids = UeIds { source: Some((*id).into()), ..UeIds::default() };
            let formats = ue.config().bearers().map(|(_, bearer)| Format::of(bearer)).collect();
            Note::Offer {
                target,
                request: Xnap::new(ids, Body::Request(sessions.into()))?,
                formats,
            }
        }
        _ => Note::Ambiguous { target },
    })
}

/// A session as a Handover Request has it, unless it has no downlink to forward.
fn session(proposed: &ProposedSession, uplink: &Uplink) -> Option<Session> {
    let bearer = |drb: &FlowMapping| {
        let only = |own: &[u8], other: &[u8]| {
            Vec::from_iter(own.iter().copied().filter(|qfi| !other.contains(qfi)))
        };
        let (dl_only_qos_flows, ul_only_qos_flows) =
            (only(&drb.qfis, drb.uplink()), only(drb.uplink(), &drb.qfis));
        let qos_flows = [&drb.qfis[..], &ul_only_qos_flows].concat();
        Bearer { qos_flows, dl_only_qos_flows, ul_only_qos_flows, ..Bearer::new(drb.id as u8) }
    };
    let bearers =
        Vec::from_iter(proposed.bearers.iter().map(bearer).filter(|own| !own.qos_flows.is_empty()));
    let mut qos_flows = Vec::from_iter(bearers.iter().flat_map(|own| &own.qos_flows).copied());
    qos_flows.sort_unstable();
    qos_flows.dedup();
    (!proposed.dl_qfis.is_empty()).then(|| Session {
        id: proposed.id as u8,
        uplink: Some(Endpoint::new(uplink.address, uplink.teid)),
        qos_flows,
        forwarded_qos_flows: proposed.dl_qfis.clone(),
        ul_proposed_qos_flows: proposed.ul_qfis.clone(),
        bearers,
        ..Session::default()
    })
}

/// The input with which a UE takes a target's tunnels, unless it has moved on since its offer.
pub(super) fn accept(
    site: &Site,
    ue: &Ue,
    pair: Pair,
    tunnels: Resources,
    uplinks: &[Uplink],
) -> Result<Input> {
    if !may_leave(ue) || shared(ue, uplinks).is_empty() {
        return Err(Error::Conflict(format!("UE {:?} can no longer be paired", ue.name())));
    }
    // A UE that is frozen already goes on with that handover.
    let ids = ue.frozen().map_or(pair.ids(), |own| own.handover.ue_ids);
    let peer = Some(pair.neighbour);
    Ok(Input::Modify(vec![
        Change::Prepare(Handover {
            peer,
            ..site.handover(Role::Source, Arranger::Neighbours, ids)
        }),
        Change::Identify(Role::Source, pair.ids(), peer),
        Change::Answer(Role::Source, tunnels),
    ]))
}

/// Whether a paired UE has to be frozen without its gNB-CU-CP's word: it is at the target, or it
/// will never be asked for a status and shows a sign of leaving.
pub(super) fn is_leaving(ue: &Ue) -> bool {
    ue.outgoing().filter(|own| own.frozen.is_none()).is_some_and(|own| {
        let is_stopped = ue.config().bearers().any(|(_, bearer)| bearer.stopped);
        own.succeeded
            || release::leaves_without_status(ue) && (is_stopped || !own.core_ended.is_empty())
    })
}
