//! What the stages of the packet path decide.

use crate::maps::counters::{Consumed, Drop};

/// What to do with the frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Give it to the host's stack. It is unchanged.
    Pass,
    /// Free it.
    Drop,
    /// Send it on the interface with this index.
    Redirect(u32),
    /// Send it back where it came in.
    Reflect,
    /// It is now addressed to this host: process it again.
    Again,
}

/// What a stage says is to happen next.
#[derive(Clone, Copy)]
#[repr(align(2))]
pub(super) enum Next {
    /// It is not GTP-U for this host.
    Foreign,
    /// It may be a part of GTP-U for this host.
    Stray,
    /// It is GTP-U for the RAN stack on this host.
    Pass { sample: bool },
    /// It waits on the lane at `state.lane`.
    Hold,
    /// It is dropped, and the controller tells the sender.
    Refuse(Drop),
    /// It is an Error Indication, which the controller looks into.
    Report,
    /// It is dropped.
    Drop(Drop),
    /// It was for this host.
    Consume(Consumed),
    /// It was rewritten and counted, and leaves.
    Redirect,
    /// It was rewritten and counted, and goes back.
    Reflect,
    /// It was rewritten and counted, and is for this host.
    Again,
}
