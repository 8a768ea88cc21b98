//! What `baton trace` is told about a packet.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// One packet and what was decided about it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct TraceRecord {
    /// When, in nanoseconds since the Unix epoch.
    pub time_ns: u64,
    /// The UE that the packet belongs to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ue: Option<String>,
    /// The TEID that it arrived on.
    pub teid: u32,
    /// What became of it.
    pub decision: String,
    /// Why: the path that it took, what it waits for, or the name of the drop.
    pub reason: String,
    /// Its PDCP SN.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sn: Option<u32>,
    /// The length of the whole Ethernet frame.
    pub length: u32,
    /// The frame, or its first bytes, in hex.
    #[serde(with = "hex")]
    #[schemars(with = "String")]
    pub frame: Vec<u8>,
}
