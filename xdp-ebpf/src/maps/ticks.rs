//! The coarse unit of time that the maps use where they have only 32 bits.

/// A time in the units of about a millisecond that fit in 32 bits.
#[inline(always)]
pub const fn ticks(nanoseconds: u64) -> u32 {
    (nanoseconds >> TICK_SHIFT) as u32
}

/// A tick is `1 << TICK_SHIFT` nanoseconds.
pub const TICK_SHIFT: u32 = 20;
