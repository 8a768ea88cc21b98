//! The time, which the caller gives with each input.

/// Monotonic nanoseconds.
pub type Time = u64;

/// Nanoseconds in a millisecond.
pub const MILLISECOND: Time = 1_000_000;
