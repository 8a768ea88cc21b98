//! The one-octet SDAP header (TS 37.324 6.2).

/// The QoS flow, in both directions.
pub const QFI: u8 = 0x3f;
/// Downlink: the Reflective QoS Indication.
pub const RQI: u8 = 0x40;
/// Uplink: set in data, and clear in the End-Marker control PDU.
pub const DATA: u8 = 0x80;
