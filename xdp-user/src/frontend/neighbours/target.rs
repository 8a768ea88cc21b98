//! The target's side: admitting the UE that a source offers, and telling that source the tunnels.

use std::net::IpAddr;

use baton_handover::config::{Arranger, Config, Handover};
use baton_handover::{
    Change, Direction, Error, FlowMapping, Input, Proposal, Result, Role, Ue, admission,
};
use baton_signalling::{Bearer, Body, Endpoint, Session};

use super::note::{Format, Note, Pair, Uplink, Xnap};
use crate::controller::{Controller, Id};
use crate::frontend::e1::Site;
use crate::frontend::learning;

/// A source's offer.
#[derive(Clone, Debug)]
pub(super) struct Offer {
    pub(super) pair: Pair,
    proposal: Proposal,
    formats: Vec<Format>,
}

impl Offer {
    pub(super) fn read(
        neighbour: IpAddr,
        target: u32,
        request: &Xnap,
        formats: Vec<Format>,
    ) -> Result<Self> {
        let message = request.message()?;
        let (Body::Request(resources), Some(source)) = (&message.body, message.ue_ids.source)
        else {
            return Err(Error::Invalid(format!("an offer has a {}", message.name)));
        };
        let pair = Pair { neighbour, source: source as u32, target };
        Ok(Self { pair, proposal: learning::proposal(resources), formats })
    }

    /// The proposal in the target's DRB ids, and each of those with the source's. A target may number
    /// its DRBs afresh, so they are matched by their flows, and only otherwise by their ids.
    fn translate(&self, config: &Config) -> (Proposal, Vec<(u32, u32)>) {
        let (mut proposal, mut ids) = (self.proposal.clone(), Vec::new());
        for session in &mut proposal.sessions {
            let own = config.session(session.id).map_or(&[][..], |own| &own.bearers);
            let mut unmatched = std::mem::take(&mut session.bearers);
            for by_flows in [true, false] {
                unmatched.retain(|source| {
                    let format = self.formats.iter().find(|format| format.drb == source.id);
                    let bearer = own.iter().find(|own| {
                        let has_flows = own.qfis.len() == source.qfis.len()
                            && own.qfis.iter().all(|qfi| source.qfis.contains(qfi));
                        let is_taken = ids.iter().any(|(id, _)| *id == own.id);
                        let is_it = if by_flows { has_flows } else { own.id == source.id };
                        is_it && !is_taken && format.is_some_and(|format| format.fits(own))
                    });
                    ids.extend(bearer.map(|own| (own.id, source.id)));
                    session
                        .bearers
                        .extend(bearer.map(|own| FlowMapping { id: own.id, ..source.clone() }));
                    bearer.is_none()
                });
            }
        }
        (proposal, ids)
    }

    /// The input that admits it, unless there is nothing to forward.
    pub(super) fn admit(
        &self,
        site: &Site,
        ue: &Ue,
        mut new_teid: impl FnMut() -> u32,
    ) -> Option<Input> {
        let (proposal, ids) = self.translate(ue.config());
        let full_config = ue.context()?.discards_sns;
        let mut tunnels = admission::decide(ue.config(), &proposal, !full_config).tunnels;
        tunnels.iter().find(|tunnel| tunnel.direction == Direction::Dl)?;
        tunnels.iter_mut().for_each(|tunnel| tunnel.local_teid = Some(new_teid()));
        let handover = site.handover(Role::Target, Arranger::Neighbours, self.pair.ids());
        let handover =
            Handover { peer: Some(self.pair.neighbour), full_config, tunnels, ..handover };
        let mut changes = vec![Change::Prepare(handover), Change::Propose(proposal)];
        changes.extend(ids.into_iter().map(|(own, source)| Change::SourceId(own, source)));
        Some(Input::Modify(changes))
    }
}

/// Whether forwarded data could still go first: nothing shows that the UE is being served here.
pub(super) fn is_untouched(controller: &Controller, context: Id, ue: &Ue) -> bool {
    let subject = controller.context(context).and_then(|own| own.subject.as_ref());
    let count = |index: &u32, way| controller.tables().bearers.count(*index, way).0;
    let is_idle = |(id, index): (&u32, &u32)| {
        let first = ue.incoming_bearer(*id).and_then(|known| known.numbers_from);
        count(index, Direction::Dl) == first.unwrap_or(0)
            && (ue.awaits_arrival() || count(index, Direction::Ul) == 0)
    };
    ue.outgoing().is_none()
        && !ue.is_suspended()
        && subject.is_some_and(|own| own.indexes().iter().all(is_idle))
}

/// The note that gives the source the tunnels, under its own DRB ids.
pub(super) fn acknowledge(site: &Site, ue: &Ue, pair: Pair, is_repeated: bool) -> Result<Note> {
    let tunnels = ue.handover(Role::Target).map_or(&[][..], |own| &own.tunnels);
    let ends = |bearer, session| {
        [Direction::Dl, Direction::Ul].map(|way| {
            let own = tunnels.iter().find(|own| own.purpose() == (way, bearer, session));
            Some(Endpoint::new(site.ng_u, own?.local_teid?))
        })
    };
    let sessions = ue.config().sessions.iter().filter_map(|session| {
        let downlink = tunnels.iter().filter(|own| own.direction == Direction::Dl);
        let flows = downlink
            .filter_map(|own| ue.config().flows_of(own))
            .filter(|(own, _)| own.id == session.id);
        let flows = Vec::from_iter(flows.flat_map(|(_, qfis)| qfis).copied());
        let bearers = session.bearers.iter().filter_map(|own| {
            let [dl_forwarding, ul_forwarding] = ends(Some(own.id), None);
            let id = ue.incoming_bearer(own.id)?.source_id? as u8;
            dl_forwarding.or(ul_forwarding).map(|_| Bearer {
                dl_forwarding,
                ul_forwarding,
                ..Bearer::new(id)
            })
        });
        let [dl_forwarding, ul_forwarding] = ends(None, Some(session.id));
        (!flows.is_empty()).then(|| Session {
            id: session.id as u8,
            qos_flows: flows.clone(),
            forwarded_qos_flows: flows,
            dl_forwarding,
            ul_forwarding,
            bearers: bearers.collect(),
            ..Session::default()
        })
    });
    let acknowledge = Xnap::new(pair.ids(), Body::Acknowledge(Vec::from_iter(sessions).into()))?;
    Ok(Note::Admit { acknowledge, uplinks: Uplink::all(ue.config()), is_repeated })
}
