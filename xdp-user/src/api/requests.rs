//! The parameters and small bodies that exist only in the API.

use baton_signalling::Protocol;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::model::{Document, Envelope};

/// No parameters.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Nothing {}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Ue {
    /// The UE's name, percent-encoded.
    pub(super) ue: String,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Relay {
    /// The relay's name, percent-encoded.
    pub(super) relay: String,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Release {
    /// End forwarding at once, with End Markers of Baton's own.
    #[serde(default)]
    pub(super) now: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct TraceFilter {
    /// Only this UE's packets.
    pub(super) ue: Option<String>,
}

/// A signalling PDU. Other keys are ignored, so that a freeze's answer can be passed on as it is.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Signal {
    /// Its protocol.
    #[schemars(schema_with = "crate::model::schema::protocol")]
    pub(crate) protocol: Protocol,
    /// The APER encoding, in hex.
    pub(crate) hex: String,
    #[serde(flatten)]
    pub(crate) envelope: Envelope,
}

/// Which early-forwarded SDUs the target should discard.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Discard {
    /// The bearer's id.
    pub(crate) bearer: u32,
    /// The first COUNT to keep.
    pub(crate) count: u32,
}

/// A UE's PDCP status report.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Report {
    /// The bearer's id.
    pub(crate) bearer: u32,
    /// The control PDU, in hex.
    pub(crate) hex: String,
}

/// The switch of the kernel program's log messages.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct KernelLog {
    /// Whether they are wanted.
    pub(crate) on: bool,
}

/// The answer to a request that has nothing more to tell.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Done {}

impl Document for Signal {}
impl Document for Discard {}
impl Document for Report {}
impl Document for KernelLog {}
