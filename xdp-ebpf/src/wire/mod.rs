//! Wire formats, one file for each protocol.
//!
//! The parsers fill a struct in place, because the XDP program keeps their results in a map.

pub mod gtpu;
pub mod ip;
pub mod nru;
pub mod pdcp;
pub mod sdap;

#[inline(always)]
fn be16(high: u8, low: u8) -> u16 {
    u16::from_be_bytes([high, low])
}

#[inline(always)]
fn be24([high, middle, low]: [u8; 3]) -> u32 {
    u32::from_be_bytes([0, high, middle, low])
}
