//! Signalling PDUs, from the API or from the tap.

use std::collections::VecDeque;
use std::net::IpAddr;

use baton_handover::{Answer, Error, EventKind, Input, Role, Time};
use baton_signalling::{Body, Kind, Message, Protocol, Resources, UeIds};

use super::addressing::{addressees, ends, may_be_same, sought};
use super::learning;
use crate::controller::{Attempt, Context, Controller, Id, Undone};
use crate::host::clock::Busy;
use crate::model::{Envelope, Passage, SignalOutcome, SignalResult};

/// How many Handover Requests are remembered.
const REQUESTS: usize = 1024;

/// A Handover Request for which there was no UE, with its ids and its peer.
struct Request(UeIds, Option<IpAddr>, Resources);

impl Request {
    fn is_for(&self, message: &Message, peer: Option<IpAddr>) -> bool {
        self.0.agrees_with(&message.ue_ids) && may_be_same(self.1, peer)
    }
}

/// The front end for signalling.
#[derive(Default)]
pub(crate) struct Signalling {
    /// The newest first. A stack learns of a UE from its Request, so a tap sees that before the UE's
    /// document can be there. The Acknowledge then finds it here.
    requests: VecDeque<Request>,
}

impl Signalling {
    /// Acts on a PDU. It waits its turn if it is for a UE that is `ahead`, with an earlier one.
    pub(crate) fn signal(
        &mut self,
        controller: &mut Controller,
        (protocol, pdu): (Protocol, &[u8]),
        Envelope { peer, direction }: Envelope,
        ahead: &[Id],
    ) -> Attempt<SignalResult> {
        let decoded = baton_signalling::decode(protocol, pdu);
        let Some(message) = decoded.map_err(|error| Error::Invalid(error.to_string()))? else {
            return Ok(ignored(None, "its procedure plays no part in a handover".into()));
        };
        let roles = roles(&message, direction);
        let concerned = roles.iter().flat_map(|role| addressees(controller, *role, &message, peer));
        let concerned = Vec::from_iter(concerned);
        if concerned.iter().any(|id| ahead.contains(id)) {
            return Err(Busy { until: Time::MAX }.into());
        }
        for &id in &concerned {
            controller.catch_up(id)?;
            // A host that is both ends must not act as the one and then be busy as the other.
            if concerned.len() > 1 {
                controller.take_lanes(id)?;
            }
        }
        let reason = match roles.is_empty() {
            true => "it asks nothing of the user plane".into(),
            false => format!("no handover is prepared for the UE with {}", sought(&message)),
        };
        let mut result = ignored(Some(&message), reason);
        for role in roles {
            let addressees = addressees(controller, role, &message, peer);
            if let (Role::Target, Body::Request(resources)) = (role, &message.body) {
                self.requests.retain(|earlier| !earlier.is_for(&message, peer));
                if addressees.is_empty() {
                    self.requests.truncate(REQUESTS - 1);
                    self.requests.push_front(Request(message.ue_ids, peer, resources.clone()));
                }
            }
            match addressees[..] {
                [] => {}
                [id] => {
                    let own = self.act(controller, id, role, &message, peer)?;
                    result = if result.result == SignalOutcome::Ignored { own } else { result };
                }
                _ => {
                    let reason = "several UEs have these ids; give `peer` in their tables, and `--peer` here";
                    result.reason = Some(reason.into());
                }
            }
        }
        Ok(result)
    }

    /// Gives a message to one UE, in a role.
    fn act(
        &mut self,
        controller: &mut Controller,
        id: Id,
        role: Role,
        message: &Message,
        peer: Option<IpAddr>,
    ) -> Attempt<SignalResult> {
        let ue =
            controller.context(id).and_then(Context::ue).expect("only UEs are listed by their ids");
        let request = self.requests.iter().find(|request| request.is_for(message, peer));
        let input = learning::input(ue, role, message, peer, request.map(|request| &request.2));
        let name = ue.name().to_owned();
        let answer = controller.submit(id, &input);
        if let (
            Input::Status(_) | Input::EarlyStatus(_),
            Err(Undone::Refused(Error::Invalid(reason))),
        ) = (&input, &answer)
        {
            controller
                .telemetry()
                .announce(Some(&name), EventKind::StatusRefused { reason: reason.clone() });
        }
        let (result, reason) = match answer? {
            Answer::Ignored(reason) => (SignalOutcome::Ignored, Some(reason.to_owned())),
            _ => (SignalOutcome::Applied, None),
        };
        if let (Role::Target, Body::Acknowledge(_)) = (role, &message.body) {
            self.requests.retain(|request| !request.is_for(message, peer));
        }
        Ok(SignalResult { result, reason, ue: Some(name), message: Some(message.name.to_owned()) })
    }
}

fn ignored(message: Option<&Message>, reason: String) -> SignalResult {
    let message = message.map(|message| message.name.to_owned());
    SignalResult { result: SignalOutcome::Ignored, reason: Some(reason), ue: None, message }
}

/// The roles in which this host can be concerned by a message that has gone in a direction.
fn roles(message: &Message, direction: Option<Passage>) -> Vec<Role> {
    let (sender, receiver) = ends(message);
    let mut roles = Vec::from_iter(sender.filter(|_| direction != Some(Passage::Received)));
    roles.extend(receiver.filter(|_| direction != Some(Passage::Sent)));
    // The core also releases a target, when the handover is cancelled.
    let by_core = message.protocol.via_core() && message.body.kind() == Kind::UeContextRelease;
    roles.extend(by_core.then_some(Role::Target));
    roles
}
