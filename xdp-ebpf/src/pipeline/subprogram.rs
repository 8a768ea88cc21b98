//! The stages of the packet path that the kernel runs as functions of their own.
//!
//! The verifier checks a global function once, whereas it checks inlined code anew for each way
//! of reaching it. So the rarer stages are subprograms, which find all that they need in the
//! [`CpuState`].

use super::cpu_state::CpuState;
use crate::{frame::FrameMut, maps::Maps};

/// A stage that is run through [`Callable::call`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subprogram {
    /// Puts the frame, or a copy, in the pool.
    Enqueue,
    /// Numbers and counts an F1-U frame, and retains a copy if the rule says so.
    Retain,
    /// Acts on a delivery status, and says whether the controller wants it too.
    Acknowledge,
    /// Takes a COUNT whose keystream is ready.
    ClaimKeystream,
    /// Ciphers or deciphers the SDU with that.
    Cipher,
    /// Turns an Echo Request into its response.
    AnswerEcho,
    /// Remembers whose a fragmented datagram is.
    NoteFirstFragment,
    /// Sums the SDU, for the UDP checksum of IPv6.
    SumSdu,
    /// Moves a PDU Set Information Container into the headers that the SDU leaves in.
    MovePduSet,
}

/// A frame on which subprograms can be run.
pub trait Callable: FrameMut {
    /// Has `dispatch::run` run one, and says whether it succeeded.
    fn call(&mut self, subprogram: Subprogram, maps: &impl Maps, state: &mut CpuState) -> bool;
}
