//! The lab's own packet formats. They share no code with the product, because they judge it.

pub mod f1u;
mod gtpu;
mod ip;
mod security;
mod user;

pub use gtpu::{Extension, GTPU_PORT, Gtpu};
pub use ip::{ethernet, udp};
pub use security::{Keys, Protected};
pub use user::UserPacket;

/// The SN of a COUNT (TS 38.323 6.3.5).
pub fn sn_of(count: u32, sn_bits: u8) -> u32 {
    count & ((1 << sn_bits) - 1)
}

/// The COUNT with this SN that lies within half the SN space of `near` (TS 38.323 5.2.2.1).
pub fn count_near(near: u32, sn: u32, sn_bits: u8) -> u32 {
    let half = 1 << (sn_bits - 1);
    let lowest = near.wrapping_sub(half);
    lowest.wrapping_add(sn_of(sn.wrapping_sub(lowest), sn_bits))
}

/// The big-endian number in up to four octets.
fn number(octets: &[u8]) -> u32 {
    octets.iter().fold(0, |number, octet| number << 8 | u32::from(*octet))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_sn_finds_its_count_on_either_side_of_a_wrap() {
        assert_eq!(count_near(4095, 1, 12), 4097);
        assert_eq!(count_near(4097, 4094, 12), 4094);
        assert_eq!(count_near(u32::MAX, 0, 15), 0);
    }
}
