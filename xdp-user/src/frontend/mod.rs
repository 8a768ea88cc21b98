//! The front ends. Each turns its own messages into inputs for the state machine, and has no state of
//! a UE.

mod addressing;
pub(crate) mod admission;
pub(crate) mod documents;
pub(crate) mod e1;
mod learning;
pub(crate) mod neighbours;
pub(crate) mod signalling;
pub(crate) mod views;
