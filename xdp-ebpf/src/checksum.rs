//! The Internet checksum (RFC 1071).

use core::ops::Add;

/// A ones' complement sum of big-endian 16-bit words, with its carries not yet folded in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Sum(pub u64);

impl Sum {
    /// The sum of bytes in plain memory.
    pub fn of(bytes: &[u8]) -> Self {
        let (words, rest) = bytes.as_chunks::<4>();
        let mut last = [0; 4];
        last[..rest.len()].copy_from_slice(rest);
        Self(words.iter().chain([&last]).map(|word| u64::from(u32::from_be_bytes(*word))).sum())
    }

    /// The sum in 16 bits.
    #[inline(always)]
    pub const fn fold(self) -> u16 {
        let sum = (self.0 & 0xffff_ffff) + (self.0 >> 32);
        let sum = (sum + (sum >> 32)) as u32;
        // The upper half of this has both halves, and the carry of their sum.
        (sum.wrapping_add(sum.rotate_left(16)) >> 16) as u16
    }

    /// What to put in a checksum field, and also what is missing from a sum that should verify.
    #[inline(always)]
    pub const fn complement(self) -> u16 {
        !self.fold()
    }

    /// The sum of the same bytes when they are moved by `offset`.
    #[inline(always)]
    #[must_use]
    pub const fn moved(self, offset: usize) -> Self {
        Self((self.fold() as u64) << (8 * (offset % 2)))
    }
}

impl<T: Into<u64>> Add<T> for Sum {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: T) -> Self {
        Self(self.0 + other.into())
    }
}

impl From<Sum> for u64 {
    #[inline(always)]
    fn from(sum: Sum) -> Self {
        sum.0
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::frame::Frame;

    #[test]
    fn an_ipv4_header_gets_its_known_checksum() {
        let header = [0x45, 0, 0, 0x54, 0, 0, 0x40, 0, 0x40, 1, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2];
        assert_eq!(Sum::of(&header).complement(), 0xb6a5);
    }

    proptest! {
        #[test]
        fn parts_add_up_at_any_offset(bytes: [u8; 32], cut in 4..32usize) {
            let head = bytes[..].sum_headers(0, cut).unwrap();
            let tail = Sum::of(&bytes[cut..]).moved(cut);
            prop_assert_eq!((head + tail).fold(), Sum::of(&bytes).fold());
        }
    }
}
