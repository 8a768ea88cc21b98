//! The code behind each subprogram.

use super::{cipher, cpu_state::CpuState, hold, host, subprogram::Subprogram, tunnel};
use crate::{frame::FrameMut, maps::Maps};

/// Runs a subprogram, and says whether it succeeded.
#[inline(always)]
pub fn run(
    subprogram: Subprogram,
    maps: &impl Maps,
    frame: &mut impl FrameMut,
    state: &mut CpuState,
) -> bool {
    match subprogram {
        Subprogram::Enqueue => {
            hold::enqueue(maps, frame, state).map_err(|reason| state.refusal = reason).ok()
        }
        Subprogram::Retain => tunnel::retain(maps, frame, state),
        Subprogram::Acknowledge => tunnel::acknowledge(maps, frame, state),
        Subprogram::ClaimKeystream => cipher::claim(maps, frame, state),
        Subprogram::Cipher => cipher::apply(maps, frame, state),
        Subprogram::AnswerEcho => host::answer_echo(frame, state),
        Subprogram::NoteFirstFragment => host::note_first_fragment(maps, frame, state),
        Subprogram::MovePduSet => tunnel::move_pdu_set(maps, frame, state),
        Subprogram::SumSdu => tunnel::sum_sdu(maps, frame, state),
    }
    .is_some()
}
