//! The messages that are understood, and the procedures that they belong to.

use serde::Serialize;

use super::codec::*;
use super::elements::MessageType;
use super::messages::*;
use crate::envelope::Header;

/// What a PDU says of itself before its IEs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Procedure {
    /// The procedure code.
    pub code: u8,
    /// The criticality of the procedure.
    pub criticality: Criticality,
    /// Which of the procedure's messages the PDU is.
    pub message_type: MessageType,
}

impl Procedure {
    pub(super) fn from_header(header: Header) -> Self {
        Self {
            code: header.procedure_code,
            criticality: Criticality::ALL[usize::from(header.criticality)],
            message_type: MessageType::ALL[usize::from(header.outcome)],
        }
    }

    pub(super) fn header(self) -> Header {
        let (outcome, criticality) = (self.message_type as u8, self.criticality as u8);
        Header { outcome, procedure_code: self.code, criticality }
    }

    /// The name of the message, if it is one that is understood.
    pub(super) fn name(self) -> Option<&'static str> {
        let is_it =
            |known: &Self| (known.code, known.message_type) == (self.code, self.message_type);
        MESSAGES.iter().find(|(known, _)| is_it(known)).map(|(_, name)| *name)
    }

    /// Whether this is a request that gets a response.
    pub(super) fn is_request(self) -> bool {
        let response = Self { message_type: MessageType::SuccessfulOutcome, ..self };
        self.message_type == MessageType::InitiatingMessage && response.name().is_some()
    }
}

/// Declares [`Message`] from each message's procedure code, criticality, type, struct and name.
macro_rules! messages {
    ($($code:literal $criticality:ident $message_type:ident $ty:ident $name:literal,)+) => {
        /// An E1AP message. Its JSON is that of its struct.
        #[derive(Debug, Clone, PartialEq, Eq, Serialize)]
        #[serde(untagged)]
        pub enum Message {
            $(#[doc = concat!("`", $name, "`.")] $ty($ty),)+
        }

        const MESSAGES: &[(Procedure, &str)] = &[$(($ty::PROCEDURE, $name)),+];

        impl Message {
            /// Its ASN.1 name.
            pub fn name(&self) -> &'static str {
                match self {
                    $(Self::$ty(_) => $name,)+
                }
            }

            /// Its procedure, and its part in that.
            pub fn procedure(&self) -> Procedure {
                match self {
                    $(Self::$ty(_) => $ty::PROCEDURE,)+
                }
            }

            /// Reads the container of IEs of a message, if that is one that is understood.
            pub(super) fn read_ies(
                procedure: Procedure,
                reader: &mut Reader,
                findings: &mut Findings,
            ) -> Result<Self, Error> {
                match (procedure.code, procedure.message_type) {
                    $(($code, MessageType::$message_type) => {
                        Own.read(reader, findings).map(Self::$ty)
                    })+
                    _ => Err(Error::new("the message is not a known one")),
                }
            }

            pub(super) fn write_ies(&self, writer: &mut Writer) -> Result<(), Error> {
                match self {
                    $(Self::$ty(message) => Own.write(message, writer),)+
                }
            }
        }

        $(
            impl $ty {
                pub(super) const PROCEDURE: Procedure = Procedure {
                    code: $code,
                    criticality: Criticality::$criticality,
                    message_type: MessageType::$message_type,
                };
            }

            impl From<$ty> for Message {
                fn from(message: $ty) -> Self {
                    Self::$ty(message)
                }
            }
        )+
    };
}

messages! {
    0 Reject InitiatingMessage Reset "Reset",
    0 Reject SuccessfulOutcome ResetAcknowledge "ResetAcknowledge",
    1 Ignore InitiatingMessage ErrorIndication "ErrorIndication",
    3 Reject InitiatingMessage E1SetupRequest "GNB-CU-UP-E1SetupRequest",
    3 Reject SuccessfulOutcome E1SetupResponse "GNB-CU-UP-E1SetupResponse",
    3 Reject UnsuccessfulOutcome E1SetupFailure "GNB-CU-UP-E1SetupFailure",
    7 Reject InitiatingMessage E1ReleaseRequest "E1ReleaseRequest",
    7 Reject SuccessfulOutcome E1ReleaseResponse "E1ReleaseResponse",
    8 Reject InitiatingMessage BearerContextSetupRequest "BearerContextSetupRequest",
    8 Reject SuccessfulOutcome BearerContextSetupResponse "BearerContextSetupResponse",
    8 Reject UnsuccessfulOutcome BearerContextSetupFailure "BearerContextSetupFailure",
    9 Reject InitiatingMessage BearerContextModificationRequest "BearerContextModificationRequest",
    9 Reject SuccessfulOutcome BearerContextModificationResponse
        "BearerContextModificationResponse",
    9 Reject UnsuccessfulOutcome BearerContextModificationFailure
        "BearerContextModificationFailure",
    10 Reject InitiatingMessage BearerContextModificationRequired
        "BearerContextModificationRequired",
    10 Reject SuccessfulOutcome BearerContextModificationConfirm "BearerContextModificationConfirm",
    11 Reject InitiatingMessage BearerContextReleaseCommand "BearerContextReleaseCommand",
    11 Reject SuccessfulOutcome BearerContextReleaseComplete "BearerContextReleaseComplete",
    12 Ignore InitiatingMessage BearerContextReleaseRequest "BearerContextReleaseRequest",
    13 Ignore InitiatingMessage BearerContextInactivityNotification
        "BearerContextInactivityNotification",
    14 Ignore InitiatingMessage DlDataNotification "DLDataNotification",
    26 Ignore InitiatingMessage EarlyForwardingSnTransfer "EarlyForwardingSNTransfer",
}
