//! The sizes of frames as they arrive, in octets.

pub(super) const SMALL: usize = 128;
pub(super) const LARGE: usize = 1400;
