//! The parts of the packet path that the kernel runs as functions of their own.
//!
//! The verifier checks a global function once, whereas it checks inlined code anew for each way
//! of reaching it. So the rarer stages are tasks: each finds all that it needs in [`Work`].

use super::{emit, hold, host, tunnel, work::Work};
use crate::{frame::FrameMut, maps::Maps};

/// A stage that is run through [`FrameMut::perform`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    /// Puts the frame, or a copy, in the pool.
    Enqueue,
    /// Numbers an F1-U frame, and retains a copy if the rule says so.
    Retain,
    /// Frees the copies that a delivery status acknowledges.
    Acknowledge,
    /// Turns an Echo Request into its response.
    AnswerEcho,
    /// Remembers whose a fragmented datagram is.
    NoteFirstFragment,
    /// Sums the SDU, for the UDP checksum of IPv6.
    SumSdu,
    /// Moves a PDU Set Information Container into the headers that the SDU leaves in.
    MovePduSet,
}

impl Task {
    /// Does the work, and says whether it could.
    #[inline(always)]
    pub fn run(self, maps: &impl Maps, frame: &mut impl FrameMut, work: &mut Work) -> bool {
        match self {
            Self::Enqueue => {
                hold::enqueue(maps, frame, work).map_err(|reason| work.refusal = reason).ok()
            }
            Self::Retain => tunnel::retain(maps, frame, work),
            Self::Acknowledge => tunnel::acknowledge(maps, frame, work),
            Self::AnswerEcho => host::answer_echo(frame, work),
            Self::NoteFirstFragment => host::note_first_fragment(maps, frame, work),
            Self::MovePduSet => tunnel::move_pdu_set(maps, frame, work),
            Self::SumSdu => emit::sdu_sum(frame, &work.datagram, &work.sdu, &mut work.scratch)
                .map(|sum| work.headers.sdu_sum = sum),
        }
        .is_some()
    }
}
