//! Finding the handover that a signalling message is about.

use std::net::IpAddr;

use baton_handover::{Role, Ue};
use baton_signalling::{Body, Kind, Message, Protocol, Resources, UeIds};

use crate::controller::{Controller, Id};

/// The core's id of the UE as the source knew it, under the key that the core's protocol has.
pub(super) fn core_id(protocol: Protocol, resources: &Resources) -> UeIds {
    match protocol.is_lte() {
        true => UeIds { mme: resources.core_ue_id, ..UeIds::default() },
        false => UeIds { amf: resources.core_ue_id, ..UeIds::default() },
    }
}

/// Whether two peers are the same, as far as they are known.
pub(super) fn may_be_same(one: Option<IpAddr>, other: Option<IpAddr>) -> bool {
    one.zip(other).is_none_or(|(one, other)| one == other)
}

/// The side that sends a message, and the one that receives it, where that is a base station.
pub(super) fn ends(message: &Message) -> (Option<Role>, Option<Role>) {
    let (source, target) = (Some(Role::Source), Some(Role::Target));
    let direct = |role: Option<Role>| role.filter(|_| !message.protocol.via_core());
    match message.body.kind() {
        Kind::StatusTransfer | Kind::EarlyStatus => (None, target),
        Kind::Required => (source, None),
        Kind::Request => (direct(source), target),
        Kind::Acknowledge => (target, direct(source)),
        Kind::Command | Kind::Success => (None, source),
        Kind::PreparationFailure | Kind::ConditionalCancel => (direct(target), source),
        Kind::Failure | Kind::Notify | Kind::PathSwitch => (target, None),
        Kind::PathSwitchAcknowledge => (None, target),
        Kind::Cancel => (source, direct(target)),
        Kind::UeContextRelease => (None, source),
        Kind::CancelAcknowledge | Kind::PathSwitchFailure | Kind::UeContextReleaseComplete => {
            (None, None)
        }
    }
}

/// Whether a message is of the path switch, which has other ids and another peer than the X2 or
/// Xn handover before it.
pub(super) fn is_switch(message: &Message) -> bool {
    matches!(message.body, Body::PathSwitch(_) | Body::PathSwitchAcknowledge(_))
}

/// The ids by which a message finds its UE.
pub(super) fn sought(message: &Message) -> UeIds {
    match &message.body {
        Body::PathSwitch(resources) => core_id(message.protocol, resources),
        _ => message.ue_ids,
    }
}

/// How well a UE's handover fits a message, if at all. The lower the better.
fn fit(ue: &Ue, role: Role, message: &Message, peer: Option<IpAddr>) -> Option<(bool, bool)> {
    let (handover, ids) = (ue.handover(role)?, sought(message));
    let finished = match role {
        Role::Source => ue.outgoing()?.finished && message.body.kind() != Kind::UeContextRelease,
        Role::Target => ue.incoming()?.finished,
    };
    if is_switch(message) {
        // The core may answer under a new id of its own.
        let (known, own) = (ue.incoming()?.core_ids, UeIds { mme: None, amf: None, ..ids });
        return (known.agrees_with(&ids)
            || known.agrees_with(&own)
            || handover.ue_ids.agrees_with(&ids))
        .then_some((finished, false));
    }
    // The source may have given its id to another UE since this one arrived.
    let is_certain =
        ids.is_complete(message.protocol) || message.body.kind() == Kind::UeContextRelease;
    if role == Role::Target && finished && !is_certain {
        return None;
    }
    let same_peer = may_be_same(handover.peer, peer);
    // Ids are used again once a handover is over, so one that is not comes first.
    (handover.protocol == message.protocol && same_peer && handover.ue_ids.agrees_with(&ids))
        .then_some((finished, handover.peer != peer))
}

/// The UEs that a message fits best, in a role.
pub(super) fn addressees(
    controller: &Controller,
    role: Role,
    message: &Message,
    peer: Option<IpAddr>,
) -> Vec<Id> {
    let listed = controller.registry().with_ue_ids(sought(message));
    let fits = listed
        .filter_map(|id| Some((fit(controller.context(id)?.ue()?, role, message, peer)?, id)));
    let mut fits = Vec::from_iter(fits);
    fits.sort_unstable();
    fits.dedup();
    fits.iter().take_while(|(fit, _)| *fit == fits[0].0).map(|(_, id)| *id).collect()
}
