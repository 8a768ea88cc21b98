//! What those messages say.

use crate::{Cause, Protocol, Session, UeIds};

/// A message about a UE's context.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Message {
    /// Its protocol.
    pub protocol: Protocol,
    /// Its ASN.1 name, such as `InitialContextSetupResponse`.
    pub name: &'static str,
    /// The UE ids that it carries.
    pub ue_ids: UeIds,
    /// What it says.
    pub body: Body,
}

/// What such a message says.
#[derive(Debug, Clone, PartialEq, Eq, strum::EnumDiscriminants)]
#[strum_discriminants(name(Kind), vis(pub(crate)))]
pub enum Body {
    /// The core gives its ends of tunnels, as each session's `uplink`.
    FromCore(Vec<Session>),
    /// The base station gives its ends, as each session's `downlink`.
    FromStation(Vec<Session>),
    /// A node could not use a message that it got.
    ErrorIndication(Option<Cause>),
}
