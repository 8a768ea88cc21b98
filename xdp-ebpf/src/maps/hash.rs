//! The hash function of the tables that are kept in arrays.

/// Spreads a key over 64 bits. The high ones are the best.
#[inline(always)]
pub(super) const fn scatter(key: u64) -> u64 {
    let key = key.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (key ^ key >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
}
