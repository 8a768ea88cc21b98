//! The running program round the [`crate::controller`]: its start, its lock, its thread and its tap.

mod control;
pub(crate) mod dump;
mod lifecycle;
mod losses;
mod shared;
mod taps;
mod trace;
mod watcher;

pub(crate) use self::lifecycle::{detach, start};
