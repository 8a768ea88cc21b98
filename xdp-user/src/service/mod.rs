//! The running program round the [`crate::controller`]: its start, its lock, its threads, its tap
//! and its links.

mod board;
mod control;
pub(crate) mod dump;
mod e1;
mod lifecycle;
mod links;
mod logbook;
mod losses;
mod neighbours;
mod shared;
mod taps;
mod trace;
mod watcher;

pub(crate) use self::lifecycle::{detach, start};
