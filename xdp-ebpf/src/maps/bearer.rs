//! What the lanes of one bearer share.

use crate::{
    count::Count,
    shared::{EPOCH, Shared, Word},
};

/// A bearer's state in the kernel.
#[derive(Default)]
#[repr(C)]
pub struct Bearer {
    /// The next downlink COUNT in the low half, how often it wrapped above that, and the epoch.
    pub downlink: Word,
    /// The first missing uplink COUNT in the low half.
    pub uplink: Word,
    /// The next NR-U sequence number.
    pub nru: Word,
    /// The SDUs that the DU has not acknowledged.
    pub retained: Retained,
    /// The lane of the copies for early forwarding.
    pub copies: Shared<u32>,
    /// The most SDUs to retain.
    pub retain_limit: Shared<u32>,
}

const _: () = assert!(size_of::<Bearer>() == 64);

impl Bearer {
    /// The COUNT in a value of `downlink` or `uplink`.
    #[inline(always)]
    pub const fn count(word: u64) -> Count {
        Count(word as u32)
    }

    /// Whether the COUNT in a value of `downlink` has been given before.
    #[inline(always)]
    pub const fn has_wrapped(word: u64) -> bool {
        (word & !EPOCH) >> 32 != 0
    }
}

/// A list of slots, oldest first. Any CPU appends; the one that owns the list takes from it.
#[derive(Default)]
#[repr(C)]
pub struct Retained {
    /// The oldest slot's link.
    pub head: Word,
    /// The newest slot's link.
    pub tail: Word,
    /// The length in the low half, and [`Retained::OWNED`].
    pub length: Word,
    /// One more than the SN of an acknowledgement that is still to be acted on, or 0.
    pub acknowledged: Word,
}

impl Retained {
    /// Set while someone takes from the list.
    pub const OWNED: u64 = 1 << 32;

    /// How many SDUs are retained.
    #[inline(always)]
    pub fn count(&self) -> u32 {
        self.length.load() as u32
    }
}

/// The key of the `received` map, whose values are 64 bits of a UE's PDCP status report.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(C)]
pub struct ReceivedKey {
    /// The bearer's index in the `bearers` map.
    pub bearer: u32,
    /// The COUNT of bit 0, divided by 64.
    pub word: u32,
}

impl ReceivedKey {
    /// The key and the bit of a COUNT.
    #[inline(always)]
    pub const fn of(bearer: u32, count: Count) -> (Self, u64) {
        (Self { bearer, word: count.0 / 64 }, 1 << (count.0 % 64))
    }
}
