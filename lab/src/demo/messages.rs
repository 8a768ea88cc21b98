//! What the preparation and path switch messages say about sessions and tunnels.

use baton_signalling::{Bearer, Endpoint, Resources, Session};

use super::handover::{Handover, Stay};
use crate::net::Network;
use crate::{Lab, Leg};

/// Handover Required and Request: the source's sessions, and what it offers to forward.
pub(super) fn proposal(lab: &Lab, handover: &Handover) -> Resources {
    let Handover { from, tunnels, early, .. } = handover;
    let mut resources = sessions(lab, from);
    if tunnels.is_empty() {
        return resources;
    }
    resources.direct_forwarding = true;
    for session in &mut resources.sessions {
        session.bearers.extend(from.ue.bearers_of(session.id).map(|bearer| Bearer {
            qos_flows: bearer.qfis.clone(),
            daps_requested: *early,
            ..Bearer::new(bearer.id)
        }));
        session.dl_forwarding_proposed = true;
        session.forwarded_qos_flows = session.qos_flows.clone();
        session.ul_proposed_qos_flows = session.qos_flows.clone();
    }
    resources
}

/// Handover Request Acknowledge and Command: the target's sessions and forwarding tunnels.
pub(super) fn admission(lab: &Lab, handover: &Handover) -> Resources {
    let Handover { to, tunnels, .. } = handover;
    let tunnel = |leg, id| {
        let agreed = tunnels.iter().any(|tunnel| (tunnel.leg, tunnel.id) == (leg, id));
        agreed.then(|| Endpoint::new(to.node.host.address(Network::Peer), to.ue.teid(leg, id)))
    };
    let mut resources = sessions(lab, to);
    for session in &mut resources.sessions {
        let bearers = to.ue.bearers_of(session.id).map(|bearer| Bearer {
            dl_forwarding: tunnel(Leg::ForwardDown, bearer.id),
            ul_forwarding: tunnel(Leg::ForwardUp, bearer.id),
            ..Bearer::new(bearer.id)
        });
        // An E-RAB is always listed, and a DRB only for its tunnels.
        let listed = |bearer: &Bearer| to.ue.protocol.is_lte() || *bearer != Bearer::new(bearer.id);
        session.bearers = bearers.filter(listed).collect();
        session.dl_forwarding = tunnel(Leg::SessionDown, session.id);
        session.ul_forwarding = tunnel(Leg::SessionUp, session.id);
        if !tunnels.is_empty() {
            session.forwarded_qos_flows = session.qos_flows.clone();
        }
    }
    resources
}

/// A stay's sessions, with both ends of their tunnels to the core. Each message takes from
/// this what it has a place for.
pub(super) fn sessions(lab: &Lab, Stay { ue, node, .. }: &Stay) -> Resources {
    let session = |id| Session {
        id,
        uplink: Some(Endpoint::new(lab.core.address(), ue.teid(Leg::CoreUp, id))),
        downlink: Some(Endpoint::new(node.host.address(Network::Core), ue.teid(Leg::CoreDown, id))),
        qos_flows: ue.bearers_of(id).flat_map(|bearer| bearer.qfis.clone()).collect(),
        ..Session::default()
    };
    let sessions: Vec<_> = ue.sessions().into_iter().map(session).collect();
    Resources { core_ue_id: Some(ue.core_id()), ..sessions.into() }
}
