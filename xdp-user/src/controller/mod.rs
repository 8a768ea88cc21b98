//! The controller: it carries out what [`crate::handover`] plans, on the [`crate::datapath`].
//!
//! The [`engine`] is synchronous, and knows the world only through its datapath and its store.
//! [`service`] puts a thread and a lock round it.

mod admission;
mod backlog;
mod commands;
mod commit;
mod context;
mod crowding;
pub(crate) mod dump;
mod engine;
mod finish;
mod index;
mod lane;
mod lifecycle;
mod losses;
mod observe;
mod request;
mod restore;
mod service;
mod siblings;
mod signal;
#[cfg(test)]
mod simulation;
mod skipping;
mod source;
mod step;
mod store;
mod taps;
mod target;
mod timers;
mod uplink;
mod view;
mod watcher;

pub(crate) use self::lifecycle::{detach, start};
