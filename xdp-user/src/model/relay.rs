//! The relay document: Baton as the node in the middle of indirect forwarding.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::ue::Endpoint;

/// A set of tunnels whose packets are passed on as they are (TS 23.502 4.9.1.3.2).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RelayDocument {
    /// The name by which commands refer to the relay: 1 to 128 bytes of any text.
    pub relay: String,
    /// What arrives on each `local_teid` leaves for its `peer`.
    pub tunnels: Vec<Endpoint>,
}
