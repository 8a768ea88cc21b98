//! The rules of the state machine, each under its clause.

mod admission;
mod changes;
mod node;
mod pairing;
mod recovery;
mod reorder;
mod security;
mod source;
mod status;
mod target;
mod timers;
