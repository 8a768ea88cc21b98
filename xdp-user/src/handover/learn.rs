//! What preparation and path switch messages tell about a UE.

use std::net::IpAddr;

use baton_signalling::{self as signalling, Endpoint, Protocol, Resources, UeIds};

use super::Ue;
use super::admit::{bearer_tunnel, session_tunnel};
use crate::model::{
    Direction, Document, FlowMapping, Proposal, ProposedSession, Result, Role, Session, Tunnel,
    UeDocument,
};

/// An endpoint's address, of the family of `like` if it has both.
fn address(endpoint: &Endpoint, like: IpAddr) -> Option<IpAddr> {
    endpoint.addresses().min_by_key(|address| address.is_ipv4() != like.is_ipv4())
}

/// A DRB's flows, each in the directions that its QoS Flow Mapping Indication leaves it.
fn flow_mapping(drb: &signalling::Bearer) -> FlowMapping {
    let without = |others: &[u8]| {
        Vec::from_iter(drb.qos_flows.iter().copied().filter(|qfi| !others.contains(qfi)))
    };
    let (qfis, ul_qfis) = (without(&drb.ul_only_qos_flows), without(&drb.dl_only_qos_flows));
    FlowMapping { id: drb.id.into(), ul_qfis: (ul_qfis != qfis).then_some(ul_qfis), qfis }
}

/// The proposal in a Handover Request.
fn proposal(resources: &Resources) -> Proposal {
    let session = |session: &signalling::Session| {
        let mapping = session.bearers.iter().map(flow_mapping);
        ProposedSession {
            id: session.id.into(),
            dl_qfis: session.forwarded_qos_flows.clone(),
            ul_qfis: session.ul_proposed_qos_flows.clone(),
            bearers: mapping.collect(),
            dl: session.dl_forwarding_proposed,
            ul: false,
        }
    };
    Proposal { sessions: resources.sessions.iter().map(session).collect() }
}

/// The core's id of the UE as the source knew it, under the key that the core's protocol has.
pub(crate) fn core_id(protocol: Protocol, resources: &Resources) -> UeIds {
    match protocol.is_lte() {
        true => UeIds { mme: resources.core_ue_id, ..UeIds::default() },
        false => UeIds { amf: resources.core_ue_id, ..UeIds::default() },
    }
}

impl Ue {
    /// Target: takes a Handover Request.
    pub(crate) fn learn_request(&mut self, resources: &Resources) -> Result<()> {
        self.learn_core(resources, false);
        self.take_proposal(proposal(resources));
        let incoming = self.target_mut()?;
        incoming.core_ids.merge(&core_id(incoming.table.protocol, resources));
        Ok(())
    }

    /// Target: takes its own Handover Request Acknowledge.
    pub(crate) fn learn_acknowledge(&mut self, resources: &Resources) -> Result<()> {
        self.learn_core(resources, true);
        let tunnels = self.tunnels_in(Role::Target, resources);
        let table = &mut self.target_mut()?.table;
        table.tunnels = tunnels;
        table.full_config = resources.full_config.unwrap_or(table.full_config);
        // A UE that is configured anew has no old mapping, and so sends no SDAP End-Marker.
        if table.full_config {
            self.remaps.clear();
        }
        Ok(())
    }

    /// Target: takes the ends of the tunnels to the core that a message gives. `ours` says that
    /// its downlink ends are this host's, and not the source's.
    pub(crate) fn learn_core(&mut self, resources: &Resources, ours: bool) {
        for told in &resources.sessions {
            let Some(session) =
                self.document.sessions.iter_mut().find(|s| s.id == u32::from(told.id))
            else {
                continue;
            };
            let core = &mut session.core;
            if let Some(uplink) = &told.uplink
                && let Some(peer) = address(uplink, core.peer)
            {
                core.local = core.local.filter(|local| local.is_ipv4() == peer.is_ipv4());
                core.peer_port = core.peer_port.filter(|_| core.peer == peer);
                (core.peer, core.peer_teid) = (peer, uplink.teid);
            }
            if let Some(downlink) = told.downlink.as_ref().filter(|_| ours) {
                core.local_teid = downlink.teid;
            }
        }
    }

    /// The forwarding tunnels in a Handover Request Acknowledge or a Handover Command, in the form
    /// that a role's table has.
    pub(crate) fn tunnels_in(&self, role: Role, resources: &Resources) -> Vec<Tunnel> {
        let mut tunnels = Vec::new();
        for told in &resources.sessions {
            let Some(session) = self.document.session(told.id.into()) else { continue };
            let mut add = |tunnel: Tunnel, end: Option<&Endpoint>| {
                // What is forwarded to the TEID of the NG-U tunnel cannot be told from the core's.
                let end =
                    end.filter(|end| role == Role::Source || end.teid != session.core.local_teid);
                tunnels.extend(end.map(|end| match role {
                    Role::Target => Tunnel { local_teid: Some(end.teid), ..tunnel },
                    Role::Source => Tunnel {
                        peer: address(end, session.core.peer),
                        peer_teid: Some(end.teid),
                        ..tunnel
                    },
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
                    let flows = self.source_flows(role, session, id);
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

    /// The flows that the source maps to a DRB. Without its word, they are taken to be ours.
    fn source_flows<'a>(&'a self, role: Role, session: &'a Session, bearer: u32) -> &'a [u8] {
        let proposal = self
            .incoming
            .as_ref()
            .and_then(|i| i.proposal.as_ref())
            .filter(|_| role == Role::Target);
        let proposed =
            proposal.and_then(|proposal| proposal.sessions.iter().find(|s| s.id == session.id));
        let told = proposed
            .and_then(|proposed| proposed.bearers.iter().find(|mapping| mapping.id == bearer));
        let own = || session.bearers.iter().find(|own| own.id == bearer).map(|own| &own.qfis[..]);
        told.map(|mapping| &mapping.qfis[..]).or_else(own).unwrap_or_default()
    }

    /// The bearers of the sessions that a message says were not admitted.
    pub(crate) fn refused_in(&self, resources: &Resources) -> Vec<u32> {
        let refused = self
            .document
            .bearers()
            .filter(|(s, _)| resources.not_admitted.iter().any(|id| u32::from(*id) == s.id));
        refused.map(|(_, bearer)| bearer.id).collect()
    }

    /// Source: takes the target's decision.
    pub(crate) fn accept(&mut self, tunnels: Vec<Tunnel>, not_admitted: Vec<u32>) -> Result<()> {
        let busy = self.conflict("is already being forwarded, so its tunnels cannot change");
        let outgoing = self.source_mut()?;
        if outgoing.is_forwarding() && outgoing.table.tunnels != tunnels {
            return Err(busy);
        }
        (outgoing.table.tunnels, outgoing.not_admitted) = (tunnels, not_admitted);
        self.validate(Role::Source)
    }

    /// Checks what has been learned by the rules for what is written in a document.
    pub(crate) fn validate(&self, role: Role) -> Result<()> {
        UeDocument { handover: self.table(role).cloned(), ..self.document.clone() }.validate()
    }
}
