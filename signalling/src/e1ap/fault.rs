//! What is wrong with a PDU, and the answer that its sender is owed. E1AP handles errors as NGAP
//! does (TS 38.413 10).

use super::codec::{Criticality, IeDiagnostic};
use super::elements::{Cause, CriticalityDiagnostics, MessageType, ProtocolCause};
use super::message::{Message, Procedure};
use super::messages::*;
use crate::Error;

/// The kinds of fault that the protocol tells apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FaultKind {
    /// The octets break the rules of aligned PER (10.2).
    TransferSyntax,
    /// The procedure, or this message of it, is not understood (10.3.4.1).
    UnknownProcedure,
    /// An IE of criticality reject is not understood or missing (10.3.4.2 and 10.3.5).
    Rejected,
    /// An IE is repeated (10.3.6).
    FalselyConstructed,
    /// An IE of criticality notify was skipped. The message is still to be acted on.
    Notify,
}

/// A fault in a PDU, with as much of the PDU as its answer needs.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{error}")]
pub struct Fault {
    /// What kind it is.
    pub kind: FaultKind,
    /// The field at fault and its offset, for people.
    pub error: Box<Error>,
    /// What the PDU says it is, if that much can be read.
    pub procedure: Option<Procedure>,
    /// The PDU's transaction id, if it has one that can be read.
    pub transaction_id: Option<u8>,
    /// The PDU's UE ids, likewise.
    pub ue: UeConnection,
    /// The IEs of criticality reject or notify that are not understood or missing.
    pub ies: Vec<IeDiagnostic>,
}

impl Fault {
    /// The cause to report.
    pub fn cause(&self) -> Cause {
        let notifies = self.procedure.is_some_and(|it| it.criticality == Criticality::Notify);
        Cause::Protocol(match self.kind {
            FaultKind::TransferSyntax => ProtocolCause::TransferSyntaxError,
            FaultKind::Notify => ProtocolCause::AbstractSyntaxErrorIgnoreAndNotify,
            FaultKind::UnknownProcedure if notifies => {
                ProtocolCause::AbstractSyntaxErrorIgnoreAndNotify
            }
            FaultKind::UnknownProcedure | FaultKind::Rejected => {
                ProtocolCause::AbstractSyntaxErrorReject
            }
            FaultKind::FalselyConstructed => {
                ProtocolCause::AbstractSyntaxErrorFalselyConstructedMessage
            }
        })
    }

    /// The Criticality Diagnostics for the procedure's own response or failure.
    pub fn diagnostics(&self) -> CriticalityDiagnostics {
        CriticalityDiagnostics {
            procedure_criticality: self.procedure.map(|procedure| procedure.criticality),
            ies: self.ies.clone(),
            ..CriticalityDiagnostics::default()
        }
    }

    /// The message to send back: the procedure's failure or an Error Indication.
    ///
    /// There is none for an Error Indication, for an unknown procedure of criticality ignore, or
    /// for a response that cannot be used, whose procedure has simply failed. Nor is there for a
    /// request with a fault of the kind `Notify`: its response carries the
    /// [`diagnostics`](Self::diagnostics).
    pub fn answer(&self) -> Option<Message> {
        let Some(procedure) = self.procedure else { return Some(self.error_indication()) };
        let is_owed = match self.kind {
            // Two nodes must not answer each other for ever (10.5).
            _ if procedure.code == ErrorIndication::PROCEDURE.code => false,
            FaultKind::TransferSyntax => true,
            FaultKind::UnknownProcedure => procedure.criticality != Criticality::Ignore,
            FaultKind::Notify => !procedure.is_request(),
            FaultKind::Rejected | FaultKind::FalselyConstructed => {
                let is_initiating = procedure.message_type == MessageType::InitiatingMessage;
                let answer = || self.failure(procedure).unwrap_or_else(|| self.error_indication());
                return is_initiating.then(answer);
            }
        };
        is_owed.then(|| self.error_indication())
    }

    /// The failure message of the procedure, if it has one and the ids for it are known.
    fn failure(&self, procedure: Procedure) -> Option<Message> {
        let (cause, diagnostics) = (Some(self.cause()), Some(self.diagnostics()));
        let UeConnection { cu_cp_ue_id, cu_up_ue_id } = self.ue;
        Some(if procedure.code == E1SetupFailure::PROCEDURE.code {
            let transaction_id = self.transaction_id?;
            E1SetupFailure { transaction_id, cause, time_to_wait_s: None, diagnostics }.into()
        } else if procedure.code == BearerContextSetupFailure::PROCEDURE.code {
            let cu_cp_ue_id = cu_cp_ue_id?;
            BearerContextSetupFailure { cu_cp_ue_id, cu_up_ue_id: None, cause, diagnostics }.into()
        } else if procedure.code == BearerContextModificationFailure::PROCEDURE.code {
            let (cu_cp_ue_id, cu_up_ue_id) = (cu_cp_ue_id?, cu_up_ue_id?);
            BearerContextModificationFailure { cu_cp_ue_id, cu_up_ue_id, cause, diagnostics }.into()
        } else {
            return None;
        })
    }

    fn error_indication(&self) -> Message {
        let diagnostics = self.procedure.map(|procedure| CriticalityDiagnostics {
            procedure_code: Some(procedure.code),
            triggering_message: Some(procedure.message_type),
            transaction_id: self.transaction_id,
            ..self.diagnostics()
        });
        Message::ErrorIndication(ErrorIndication {
            transaction_id: self.transaction_id.unwrap_or_default(),
            cu_cp_ue_id: self.ue.cu_cp_ue_id,
            cu_up_ue_id: self.ue.cu_up_ue_id,
            cause: Some(self.cause()),
            diagnostics,
        })
    }
}
