//! Keystream that the controller makes ahead, so that the program ciphers without a key.
//!
//! A busy bearer has a *ring* of rows in each direction, with a row for each of its next COUNTs. A
//! row is the controller's while its tag is 0. Otherwise it is for whoever takes its COUNT.
//!
//! These maps are not pinned, so each program starts with no keystream.

use crate::{
    count::Count,
    shared::{Bytes, Published, Word},
    wire::ip::Address,
};

/// The octets in a row. A longer SDU is ciphered by the controller.
pub const ROW: usize = 1536;

/// An entry of the `keystream` map.
#[repr(C)]
pub struct Row {
    /// The keystream of one COUNT.
    pub octets: Bytes<{ ROW / 8 }>,
    /// The [`tag`](Row::tag) of that COUNT, or 0.
    pub tag: Word,
    /// Has each row start a cache line.
    padding: [Word; 7],
}

impl Row {
    /// The tag of a row that is ready for a COUNT.
    #[inline(always)]
    pub const fn tag(count: Count) -> u64 {
        1 << 32 | count.0 as u64
    }
}

/// An entry of the `rings` map, at the index of its bearer: the [`Ring`] of each direction.
#[repr(C)]
pub struct Rings {
    /// That of the downlink.
    pub downlink: Word,
    /// That of the uplink.
    pub uplink: Word,
    /// Where uplink comes from. What another DU sends may be under other keys.
    pub sender: Published<Address, 2>,
}

/// A run of rows, whose length is a power of two. With none, it is all zeroes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ring(pub u64);

impl Ring {
    /// The ring with so many rows from an index on.
    pub const fn new(first: u32, rows: u32) -> Self {
        Self((first as u64) << 32 | rows as u64)
    }

    /// The index of its first row.
    #[inline(always)]
    pub const fn first(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// How many rows it has.
    #[inline(always)]
    pub const fn rows(self) -> u32 {
        self.0 as u32
    }

    /// The index of a COUNT's row.
    #[inline(always)]
    pub const fn row(self, count: Count) -> Option<u32> {
        if self.0 == 0 { None } else { Some(self.first() + (count.0 & (self.rows() - 1))) }
    }

    /// Whether the controller is to fill the ring again after a COUNT: four times in a turn, but
    /// never for fewer than eight rows.
    #[inline(always)]
    pub const fn is_due_at(self, count: Count) -> bool {
        count.0 & ((self.rows() / 4).wrapping_sub(1) | 7) == 0
    }

    /// The COUNT half a turn after another. If its row is not ready, the filling is urgent.
    #[inline(always)]
    pub const fn opposite(self, count: Count) -> Count {
        count.plus((self.rows() / 2) as i32)
    }
}
