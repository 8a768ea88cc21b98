//! What a receiver tells of a message that it could not use (TS 37.483 9.3.1.3).

use serde::Serialize;

use super::common::TRANSACTION_ID;
use crate::e1ap::codec::*;

/// The most IEs that Criticality Diagnostics can list.
pub(crate) const MAX_DIAGNOSTICS: u64 = 256;

/// Which message of its procedure a PDU is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum MessageType {
    /// The request, or the only message.
    InitiatingMessage,
    /// The response.
    SuccessfulOutcome,
    /// The failure.
    UnsuccessfulOutcome,
}

impl MessageType {
    /// In the order of their indices on the wire.
    pub(crate) const ALL: [Self; 3] =
        [Self::InitiatingMessage, Self::SuccessfulOutcome, Self::UnsuccessfulOutcome];
}

sequence! {
    /// The message and the IEs that were at fault.
    #[derive(Default)]
    pub struct CriticalityDiagnostics: Extensible {
        /// The message's procedure. Only an Error Indication gives it.
        procedure_code: Option<u8> = Optional(integer(0, 255)),
        /// The message's type. Only an Error Indication gives it.
        triggering_message: Option<MessageType> = Optional(one_of(&MessageType::ALL).closed()),
        /// The criticality that the procedure came with.
        procedure_criticality: Option<Criticality> = Optional(CRITICALITY),
        /// The message's transaction.
        transaction_id: Option<u8> = Optional(TRANSACTION_ID),
        /// The IEs that were not understood or missing.
        ies: Vec<IeDiagnostic> = OrEmpty(List(MAX_DIAGNOSTICS, Own)),
    }
}

layout! {
    Own for IeDiagnostic: Extensible {
        criticality: Criticality = CRITICALITY,
        id: u16 = IE_ID,
        error: TypeOfError = one_of(&[TypeOfError::NotUnderstood, TypeOfError::Missing]),
    }
}
