//! The global functions that the verifier checks one by one.

use aya_ebpf::bindings::xdp_md;
use baton_ebpf::maps::Maps;
use baton_ebpf::pipeline::{
    cpu_state::CpuState,
    dispatch,
    subprogram::{Callable, Subprogram},
};

use crate::{frame::Packet, maps::Kernel};

macro_rules! subprograms {
    ($($name:ident => $function:ident,)*) => {
        $(
            #[unsafe(no_mangle)]
            #[inline(never)]
            extern "C" fn $function(context: *mut xdp_md, state: *mut CpuState) -> u32 {
                // SAFETY: `call` lends its own borrow. The verifier asks for the test for null.
                let state = unsafe { state.as_mut() };
                let run = |state| dispatch::run(Subprogram::$name, &Kernel, &mut Packet(context), state);
                state.is_some_and(run).into()
            }
        )*

        impl Callable for Packet {
            #[inline(always)]
            fn call(&mut self, subprogram: Subprogram, _: &impl Maps, state: &mut CpuState) -> bool {
                let done = match subprogram {
                    $(Subprogram::$name => $function(self.0, state),)*
                };
                done != 0
            }
        }
    };
}

subprograms! {
    Enqueue => baton_enqueue,
    Retain => baton_retain,
    Acknowledge => baton_acknowledge,
    ClaimKeystream => baton_claim_keystream,
    Cipher => baton_cipher,
    AnswerEcho => baton_answer_echo,
    NoteFirstFragment => baton_note_first_fragment,
    SumSdu => baton_sum_sdu,
    MovePduSet => baton_move_pdu_set,
}
