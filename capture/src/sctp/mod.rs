//! Follows SCTP (RFC 9260) as a passive observer, for both captures and the live tap.

mod flows;
mod reassembly;
mod wire;

pub(crate) use flows::{FlowId, Flows, MIN_RANDOM_TAG};
pub(crate) use reassembly::{Message, Outcome, Repeats};
pub(crate) use wire::{Chunk, Data, Init, Packet, Path};
