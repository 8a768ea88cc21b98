//! The input that a signalling message gives one side of a handover.

use std::net::IpAddr;

use baton_handover::config::Remote;
use baton_handover::{Change, FlowMapping, Input, Proposal, ProposedSession, Role, Ue, admission};
use baton_signalling::{self as signalling, Body, Message, Resources};

use super::addressing::{core_id, is_switch};

/// The input for a UE in a role. `request` is the Handover Request, if that came before the UE.
pub(super) fn input(
    ue: &Ue,
    role: Role,
    message: &Message,
    peer: Option<IpAddr>,
    request: Option<&Resources>,
) -> Input {
    let mut changes = vec![match is_switch(message) {
        true => Change::CoreIds(message.ue_ids),
        false => Change::Identify(role, message.ue_ids, peer),
    }];
    let of_request = |request: &Resources| {
        let ids = Change::CoreIds(core_id(message.protocol, request));
        core_ends(ue, request, false).into_iter().chain([Change::Propose(proposal(request)), ids])
    };
    match (role, &message.body) {
        (_, Body::StatusTransfer(statuses)) => return Input::Status(statuses.clone()),
        (_, Body::EarlyStatus(status)) => return Input::EarlyStatus(status.clone()),
        (
            _,
            Body::Cancel(_)
            | Body::ConditionalCancel(_)
            | Body::Failure(_)
            | Body::PreparationFailure(_),
        ) => {
            return Input::Cancel(Some(role));
        }
        (_, Body::UeContextRelease(_)) => return Input::Release { at_once: false },
        (Role::Source, Body::Acknowledge(answer) | Body::Command(answer)) => {
            changes.push(Change::Answer(role, answer.clone()));
        }
        (Role::Target, Body::Request(request)) => changes.extend(of_request(request)),
        (Role::Target, Body::Acknowledge(answer)) => {
            changes.extend(request.into_iter().flat_map(of_request));
            changes.extend(core_ends(ue, answer, true));
            changes.push(Change::Answer(role, answer.clone()));
        }
        (Role::Target, Body::PathSwitch(switch) | Body::PathSwitchAcknowledge(switch)) => {
            changes.extend(core_ends(ue, switch, true).into_iter().chain([Change::Arrive]));
        }
        (Role::Target, Body::Notify) => changes.push(Change::Arrive),
        _ => {}
    }
    Input::Signalled { role, message: message.name, changes }
}

/// The ends of the tunnels to the core that a message gives. `ours` says that its downlink ends are
/// this host's, and not the source's.
fn core_ends(ue: &Ue, resources: &Resources, ours: bool) -> Vec<Change> {
    let mut changes = Vec::new();
    for told in &resources.sessions {
        let Some(session) = ue.config().session(told.id.into()) else { continue };
        let known = session.core.remote;
        if let Some(new) = told.uplink.as_ref().and_then(|uplink| admission::remote(uplink, known))
        {
            // What the document has said, and signalling cannot, holds for as long as it fits.
            let local = known
                .and_then(|own| own.local)
                .filter(|own| own.is_ipv4() == new.address.is_ipv4());
            let port = known.filter(|own| own.address == new.address).and_then(|own| own.port);
            changes.push(Change::CoreRemote(session.id, Remote { local, port, ..new }));
        }
        let downlink = told.downlink.as_ref().filter(|_| ours);
        changes.extend(downlink.map(|downlink| Change::CoreTeid(session.id, downlink.teid)));
    }
    changes
}

/// The proposal in a Handover Request.
pub(super) fn proposal(request: &Resources) -> Proposal {
    let session = |session: &signalling::Session| ProposedSession {
        id: session.id.into(),
        dl_qfis: session.forwarded_qos_flows.clone(),
        ul_qfis: session.ul_proposed_qos_flows.clone(),
        bearers: session.bearers.iter().map(flow_mapping).collect(),
        dl: session.dl_forwarding_proposed,
        ul: false,
    };
    Proposal { sessions: request.sessions.iter().map(session).collect() }
}

/// A DRB's flows, each in the directions that its QoS Flow Mapping Indication leaves it.
fn flow_mapping(drb: &signalling::Bearer) -> FlowMapping {
    let without = |others: &[u8]| {
        Vec::from_iter(drb.qos_flows.iter().copied().filter(|qfi| !others.contains(qfi)))
    };
    let (qfis, ul_qfis) = (without(&drb.ul_only_qos_flows), without(&drb.dl_only_qos_flows));
    FlowMapping { id: drb.id.into(), ul_qfis: (ul_qfis != qfis).then_some(ul_qfis), qfis }
}
