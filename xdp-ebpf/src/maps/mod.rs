//! The layout of every BPF map, and the protocols by which the two sides share them.
//!
//! All zeroes is a valid, empty value of each type here. A change to any of them is a change
//! of [`FORMAT`].

mod access;
pub mod bearer;
pub mod counters;
pub mod cursor;
mod enums;
pub mod gate;
mod hash;
pub mod keystream;
pub mod lane;
pub mod ledger;
pub mod notice;
pub mod path;
pub mod pool;
pub mod rule;
pub mod settings;
mod ticks;
pub mod window;

pub use self::access::Maps;
pub use self::ticks::{TICK_SHIFT, ticks};

/// The version of the pinned maps.
pub const FORMAT: u32 = 1;
