//! The controller: it gives each UE's state machine its inputs, and makes the outcomes come true on
//! the [`crate::datapath`].
//!
//! It is synchronous, never sleeps while it serves, and knows the world only through its tables
//! and its store. [`crate::service`] puts a thread and a lock round it.

mod claims;
mod context;
mod dispatch;
mod observation;
mod registry;
mod release;
mod request;
mod restore;
mod scheduler;
mod step;
pub(crate) mod store;
mod subject;
mod telemetry;
mod transaction;

pub(crate) use self::context::Context;
pub(crate) use self::dispatch::Controller;
pub(crate) use self::request::{Attempt, Reservation, Undone};
pub(crate) use self::subject::{Id, Subject};
pub(crate) use self::telemetry::unix_time;
