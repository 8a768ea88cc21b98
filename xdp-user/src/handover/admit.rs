//! The source's proposal and the target's decision on forwarding (TS 38.300 9.2.3.2.3).

use super::Ue;
use super::exit::flow_set;
use crate::model::{
    Admission, AdmittedSession, Direction, FlowMapping, Proposal, ProposedSession, Rat, RlcMode,
    Session, Tunnel, UeDocument,
};

/// Proposes all downlink, and the uplink of every bearer whose status is preserved.
pub(crate) fn propose(document: &UeDocument) -> Proposal {
    let sessions = document.sessions.iter().map(|session| {
        let preserved = session.bearers.iter().filter(|bearer| bearer.mode == RlcMode::Am);
        let lte = document.rat == Rat::Lte;
        let mapping = session.bearers.iter().map(|bearer| FlowMapping {
            id: bearer.id,
            qfis: bearer.qfis.clone(),
            ul_qfis: bearer.ul_qfis.clone(),
        });
        ProposedSession {
            id: session.id,
            dl_qfis: session.flows(Direction::Dl),
            ul_qfis: preserved.flat_map(|bearer| bearer.flows(Direction::Ul)).copied().collect(),
            bearers: if lte { Vec::new() } else { mapping.collect() },
            dl: lte,
            ul: lte && session.bearers.iter().all(|bearer| bearer.mode == RlcMode::Am),
        }
    });
    Proposal { sessions: sessions.collect() }
}

/// Decides what is forwarded and through which tunnels. These have no ends yet.
pub(crate) fn decide(document: &UeDocument, proposal: &Proposal, lossless: bool) -> Admission {
    let lossless = lossless && !document.handover.as_ref().is_some_and(|table| table.full_config);
    let mut admission =
        Admission { sessions: Vec::new(), not_admitted: Vec::new(), tunnels: Vec::new() };
    for proposed in &proposal.sessions {
        let session = document.session(proposed.id);
        let mut bearers: Vec<u32> = proposed.bearers.iter().map(|mapping| mapping.id).collect();
        bearers.extend((document.rat == Rat::Lte).then_some(proposed.id));
        bearers.retain(|id| {
            session.is_none_or(|session| session.bearers.iter().all(|bearer| bearer.id != *id))
        });
        admission.not_admitted.extend(bearers);
        let Some(session) = session else { continue };
        let accepted_qfis = match document.rat {
            Rat::Lte => decide_erab(session, proposed, lossless, &mut admission.tunnels),
            Rat::Nr => decide_session(session, proposed, lossless, &mut admission.tunnels),
        };
        admission.sessions.push(AdmittedSession { id: session.id, accepted_qfis });
    }
    admission
}

pub(super) fn bearer_tunnel(direction: Direction, bearer: u32, qfis: Vec<u8>) -> Tunnel {
    Tunnel { direction, bearer: Some(bearer), qfis, ..Tunnel::default() }
}

pub(super) fn session_tunnel(direction: Direction, session: u32, qfis: Vec<u8>) -> Tunnel {
    Tunnel { direction, session: Some(session), qfis, ..Tunnel::default() }
}

fn decide_erab(
    erab: &Session,
    proposed: &ProposedSession,
    lossless: bool,
    tunnels: &mut Vec<Tunnel>,
) -> Vec<u8> {
    let preserved = lossless && erab.bearers.iter().all(|bearer| bearer.mode == RlcMode::Am);
    tunnels.extend(proposed.dl.then(|| bearer_tunnel(Direction::Dl, erab.id, Vec::new())));
    tunnels.extend(
        (proposed.ul && preserved).then(|| bearer_tunnel(Direction::Ul, erab.id, Vec::new())),
    );
    Vec::new()
}

fn decide_session(
    session: &Session,
    proposed: &ProposedSession,
    lossless: bool,
    tunnels: &mut Vec<Tunnel>,
) -> Vec<u8> {
    let accepted: Vec<u8> = proposed
        .dl_qfis
        .iter()
        .copied()
        .filter(|qfi| session.bearer_of(Direction::Dl, *qfi).is_some())
        .collect();
    let (mut rest, mut uplink) = (accepted.clone(), false);
    for bearer in session.bearers.iter().filter(|bearer| lossless && bearer.mode == RlcMode::Am) {
        let Some(source) = proposed.bearers.iter().find(|mapping| mapping.id == bearer.id) else {
            continue;
        };
        let same = flow_set(source.qfis.iter().copied()) == flow_set(bearer.qfis.iter().copied());
        if same && bearer.qfis.iter().all(|qfi| accepted.contains(qfi)) && !accepted.is_empty() {
            rest.retain(|qfi| !bearer.qfis.contains(qfi));
            tunnels.push(bearer_tunnel(Direction::Dl, bearer.id, bearer.qfis.clone()));
        }
        // A bearer that a remap has emptied still has uplink of the flows that left it.
        let emptied = source.uplink().is_empty() && !proposed.ul_qfis.is_empty();
        if emptied || source.uplink().iter().any(|qfi| proposed.ul_qfis.contains(qfi)) {
            uplink = true;
            tunnels.push(bearer_tunnel(Direction::Ul, bearer.id, Vec::new()));
        }
    }
    tunnels.extend((!rest.is_empty()).then(|| session_tunnel(Direction::Dl, session.id, rest)));
    // Only a flow that is moving between two DRBs uses this one.
    tunnels.extend(
        (uplink && proposed.bearers.len() > 1)
            .then(|| session_tunnel(Direction::Ul, session.id, Vec::new())),
    );
    accepted
}

impl Ue {
    /// Target: takes the source's proposal. A flow that is mapped otherwise here gets an SDAP
    /// End-Marker from the UE (TS 38.300 9.2.3.2.2).
    pub(crate) fn take_proposal(&mut self, proposal: Proposal) {
        let Some(incoming) = &self.incoming else { return };
        if incoming.proposal.is_none() && !incoming.table.full_config {
            for session in &proposal.sessions {
                for mapping in &session.bearers {
                    mapping
                        .uplink()
                        .iter()
                        .for_each(|qfi| self.note_flow(session.id, *qfi, mapping.id, false));
                }
            }
        }
        if let Some(incoming) = &mut self.incoming {
            incoming.proposal = Some(proposal);
        }
    }
}
