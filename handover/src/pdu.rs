//! What the state machine tells the control plane: PDUs to send, and the COUNTs in them.

use alloc::string::String;
use alloc::vec::Vec;
use core::net::IpAddr;

use baton_signalling::Protocol;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

/// A PDCP COUNT, whole and in its parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct CountView {
    /// The length of the SN.
    pub sn_bits: u8,
    /// The hyper frame number.
    pub hfn: u32,
    /// The sequence number.
    pub sn: u32,
    /// The COUNT.
    pub count: u32,
}

impl CountView {
    /// Splits a COUNT whose SN has `sn_bits` bits (TS 38.323 6.3.5).
    pub fn new(count: u32, sn_bits: u8) -> Self {
        Self { sn_bits, hfn: count >> sn_bits, sn: count & ((1 << sn_bits) - 1), count }
    }
}

/// As `4101 (1/5)` for HFN 1 and SN 5.
impl core::fmt::Display for CountView {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "{} ({}/{})", self.count, self.hfn, self.sn)
    }
}

/// A peer's word that it does not know a TEID that we send to (TS 29.281 7.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct ErrorIndicationView {
    /// The peer.
    pub peer: IpAddr,
    /// The TEID that it does not know.
    pub teid: u32,
}

/// A signalling PDU for the control plane to send.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Pdu {
    /// Its protocol.
    #[schemars(schema_with = "protocol_schema")]
    pub protocol: Protocol,
    /// The message's ASN.1 name.
    pub message: String,
    /// The PDU in hex, or null if there is none to send.
    pub hex: Option<String>,
    /// Why there is none to send.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The COUNTs in it.
    pub bearers: Vec<PduBearer>,
}

/// What a PDU says of one bearer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PduBearer {
    /// The bearer's id.
    pub id: u32,
    /// The downlink COUNT.
    pub dl: CountView,
    /// The uplink COUNT. An early status transfer has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ul: Option<CountView>,
    /// The positions, from 1, that are set in the uplink receive status.
    #[serde(default)]
    pub ul_received: Vec<u32>,
}

/// The JSON Schema of a [`Protocol`].
pub fn protocol_schema(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "type": "string", "enum": Protocol::ALL })
}
