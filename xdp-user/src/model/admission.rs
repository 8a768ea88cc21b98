//! What source and target tell each other to agree on forwarding (TS 38.300 9.2.3.2.3).

use std::net::IpAddr;

use baton_handover::{AdmittedSession, Error, Proposal, Result, Role, require, rules};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Document, Tunnel, UeDocument};

impl Document for Proposal {
    fn validate(&self) -> Result<()> {
        for (index, session) in self.sessions.iter().enumerate() {
            let at = format_args!("sessions[{index}]");
            require!(
                self.sessions[..index].iter().all(|earlier| earlier.id != session.id),
                format_args!("{at}.id"),
                "session {} is listed twice",
                session.id
            );
            rules::flows(format_args!("{at}.dl_qfis"), &session.dl_qfis)?;
            rules::flows(format_args!("{at}.ul_qfis"), &session.ul_qfis)?;
            let mapped: Vec<u8> = session.bearers.iter().flat_map(|b| &b.qfis).copied().collect();
            rules::flows(format_args!("{at}.bearers"), &mapped)?;
            let uplink = Vec::from_iter(session.bearers.iter().flat_map(|b| b.uplink()).copied());
            rules::flows(format_args!("{at}.bearers"), &uplink)?;
        }
        Ok(())
    }
}

/// Asks a target to decide on a proposal and to install the result.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AdmitRequest {
    /// The target's UE document, with a `handover` table that has no tunnels.
    pub document: UeDocument,
    /// The source's proposal.
    pub proposal: Proposal,
    /// Whether to keep PDCP SNs where the mappings allow it, through DRB tunnels.
    #[serde(default = "wanted")]
    pub lossless: bool,
    /// The address of this host that the source should forward to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<IpAddr>,
}

const fn wanted() -> bool {
    true
}

impl Document for AdmitRequest {
    fn validate(&self) -> Result<()> {
        self.document.validate().map_err(|error| Error::Invalid(format!("document.{error}")))?;
        self.proposal.validate().map_err(|error| Error::Invalid(format!("proposal.{error}")))?;
        let handover = self.document.handover.as_ref();
        require!(
            handover.is_some_and(|h| h.role == Role::Target && h.tunnels.is_empty()),
            "document.handover",
            "admission needs this table with role = \"target\" and no tunnels, which it allocates"
        );
        self.address.map_or(Ok(()), |address| rules::host_address("address", address))
    }
}

/// The target's decision, in the form that the source takes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Admission {
    /// The admitted sessions.
    #[serde(default)]
    pub sessions: Vec<AdmittedSession>,
    /// The source's bearers that the target did not admit.
    #[serde(default)]
    pub not_admitted: Vec<u32>,
    /// The forwarding tunnels, as a source's `handover` table has them.
    pub tunnels: Vec<Tunnel>,
}

impl Document for Admission {
    /// The tunnels are judged later, as part of the UE document that they go into.
    fn validate(&self) -> Result<()> {
        self.sessions.iter().enumerate().try_for_each(|(index, session)| {
            rules::flows(format_args!("sessions[{index}].accepted_qfis"), &session.accepted_qfis)
        })
    }
}
