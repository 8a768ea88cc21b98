//! Handover signalling as it is on the wire.

pub mod craft;
