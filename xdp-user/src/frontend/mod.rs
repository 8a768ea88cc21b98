//! The front ends. Each turns its own messages into inputs for the state machine, and has no state of
//! a UE.

mod addressing;
pub(crate) mod admission;
pub(crate) mod documents;
mod learning;
pub(crate) mod signalling;
pub(crate) mod views;
