//! State changes, as `baton events` follows them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Something that happened.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Event {
    /// When, in nanoseconds since the Unix epoch.
    pub time_ns: u64,
    /// The UE that it concerns.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ue: Option<String>,
    /// What it was.
    #[serde(flatten)]
    pub kind: EventKind,
}

/// The kinds of event, named by the key `event`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum EventKind {
    /// A target has built the PDCP status report that the radio side should send to the UE.
    StatusReport {
        /// The bearer's id.
        bearer: u32,
        /// The control PDU, in hex.
        hex: String,
    },
}
