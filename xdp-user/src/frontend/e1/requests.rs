//! Acting on each request about bearer contexts, and answering it.

use std::collections::HashSet;

use baton_handover::context::BearerContext;
use baton_handover::{Change, Error, Input, Rat, Role, Ue};
use baton_signalling::e1ap::RadioNetworkCause::{
    NotSupportedQciValue, UnknownOrAlreadyAllocatedGnbCuCpUeE1apId,
    UnknownOrAlreadyAllocatedGnbCuUpUeE1apId, UnknownOrInconsistentPairOfUeE1apId,
};
use baton_signalling::e1ap::{self, *};
use tracing::warn;

use super::cause::{self, Verdict, WRONG_STATE};
use super::modification::{Modification, Request};
use super::orders::Orders;
use super::site::Site;
use super::{contexts, protection, release, transfer};
use crate::controller::{Attempt, Controller, Id, Undone};

/// E-UTRAN bearers are known by their QCI, and Baton serves none of them.
const NO_EUTRAN: Cause = Cause::RadioNetwork(NotSupportedQciValue);

/// Acts on a message from the gNB-CU-CP, and gives the answer that it is owed. A request that comes
/// again with the same `serial` changes nothing more, and gets the same answer.
pub(crate) fn answer(
    site: &Site,
    controller: &mut Controller,
    serial: u64,
    message: &Message,
) -> Attempt<Message> {
    let mut procedure = Procedures { site, controller, serial };
    match message {
        Message::BearerContextSetupRequest(request) => {
            let cu_cp_ue_id = request.cu_cp_ue_id;
            Ok(match verdict(cu_cp_ue_id, procedure.set_up(request))? {
                Ok(done) => {
                    let system = Some(System::NgRan(done));
                    BearerContextSetupResponse {
                        cu_cp_ue_id,
                        cu_up_ue_id: cu_cp_ue_id,
                        system,
                        diagnostics: None,
                    }
                    .into()
                }
                Err(cause) => BearerContextSetupFailure {
                    cu_cp_ue_id,
                    cu_up_ue_id: None,
                    cause: Some(cause),
                    diagnostics: None,
                }
                .into(),
            })
        }
        Message::BearerContextModificationRequest(request) => {
            let (cu_cp_ue_id, cu_up_ue_id) = (request.cu_cp_ue_id, request.cu_up_ue_id);
            Ok(match verdict(cu_cp_ue_id, procedure.modify(request))? {
                Ok(done) => response(cu_cp_ue_id, done).into(),
                Err(cause) => BearerContextModificationFailure {
                    cu_cp_ue_id,
                    cu_up_ue_id,
                    cause: Some(cause),
                    diagnostics: None,
                }
                .into(),
            })
        }
        &Message::BearerContextReleaseCommand(BearerContextReleaseCommand {
            cu_cp_ue_id,
            cu_up_ue_id,
            ..
        }) => {
            let released = match cu_cp_ue_id == cu_up_ue_id {
                true => release::one(controller, cu_cp_ue_id).map(Ok),
                false => Ok(Err(Cause::RadioNetwork(UnknownOrInconsistentPairOfUeE1apId))),
            };
            Ok(match verdict(cu_cp_ue_id, released)? {
                Ok(()) => {
                    BearerContextReleaseComplete { cu_cp_ue_id, cu_up_ue_id, diagnostics: None }
                        .into()
                }
                Err(cause) => error(cause, Some(cu_cp_ue_id), Some(cu_up_ue_id)),
            })
        }
        Message::Reset(Reset { transaction_id, scope, .. }) => {
            let ues = if let ResetScope::Ues(ues) = scope { ues.clone() } else { Vec::new() };
            let ids = HashSet::<_>::from_iter(
                ues.iter().filter_map(|ue| ue.cu_up_ue_id.or(ue.cu_cp_ue_id)),
            );
            release::several(controller, |id| *scope == ResetScope::All || ids.contains(&id))?;
            Ok(ResetAcknowledge { transaction_id: *transaction_id, ues, diagnostics: None }.into())
        }
        &Message::E1ReleaseRequest(E1ReleaseRequest { transaction_id, .. }) => {
            release::several(controller, |_| true)?;
            Ok(E1ReleaseResponse { transaction_id, diagnostics: None }.into())
        }
        _ => Ok(error(WRONG_STATE, None, None)),
    }
}

fn error(cause: Cause, cu_cp_ue_id: Option<u32>, cu_up_ue_id: Option<u32>) -> Message {
    ErrorIndication { cu_cp_ue_id, cu_up_ue_id, cause: Some(cause), ..Default::default() }.into()
}

fn response(id: u32, done: ResourcesModified) -> BearerContextModificationResponse {
    let system = (done != ResourcesModified::default()).then_some(System::NgRan(done));
    BearerContextModificationResponse {
        cu_cp_ue_id: id,
        cu_up_ue_id: id,
        system,
        ..Default::default()
    }
}

/// Turns a refusal by the controller into a cause. That says little, so the reason is logged.
fn verdict<T>(id: u32, attempt: Attempt<Verdict<T>>) -> Attempt<Verdict<T>> {
    attempt.or_else(|undone| match undone {
        Undone::Refused(error) => {
            warn!(ue = contexts::name(id), "a request of the gNB-CU-CP cannot be met: {error}");
            Ok(Err(cause::of(&error)))
        }
        busy => Err(busy),
    })
}

/// The procedures that make or change a bearer context.
struct Procedures<'a> {
    site: &'a Site,
    controller: &'a mut Controller,
    serial: u64,
}

impl Procedures<'_> {
    fn set_up(&mut self, setup: &BearerContextSetupRequest) -> Attempt<Verdict<ResourcesSetup>> {
        let System::NgRan(ResourcesToSetup { sessions_to_setup }) = setup.system.clone() else {
            return Ok(Err(NO_EUTRAN));
        };
        let id = setup.cu_cp_ue_id;
        let request = Request {
            message: &BearerContextModificationRequest {
                security: Some(setup.security.clone()),
                status_change: setup.status_change,
                activity_level: Some(setup.activity_level),
                inactivity_timer_s: setup.inactivity_timer_s,
                ..Default::default()
            },
            resources: &ResourcesToModify { sessions_to_setup, ..Default::default() },
            is_conditional: setup.conditional_handover,
        };
        let context = match self.controller.find(&contexts::name(id))? {
            Some(context) if self.has_stored(context) => context,
            Some(_) => {
                return Ok(Err(Cause::RadioNetwork(UnknownOrAlreadyAllocatedGnbCuCpUeE1apId)));
            }
            None => {
                let (ue, since) =
                    (Ue::new(contexts::name(id), Rat::Nr), self.controller.tables().ledger.now());
                let context = BearerContext {
                    id,
                    since,
                    discards_sns: setup.discard_forwarded_sns,
                    ..Default::default()
                };
                let first = match self.work_out(&request, &ue, context) {
                    Ok(first) if first.done.sessions_setup.is_empty() => {
                        return Ok(Err(first.done.sessions_failed[0].cause));
                    }
                    Ok(first) => first,
                    Err(cause) => return Ok(Err(cause)),
                };
                self.controller.create(&ue, &self.input(first)?, None)?
            }
        };
        let ResourcesModified { sessions_setup, sessions_failed, .. } =
            self.finish(context, &request)?;
        Ok(Ok(ResourcesSetup { sessions_setup, sessions_failed }))
    }

    fn modify(
        &mut self,
        message: &BearerContextModificationRequest,
    ) -> Attempt<Verdict<ResourcesModified>> {
        let Some((context, ue)) = contexts::find(self.controller, message.cu_up_ue_id)? else {
            return Ok(Err(Cause::RadioNetwork(UnknownOrAlreadyAllocatedGnbCuUpUeE1apId)));
        };
        let resources = match &message.system {
            _ if message.cu_cp_ue_id != message.cu_up_ue_id => {
                return Ok(Err(Cause::RadioNetwork(UnknownOrInconsistentPairOfUeE1apId)));
            }
            Some(System::Eutran(_)) => return Ok(Err(NO_EUTRAN)),
            Some(System::NgRan(resources)) => resources,
            None => &ResourcesToModify::default(),
        };
        let request = Request { message, resources, is_conditional: false };
        if !self.has_stored(context) {
            let modification =
                match self.work_out(&request, &ue, ue.context().cloned().unwrap_or_default()) {
                    Ok(modification) => modification,
                    Err(cause) => return Ok(Err(cause)),
                };
            if modification.cancels {
                self.controller.submit(context, &Input::Cancel(Some(Role::Source)))?;
                return self.modify(message);
            }
            if !modification.ending.is_empty() {
                self.controller.submit(context, &Input::GiveUpGaps(modification.ending.clone()))?;
            }
            self.controller.submit(context, &self.input(modification)?)?;
        }
        self.finish(context, &request).map(Ok)
    }

    /// Whether an earlier try, or an earlier controller, has stored the changes of this request.
    fn has_stored(&self, context: Id) -> bool {
        let own = contexts::get(self.controller, context).and_then(Ue::context);
        own.is_some_and(|own| own.serial == self.serial)
    }

    fn work_out(
        &mut self,
        request: &Request<'_>,
        ue: &Ue,
        context: BearerContext,
    ) -> Verdict<Modification> {
        let given = request.message.security.as_ref();
        let protection =
            given.map(|given| protection::of(given, |key| self.controller.offer_key(key)));
        request.work_out(self.site, (ue, context), protection.transpose()?, &mut || {
            self.controller.new_teid()
        })
    }

    /// The input that makes a modification, and stores its answer with it.
    fn input(
        &self,
        Modification { mut changes, context, done, .. }: Modification,
    ) -> Result<Input, Error> {
        let answer = e1ap::encode(&response(context.id, done).into());
        let answer =
            answer.map_err(|error| Error::Failed(format!("cannot encode the answer: {error}")))?;
        changes.push(Change::Context(BearerContext {
            serial: self.serial,
            answer: hex::encode(answer),
            ..context
        }));
        Ok(Input::Modify(changes))
    }

    /// Does what follows the stored changes of a request, and completes its stored answer.
    fn finish(&mut self, context: Id, request: &Request<'_>) -> Attempt<ResourcesModified> {
        let lost = || Error::Failed("the stored answer cannot be read".into());
        let ue = contexts::get(self.controller, context).ok_or_else(lost)?.clone();
        let stored =
            ue.context().and_then(|own| e1ap::decode(&hex::decode(&own.answer).ok()?).ok());
        let Message::BearerContextModificationResponse(stored) = stored.ok_or_else(lost)?.message
        else {
            return Err(lost().into());
        };
        let Some(System::NgRan(mut done)) = stored.system else { return Ok(Default::default()) };
        let orders = Orders::accepted(request.resources, &done);
        transfer::take(self.controller, context, &ue, &orders)?;
        transfer::give(self.controller, context, &ue, &orders, &mut done)?;
        Ok(done)
    }
}
