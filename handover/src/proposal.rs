//! What a source proposes to forward, and which flows a target accepts.

use alloc::vec::Vec;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What the source offers to forward.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Proposal {
    /// The source's PDU sessions or E-RABs.
    pub sessions: Vec<ProposedSession>,
}

/// The proposal for one PDU session or E-RAB.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ProposedSession {
    /// The PDU session or E-RAB id.
    pub id: u32,
    /// NR: the flows proposed for downlink forwarding.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dl_qfis: Vec<u8>,
    /// NR: the flows proposed for uplink forwarding.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ul_qfis: Vec<u8>,
    /// NR: the source's mapping of flows to DRBs.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub bearers: Vec<FlowMapping>,
    /// LTE: whether downlink forwarding is proposed.
    #[serde(default, skip_serializing_if = "core::ops::Not::not")]
    pub dl: bool,
    /// LTE: whether uplink forwarding is proposed.
    #[serde(default, skip_serializing_if = "core::ops::Not::not")]
    pub ul: bool,
}

/// The QoS flows on one of the source's DRBs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FlowMapping {
    /// The DRB id.
    pub id: u32,
    /// The flows mapped to it.
    pub qfis: Vec<u8>,
    /// The flows whose uplink is mapped to it, where those differ. `qfis` is then for downlink.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ul_qfis: Option<Vec<u8>>,
}

impl FlowMapping {
    /// The flows whose uplink is mapped to the DRB.
    pub fn uplink(&self) -> &[u8] {
        self.ul_qfis.as_ref().unwrap_or(&self.qfis)
    }
}

/// The decision on one PDU session or E-RAB.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AdmittedSession {
    /// The PDU session or E-RAB id.
    pub id: u32,
    /// NR: the flows accepted for downlink forwarding.
    #[serde(default)]
    pub accepted_qfis: Vec<u8>,
}
