//! The controller's side of the maps: a type for each table, and sending what has waited there.
//!
//! All of it works on plain memory and a `Host`, so a simulation can stand in for the kernel.

mod arrays;
mod bearers;
mod counters;
pub(crate) mod fragments;
mod host;
mod journal;
mod kernel;
mod keystream;
mod lanes;
pub(crate) mod linux;
mod loose;
mod packet;
mod paths;
mod pdcp;
pub(crate) mod pins;
mod pool;
mod prune;
mod reassembly;
pub(crate) mod replies;
mod retention;
mod sender;
mod sizes;
#[cfg(test)]
mod stack;
mod tables;
pub(crate) mod tracepoints;
mod vault;
mod windows;

pub(crate) use self::arrays::Arrays;
pub(crate) use self::bearers::BearerTable;
pub(crate) use self::counters::{Made, Tally, totals};
#[cfg(test)]
pub(crate) use self::host::Host;
pub(crate) use self::kernel::Kernel;
pub(crate) use self::lanes::{Custody, LaneTable, Taken};
#[cfg(test)]
pub(crate) use self::loose::Loose;
pub(crate) use self::packet::{Kind, Packet};
pub(crate) use self::paths::PathTable;
pub(crate) use self::pdcp::Entity;
pub(crate) use self::pool::{Pool, Traced};
pub(crate) use self::retention::Retention;
pub(crate) use self::sender::{Batch, Sender};
pub(crate) use self::sizes::Sizes;
pub(crate) use self::tables::Tables;
pub(crate) use self::vault::Vault;
pub(crate) use self::windows::Windows;
