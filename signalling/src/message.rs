//! A whole message.

use crate::{BearerStatus, Body, EarlyStatus, Error, Protocol, UeIds, tables};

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
