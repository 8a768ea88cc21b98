//! Strings of bits, as the receive status uses them.

use serde::{Serialize, Serializer};

/// A string of bits. Positions count from 1, as in the specifications; an empty one is absent.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Bitmap {
    octets: Vec<u8>,
    len: usize,
}

impl Bitmap {
    /// The first `len` bits of `octets`, most significant first, padded with zeros if need be.
    pub fn from_octets(mut octets: Vec<u8>, len: usize) -> Self {
        octets.resize(len.div_ceil(8), 0);
        if let Some(last) = octets.last_mut() {
            *last &= 0xff << (len.wrapping_neg() % 8);
        }
        Self { octets, len }
    }

    /// The shortest bitmap with these positions set. There is no position 0, so that is left out.
    pub fn from_positions(positions: impl IntoIterator<Item = u32>) -> Self {
        let mut bitmap = Self::default();
        for index in positions.into_iter().filter_map(|p| (p as usize).checked_sub(1)) {
            bitmap.len = bitmap.len.max(index + 1);
            bitmap.octets.resize(bitmap.len.div_ceil(8), 0);
            bitmap.octets[index / 8] |= 0x80 >> (index % 8);
        }
        bitmap
    }

    /// The number of bits, set or not.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it has no bits at all.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bits, most significant first, with zeros after the last.
    pub fn octets(&self) -> &[u8] {
        &self.octets
    }

    /// Whether the bit at `position` is set.
    pub fn contains(&self, position: u32) -> bool {
        (position as usize).checked_sub(1).is_some_and(|index| {
            self.octets.get(index / 8).is_some_and(|octet| octet & (0x80 >> (index % 8)) != 0)
        })
    }

    /// The positions that are set, in ascending order.
    pub fn positions(&self) -> impl Iterator<Item = u32> + '_ {
        (1..=self.len as u32).filter(|&position| self.contains(position))
    }
}

/// As the list of the positions that are set.
impl Serialize for Bitmap {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.positions())
    }
}
