//! Follows SCTP (RFC 9260) from the side: what both captures and the live tap need of it.

mod flows;
mod reassembly;
mod wire;

pub(crate) use flows::{FlowId, Flows};
pub(crate) use reassembly::{Message, Outcome, Repeats};
pub(crate) use wire::{Chunk, Init, Packet, Path};
