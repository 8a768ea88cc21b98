//! What a message says, and the part that it plays in a handover.

use std::fmt;

use serde::Serialize;

use crate::{BearerStatus, EarlyStatus, Protocol, Resources};

/// What a message says.
#[derive(Debug, Clone, PartialEq, Eq, strum::EnumDiscriminants)]
#[strum_discriminants(name(Kind), derive(Hash))]
#[strum_discriminants(doc = "The part that a message plays: a [`Body`] without its content.")]
pub enum Body {
    /// The source's final PDCP state.
    StatusTransfer(Vec<BearerStatus>),
    /// The source's COUNTs during early forwarding.
    EarlyStatus(EarlyStatus),
    /// S1AP and NGAP: the source asks the core for a handover.
    Required(Resources),
    /// The source, or the core for it, asks the target to admit the UE.
    Request(Resources),
    /// The target admits the UE.
    Acknowledge(Resources),
    /// S1AP and NGAP: the core tells the source to go ahead, and where to forward.
    Command(Resources),
    /// The source hears that preparation failed.
    PreparationFailure(Cause),
    /// S1AP and NGAP: the target tells the core that it does not admit the UE.
    Failure(Cause),
    /// The source gives the handover up.
    Cancel(Cause),
    /// S1AP and NGAP: the core confirms a cancel.
    CancelAcknowledge,
    /// X2AP and XnAP: a candidate target withdraws from a conditional handover.
    ConditionalCancel(Cause),
    /// The source hears that the UE has reached the target (DAPS, conditional handover).
    Success,
    /// S1AP and NGAP: the target tells the core that the UE has arrived.
    Notify,
    /// S1AP and NGAP: after an X2 or Xn handover, the target asks for the downlink.
    PathSwitch(Resources),
    /// S1AP and NGAP: the core has switched the downlink.
    PathSwitchAcknowledge(Resources),
    /// S1AP and NGAP: the core has not switched the downlink.
    PathSwitchFailure(Option<Cause>),
    /// The source may forget the UE. Only S1AP and NGAP give a cause, which may be no handover.
    UeContextRelease(Option<Cause>),
    /// S1AP and NGAP: the base station has forgotten the UE.
    UeContextReleaseComplete,
}

impl Body {
    /// Which variant it is.
    pub fn kind(&self) -> Kind {
        self.into()
    }

    /// The sessions and tunnels of a preparation or path switch message.
    pub fn resources(&self) -> Option<&Resources> {
        match self {
            Self::Required(resources)
            | Self::Request(resources)
            | Self::Acknowledge(resources)
            | Self::Command(resources)
            | Self::PathSwitch(resources)
            | Self::PathSwitchAcknowledge(resources) => Some(resources),
            _ => None,
        }
    }

    /// The cause of a failure, cancel or release.
    pub fn cause(&self) -> Option<Cause> {
        match *self {
            Self::PreparationFailure(cause)
            | Self::Failure(cause)
            | Self::Cancel(cause)
            | Self::ConditionalCancel(cause) => Some(cause),
            Self::PathSwitchFailure(cause) | Self::UeContextRelease(cause) => cause,
            _ => None,
        }
    }
}

/// A Cause IE: a group, and an index into that group's enumeration in the message's protocol.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Cause {
    /// `radioNetwork`, `transport`, `nas`, `protocol` or `misc`.
    pub group: &'static str,
    /// The index, from 0.
    pub value: u32,
}

impl Cause {
    /// The radio network cause "unspecified".
    pub const fn unspecified(protocol: Protocol) -> Self {
        let value = match protocol {
            Protocol::X2ap => 21,
            Protocol::Xnap => 52,
            Protocol::S1ap | Protocol::Ngap => 0,
        };
        Self { group: "radioNetwork", value }
    }

    /// The cause with which the core releases the source after a handover (S1AP and NGAP).
    pub const SUCCESSFUL_HANDOVER: Self = Self { group: "radioNetwork", value: 2 };
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.group, self.value)
    }
}
