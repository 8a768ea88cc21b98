//! What is remembered of a UE that a gNB-CU-CP has set up (TS 37.483 8.3).
//!
//! These are a part of the stored state, so a key is never renamed, and a new one needs a default.

use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

/// A bearer context, beside its sessions and bearers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct BearerContext {
    /// The UE's E1AP id, which is the same at both ends.
    pub id: u32,
    /// The serial number of the last request that changed it.
    pub serial: u64,
    /// The answer to that request in hex, so that it can be given after a crash too.
    pub answer: String,
    /// What inactivity is reported for.
    pub level: ActivityLevel,
    /// The inactivity timers at that level, in seconds, each with the id of its session or DRB.
    pub timers: Vec<(u32, u16)>,
    /// Whether the SNs of the node that the UE comes from mean nothing here.
    #[serde(default)]
    pub discards_sns: bool,
    /// When it was set up.
    pub since: u64,
}

/// What inactivity is reported for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ActivityLevel {
    /// The whole UE.
    #[default]
    Ue,
    /// Each PDU session.
    Session,
    /// Each DRB.
    Drb,
}
