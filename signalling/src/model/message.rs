//! A whole message.

use std::fmt;

use serde::Serialize;

use crate::{BearerStatus, EarlyStatus, Error, Protocol, Resources, UeIds, tables};

/// A handover message of any of the four protocols.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// Its protocol.
    pub protocol: Protocol,
    /// Its ASN.1 name, such as `MMEStatusTransfer`.
    pub name: &'static str,
    /// The UE ids that it carries.
    pub ue_ids: UeIds,
    /// Whether IEs were skipped whose ids no known release defines.
    pub unknown_ies: bool,
    /// What it says.
    pub body: Body,
}

/// Declares [`Body`], and [`Kind`] with the same variants.
macro_rules! bodies {
    ($($(#[$doc:meta])* $name:ident $(($content:ty))?,)*) => {
        /// What a message says.
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub enum Body {
            $($(#[$doc])* $name $(($content))?,)*
        }

        /// The part that a message plays in a handover: a [`Body`] without its content.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum Kind {
            $($(#[$doc])* $name,)*
        }

        impl Body {
            /// Which variant it is.
            pub fn kind(&self) -> Kind {
                match self {
                    $(Self::$name { .. } => Kind::$name,)*
                }
            }
        }
    };
}

bodies! {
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

impl Message {
    /// The message of `protocol` that says `body`, if it has one. On S1AP and NGAP a status is the
    /// one that the source sends; see [`relayed`](Self::relayed).
    pub fn new(protocol: Protocol, ue_ids: UeIds, body: Body) -> Result<Self, Error> {
        let message = Self::named(protocol, ue_ids, body);
        if message.name.is_empty() {
            return Err(Error::new(format!("{protocol} has no {:?} message", message.body.kind())));
        }
        Ok(message)
    }

    fn named(protocol: Protocol, ue_ids: UeIds, body: Body) -> Self {
        let name = tables::names(protocol, body.kind()).next().unwrap_or_default();
        Self { protocol, name, ue_ids, unknown_ies: false, body }
    }

    /// A status transfer as the source sends it.
    pub fn status(protocol: Protocol, ue_ids: UeIds, bearers: Vec<BearerStatus>) -> Self {
        Self::named(protocol, ue_ids, Body::StatusTransfer(bearers))
    }

    /// An Early Status Transfer as the source sends it.
    pub fn early_status(protocol: Protocol, ue_ids: UeIds, status: EarlyStatus) -> Self {
        Self::named(protocol, ue_ids, Body::EarlyStatus(status))
    }

    /// The message as the target gets it, under the target's `ue_ids`: as a core does, this turns
    /// an eNB or Uplink status message into the MME or Downlink one. Any other keeps its name.
    pub fn relayed(self, ue_ids: UeIds) -> Self {
        let name = tables::names(self.protocol, self.body.kind()).last().unwrap_or(self.name);
        Self { name, ue_ids, ..self }
    }

    /// Whether it is an MME or Downlink status message, which a core sends to the target.
    pub fn is_relayed(&self) -> bool {
        tables::names(self.protocol, self.body.kind()).nth(1) == Some(self.name)
    }
}
