//! The choices that the state and the documents both name by a keyword.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A radio access technology.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Rat {
    /// E-RABs towards an EPC: one bearer each, and no QoS flows.
    Lte,
    /// PDU sessions towards a 5G core, with QoS flows mapped to DRBs.
    Nr,
}

/// An RLC mode.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum RlcMode {
    /// Acknowledged: the PDCP status is preserved at handover.
    #[default]
    Am,
    /// Unacknowledged: numbering restarts at handover.
    Um,
}

/// What a radio tunnel carries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum RadioFormat {
    /// PDCP SDUs, with the SN in a GTP-U extension header.
    #[default]
    Sdu,
    /// PDCP PDUs with NR-U frames (TS 38.425), as a DU expects them.
    F1u,
}

/// A side of a handover.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    /// The node that the UE leaves.
    Source,
    /// The node that the UE goes to.
    Target,
}

/// The direction of user data.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    /// Towards the UE.
    #[default]
    Dl,
    /// Towards the core.
    Ul,
}

/// A ciphering algorithm (TS 33.501 5.11.1.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Ciphering {
    /// None.
    #[default]
    Nea0,
    /// SNOW 3G.
    Nea1,
    /// AES.
    Nea2,
    /// ZUC.
    Nea3,
}

/// An integrity algorithm (TS 33.501 5.11.1.2). User data never has NIA0, which protects nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Integrity {
    /// SNOW 3G.
    Nia1,
    /// AES.
    Nia2,
    /// ZUC.
    Nia3,
}
