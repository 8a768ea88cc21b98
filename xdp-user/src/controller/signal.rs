//! Finding the handover that a signalling message is about, and acting on it.

use std::collections::VecDeque;
use std::net::IpAddr;

use baton_signalling::{Body, Kind, Message, Protocol, Resources, UeIds};

use super::context::{Context, Id, Subject};
use super::engine::Engine;
use super::request::{Attempt, Undone};
use super::target::Ignored;
use crate::handover::{Time, Ue, learn};
use crate::host::clock::Busy;
use crate::model::{Envelope, Error, EventKind, Passage, Role, SignalOutcome, SignalResult};

/// The latest Handover Requests. A stack learns of a UE from its Request, so a tap sees that
/// before the UE's document can be there. The Acknowledge then finds it here.
#[derive(Default)]
pub(super) struct Requests(VecDeque<(UeIds, Option<IpAddr>, Resources)>);

impl Requests {
    /// How many are remembered.
    const LIMIT: usize = 1024;

    fn add(&mut self, ids: UeIds, peer: Option<IpAddr>, resources: Resources) {
        self.0.truncate(Self::LIMIT - 1);
        self.0.push_front((ids, peer, resources));
    }

    /// The newest for a UE, if there is one.
    fn get(&self, ids: &UeIds, peer: Option<IpAddr>) -> Option<&Resources> {
        let own = self.0.iter().find(|(known, from, _)| is_for((known, *from), (ids, peer)));
        own.map(|(.., resources)| resources)
    }

    fn forget(&mut self, ids: &UeIds, peer: Option<IpAddr>) {
        self.0.retain(|(known, from, _)| !is_for((known, *from), (ids, peer)));
    }
}

fn is_for(request: (&UeIds, Option<IpAddr>), ue: (&UeIds, Option<IpAddr>)) -> bool {
    request.0.agrees_with(ue.0) && may_be_same(request.1, ue.1)
}

/// Whether two peers are the same, as far as they are known.
fn may_be_same(one: Option<IpAddr>, other: Option<IpAddr>) -> bool {
    one.zip(other).is_none_or(|(one, other)| one == other)
}

/// The side that sends a message, and the one that receives it, where that is a base station.
fn ends(message: &Message) -> (Option<Role>, Option<Role>) {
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
fn is_switch(message: &Message) -> bool {
    matches!(message.body, Body::PathSwitch(_) | Body::PathSwitchAcknowledge(_))
}

/// The ids by which a message finds its UE.
fn sought(message: &Message) -> UeIds {
    match &message.body {
        Body::PathSwitch(resources) => learn::core_id(message.protocol, resources),
        _ => message.ue_ids,
    }
}

/// How well a UE's handover fits a message, if at all. The lower the better.
fn fit(ue: &Ue, role: Role, message: &Message, peer: Option<IpAddr>) -> Option<(bool, bool)> {
    let (table, ids) = (ue.table(role)?, sought(message));
    let finished = match role {
        Role::Source => {
            ue.outgoing.as_ref()?.finished && message.body.kind() != Kind::UeContextRelease
        }
        Role::Target => ue.incoming.as_ref()?.finished,
    };
    if is_switch(message) {
        // The core may answer under a new id of its own.
        let (known, own) = (ue.incoming.as_ref()?.core_ids, UeIds { mme: None, amf: None, ..ids });
        return (known.agrees_with(&ids)
            || known.agrees_with(&own)
            || table.ue_ids.agrees_with(&ids))
        .then_some((finished, false));
    }
    // The source may have given its id to another UE since this one arrived.
    let is_certain =
        ids.is_complete(message.protocol) || message.body.kind() == Kind::UeContextRelease;
    if role == Role::Target && finished && !is_certain {
        return None;
    }
    let same_peer = may_be_same(table.peer, peer);
    // Ids are used again once a handover is over, so one that is not comes first.
    (table.protocol == message.protocol && same_peer && table.ue_ids.agrees_with(&ids))
        .then_some((finished, table.peer != peer))
}

impl Engine {
    /// Acts on a PDU. It waits its turn if it is for a UE that is `ahead`, with an earlier one.
    pub(super) fn signal(
        &mut self,
        protocol: Protocol,
        pdu: &[u8],
        envelope: Envelope,
        ahead: &[Id],
    ) -> Attempt<SignalResult> {
        let decoded = baton_signalling::decode(protocol, pdu)
            .map_err(|error| Error::Invalid(error.to_string()))?;
        let mut result =
            SignalResult { result: SignalOutcome::Ignored, reason: None, ue: None, message: None };
        let Some(message) = decoded else {
            return Ok(SignalResult {
                reason: Some("its procedure plays no part in a handover".into()),
                ..result
            });
        };
        result.message = Some(message.name.to_owned());
        let (sender, receiver) = ends(&message);
        let mut roles =
            Vec::from_iter(sender.filter(|_| envelope.direction != Some(Passage::Received)));
        roles.extend(receiver.filter(|_| envelope.direction != Some(Passage::Sent)));
        // The core also releases a target, when the handover is cancelled.
        roles.extend(
            (protocol.via_core() && message.body.kind() == Kind::UeContextRelease)
                .then_some(Role::Target),
        );
        result.reason = Some(match roles.is_empty() {
            true => "it asks nothing of the user plane".into(),
            false => format!("no handover is prepared for the UE with {}", sought(&message)),
        });
        self.run();
        let concerned =
            roles.iter().flat_map(|role| self.addressee(*role, &message, envelope.peer));
        let concerned = Vec::from_iter(concerned);
        if concerned.iter().any(|id| ahead.contains(id)) {
            return Err(Busy { until: Time::MAX }.into());
        }
        for &id in &concerned {
            self.catch_up_with(id)?;
            // A host that is both ends must not act as the one and then be busy as the other.
            if concerned.len() > 1 {
                self.serve_request(id, Self::seize)?;
            }
        }
        for role in roles {
            let addressees = self.addressee(role, &message, envelope.peer);
            if let (Role::Target, Body::Request(resources)) = (role, &message.body) {
                self.requests.forget(&message.ue_ids, envelope.peer);
                if addressees.is_empty() {
                    self.requests.add(message.ue_ids, envelope.peer, resources.clone());
                }
            }
            let id = match addressees[..] {
                [] => continue,
                [id] => id,
                _ => {
                    result.reason = Some("several UEs have these ids; give `peer` in their tables, and `--peer` here".into());
                    continue;
                }
            };
            let name = self.contexts[&id].known_ue().name().to_owned();
            let ignored = self.serve_request(id, |engine, context| {
                engine.act(context, role, &message, envelope.peer)
            })?;
            if result.result == SignalOutcome::Ignored {
                result.result =
                    if ignored.is_some() { SignalOutcome::Ignored } else { SignalOutcome::Applied };
                (result.ue, result.reason) = (Some(name), ignored.map(str::to_owned));
            }
        }
        Ok(result)
    }

    /// The UEs that a message fits best.
    fn addressee(&self, role: Role, message: &Message, peer: Option<IpAddr>) -> Vec<Id> {
        let listed = sought(message).iter().flat_map(|(key, value)| {
            self.index.ue_ids.range((value, key, 0)..=(value, key, Id::MAX))
        });
        let mut fits: Vec<_> = listed
            .filter_map(|(.., id)| Some((fit(self.contexts[id].ue()?, role, message, peer)?, *id)))
            .collect();
        fits.sort_unstable();
        fits.dedup();
        fits.iter().take_while(|(fit, _)| *fit == fits[0].0).map(|(_, id)| *id).collect()
    }

    fn act(
        &mut self,
        context: &mut Context,
        role: Role,
        message: &Message,
        peer: Option<IpAddr>,
    ) -> Attempt<Ignored> {
        let taken = match &message.body {
            Body::StatusTransfer(statuses) => self.take_status(context, statuses),
            Body::EarlyStatus(status) => self.take_early_status(context, status),
            Body::Cancel(_)
            | Body::ConditionalCancel(_)
            | Body::Failure(_)
            | Body::PreparationFailure(_) => {
                return self.cancel_as(context, role).map(|()| None);
            }
            Body::UeContextRelease(_) => return self.let_go(context, false).map(|()| None),
            _ => return self.learn(context, role, message, peer).map(|()| None),
        };
        if let Err(Undone::Refused(Error::Invalid(reason))) = &taken {
            self.emit(context, EventKind::StatusRefused { reason: reason.clone() });
        }
        taken
    }

    /// Takes the ids, tunnels and endpoints that a message of the preparation or the completion gives.
    fn learn(
        &mut self,
        context: &mut Context,
        role: Role,
        message: &Message,
        peer: Option<IpAddr>,
    ) -> Attempt<()> {
        let (mut ue, now) = (context.known_ue().clone(), self.now());
        if is_switch(message) {
            ue.target_mut()?.core_ids.merge(&message.ue_ids);
        } else {
            let table = if role == Role::Source {
                &mut ue.source_mut()?.table
            } else {
                &mut ue.target_mut()?.table
            };
            table.ue_ids.merge(&message.ue_ids);
            table.peer = table.peer.or(peer);
        }
        match (role, &message.body) {
            (Role::Source, Body::Acknowledge(resources) | Body::Command(resources)) => {
                ue.accept(ue.tunnels_in(role, resources), ue.refused_in(resources))?;
            }
            (Role::Target, Body::Request(resources)) => ue.learn_request(resources)?,
            (Role::Target, Body::Acknowledge(resources)) => {
                if let Some(request) = self.requests.get(&message.ue_ids, peer) {
                    ue.learn_request(request)?;
                }
                ue.learn_acknowledge(resources)?;
            }
            (
                Role::Target,
                Body::PathSwitch(resources) | Body::PathSwitchAcknowledge(resources),
            ) => {
                ue.learn_core(resources, true);
                ue.target_mut()?.arrive(now);
            }
            (Role::Target, Body::Notify) => ue.target_mut()?.arrive(now),
            _ => {}
        }
        ue.validate(role)?;
        self.restart_if_reconfigured(context.ue(), &ue);
        self.commit(context, Subject::Ue(ue))?;
        if let (Role::Target, Body::Acknowledge(_)) = (role, &message.body) {
            self.requests.forget(&message.ue_ids, peer);
        }
        self.emit(context, EventKind::Signalled { message: message.name.to_owned() });
        Ok(())
    }
}
