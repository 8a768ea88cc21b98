//! Handover signalling as it is on the wire.
//!
//! [`Capture`] reads the signalling PDUs of a capture file, and [`tap::Tap`] those of a live
//! interface. [`audit::check`] judges the handovers in a capture. [`craft`] builds
//! the packets that they read.

pub mod audit;
mod compression;
mod contents;
pub mod craft;
mod events;
mod file;
pub mod fragments;
mod ip;
mod layers;
mod messages;
mod scan;
mod sctp;
pub mod tap;
mod writer;

pub use contents::{Contents, MAX_DEPTH, Unread};
pub use events::{At, Pdu};
pub use file::{Error, is_capture};
pub use scan::Capture;
