//! The handover state machine. It has no sockets, no clock and no maps.
//!
//! A [`Ue`] is all that is remembered of a UE. Documents, signalling, End Markers and timers
//! change it, and [`plan`] says what each of its lanes has to do in that state.

pub(crate) mod admit;
pub(crate) mod exit;
pub(crate) mod learn;
pub(crate) mod plan;
mod prepare;
mod progress;
pub(crate) mod report;
mod state;

pub(crate) use self::state::*;
