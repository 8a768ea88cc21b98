//! Which forwarding tunnels a handover has (TS 38.300 9.2.3.2.3): the source's proposal, the target's
//! decision, and how both read that from its answer.

use alloc::vec::Vec;
use core::net::IpAddr;

use baton_signalling::{Endpoint, Resources};

use crate::config::{Arranger, Config, Remote, Session, Tunnel};
use crate::egress::flow_set;
use crate::keywords::{Direction, Rat, RlcMode, Role};
use crate::proposal::{AdmittedSession, FlowMapping, Proposal, ProposedSession};
use crate::ue::Ue;

/// A target's decision on a proposal.
#[derive(Debug, Default)]
pub struct Decision {
    /// The admitted sessions.
    pub sessions: Vec<AdmittedSession>,
    /// The source's bearers that are not admitted.
    pub not_admitted: Vec<u32>,
    /// The forwarding tunnels, which have no ends yet.
    pub tunnels: Vec<Tunnel>,
}

/// Proposes all downlink, and the uplink of every bearer whose status is preserved.
pub fn propose(config: &Config) -> Proposal {
    let sessions = config.sessions.iter().map(|session| {
        let preserved = session.bearers.iter().filter(|bearer| bearer.mode == RlcMode::Am);
        let lte = config.rat == Rat::Lte;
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

/// Decides what is forwarded, and through which tunnels.
pub fn decide(config: &Config, proposal: &Proposal, lossless: bool) -> Decision {
    let lossless =
        lossless && !config.prepared.as_ref().is_some_and(|handover| handover.full_config);
    let mut admission = Decision::default();
    for proposed in &proposal.sessions {
        let session = config.session(proposed.id);
        let mut bearers: Vec<u32> = proposed.bearers.iter().map(|mapping| mapping.id).collect();
        bearers.extend((config.rat == Rat::Lte).then_some(proposed.id));
        bearers.retain(|id| {
            session.is_none_or(|session| session.bearers.iter().all(|bearer| bearer.id != *id))
        });
        admission.not_admitted.extend(bearers);
        let Some(session) = session else { continue };
        let accepted_qfis = match config.rat {
            Rat::Lte => decide_erab(session, proposed, lossless, &mut admission.tunnels),
            Rat::Nr => decide_session(session, proposed, lossless, &mut admission.tunnels),
        };
        admission.sessions.push(AdmittedSession { id: session.id, accepted_qfis });
    }
    admission
}

fn bearer_tunnel(direction: Direction, bearer: u32, qfis: Vec<u8>) -> Tunnel {
    Tunnel { direction, bearer: Some(bearer), qfis, ..Tunnel::default() }
}

fn session_tunnel(direction: Direction, session: u32, qfis: Vec<u8>) -> Tunnel {
    Tunnel { direction, session: Some(session), qfis, ..Tunnel::default() }
}

/// TS 36.423 8.2.1.2: an E-RAB gets the tunnels that were proposed.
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

/// A DRB gets a downlink tunnel if it is lossless, is mapped as at the source, and all its flows are
/// accepted. The other accepted flows get the session's. Gives the accepted flows.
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

/// A signalled endpoint as a far end. If it has addresses of both families, that of `like` is used.
pub fn remote(endpoint: &Endpoint, like: Option<Remote>) -> Option<Remote> {
    let differs = |own: &IpAddr| like.is_some_and(|like| own.is_ipv4() != like.address.is_ipv4());
    let address = endpoint.addresses().min_by_key(differs)?;
    Some(Remote { address, port: None, teid: endpoint.teid, local: None })
}

/// The forwarding tunnels in a Handover Request Acknowledge or a Handover Command, each with the
/// end that a role has to know.
pub(crate) fn tunnels_in(ue: &Ue, role: Role, resources: &Resources) -> Vec<Tunnel> {
    let mut tunnels = Vec::new();
    for told in &resources.sessions {
        let Some(session) = ue.config.session(told.id.into()) else { continue };
        let mut add = |tunnel: Tunnel, end: Option<&Endpoint>| {
            // What is forwarded to the TEID of the NG-U tunnel cannot be told from the core's.
            let end = end.filter(|end| role == Role::Source || end.teid != session.core.local_teid);
            tunnels.extend(end.map(|end| match role {
                Role::Target => Tunnel { local_teid: Some(end.teid), ..tunnel },
                Role::Source => Tunnel { remote: remote(end, session.core.remote), ..tunnel },
            }));
        };
        let mut rest = told.forwarded_qos_flows.clone();
        // Some stacks give a session a tunnel and mark no flow. They mean all of them.
        if rest.is_empty() && told.dl_forwarding.is_some() {
            rest.extend(session.bearers.iter().flat_map(|bearer| &bearer.qfis));
        }
        rest.retain(|qfi| session.bearer_of(Direction::Dl, *qfi).is_some());
        for drb in told
            .bearers
            .iter()
            .filter(|drb| session.bearers.iter().any(|own| own.id == u32::from(drb.id)))
        {
            let id = drb.id.into();
            if drb.dl_forwarding.is_some() {
                let flows = source_flows(ue, role, session, id);
                let accepted = Vec::from_iter(rest.extract_if(.., |qfi| flows.contains(qfi)));
                // With no flow it would stand for all of the bearer's, which go another way.
                let is_own = |qfi: &u8| {
                    session.bearer_of(Direction::Dl, *qfi).is_some_and(|own| own.id == id)
                };
                if !accepted.is_empty() || !rest.iter().any(is_own) {
                    add(bearer_tunnel(Direction::Dl, id, accepted), drb.dl_forwarding.as_ref());
                }
            }
            add(bearer_tunnel(Direction::Ul, id, Vec::new()), drb.ul_forwarding.as_ref());
        }
        if !rest.is_empty() {
            add(session_tunnel(Direction::Dl, session.id, rest), told.dl_forwarding.as_ref());
        }
        add(session_tunnel(Direction::Ul, session.id, Vec::new()), told.ul_forwarding.as_ref());
    }
    tunnels
}

/// A source's tunnels that an answer leaves as they are. A gNB-CU-CP may give each session's apart.
pub(crate) fn tunnels_left(ue: &Ue, answer: &Resources) -> Vec<Tunnel> {
    let is_named =
        |session: &Session| answer.sessions.iter().any(|own| session.id == u32::from(own.id));
    let known = ue.handover(Role::Source).filter(|own| own.arranger == Arranger::CuCp);
    let tunnels = known.into_iter().flat_map(|own| &own.tunnels);
    tunnels
        .filter(|own| ue.config.flows_of(own).is_some_and(|(session, _)| !is_named(session)))
        .cloned()
        .collect()
}

/// The flows that the source maps to a DRB. Without its word, they are taken to be ours.
fn source_flows<'a>(ue: &'a Ue, role: Role, session: &'a Session, bearer: u32) -> &'a [u8] {
    let proposal =
        ue.incoming.as_ref().and_then(|i| i.proposal.as_ref()).filter(|_| role == Role::Target);
    let proposed =
        proposal.and_then(|proposal| proposal.sessions.iter().find(|s| s.id == session.id));
    let told =
        proposed.and_then(|proposed| proposed.bearers.iter().find(|mapping| mapping.id == bearer));
    let own = || session.bearers.iter().find(|own| own.id == bearer).map(|own| &own.qfis[..]);
    told.map(|mapping| &mapping.qfis[..]).or_else(own).unwrap_or_default()
}

/// The bearers of the sessions that a message says were not admitted.
pub(crate) fn refused_in(ue: &Ue, resources: &Resources) -> Vec<u32> {
    let refused = ue
        .config
        .bearers()
        .filter(|(s, _)| resources.not_admitted.iter().any(|id| u32::from(*id) == s.id));
    refused.map(|(_, bearer)| bearer.id).collect()
}
