//! What a gNB-CU-CP is told without having asked.

use baton_handover::EventKind;
use baton_signalling::e1ap::{
    BearerContextReleaseRequest, Cause, DlDataNotification, Fault, Message, MiscCause,
};

use super::contexts;
use crate::model::Event;

/// The cause of what the operator has done.
pub(crate) const BY_OPERATOR: Option<Cause> = Some(Cause::Misc(MiscCause::OmIntervention));

/// The message about waiting downlink, or about a release unless that was the gNB-CU-CP's own.
pub(crate) fn of_event(event: &Event, tells_releases: bool) -> Option<Message> {
    let id = contexts::id_of(event.ue.as_deref()?)?;
    let (cu_cp_ue_id, cu_up_ue_id) = (id, id);
    Some(match event.kind {
        EventKind::DownlinkWaiting => {
            DlDataNotification { cu_cp_ue_id, cu_up_ue_id, ..Default::default() }.into()
        }
        EventKind::Released if tells_releases => BearerContextReleaseRequest {
            cu_cp_ue_id,
            cu_up_ue_id,
            drbs: vec![],
            cause: BY_OPERATOR,
        }
        .into(),
        _ => return None,
    })
}

/// TS 38.413 10.3.4.2: the answer names the IEs that were skipped, if their sender asks for that.
pub(crate) fn add_diagnostics(answer: &mut Message, fault: &Fault) {
    let diagnostics = match answer {
        Message::BearerContextSetupResponse(own) => &mut own.diagnostics,
        Message::BearerContextSetupFailure(own) => &mut own.diagnostics,
        Message::BearerContextModificationResponse(own) => &mut own.diagnostics,
        Message::BearerContextModificationFailure(own) => &mut own.diagnostics,
        Message::BearerContextReleaseComplete(own) => &mut own.diagnostics,
        Message::ResetAcknowledge(own) => &mut own.diagnostics,
        Message::E1ReleaseResponse(own) => &mut own.diagnostics,
        _ => return,
    };
    *diagnostics = Some(fault.diagnostics());
}
