//! The global functions that the verifier checks one by one.

use aya_ebpf::bindings::xdp_md;
use baton_ebpf::pipeline::{task::Task, work::Work};

use crate::{frame::Packet, maps::Kernel};

macro_rules! tasks {
    ($($task:ident => $function:ident,)*) => {
        $(
            #[unsafe(no_mangle)]
            #[inline(never)]
            extern "C" fn $function(context: *mut xdp_md, work: *mut Work) -> u32 {
                // SAFETY: `call` lends its own borrow. The verifier asks for the test for null.
                let work = unsafe { work.as_mut() };
                work.is_some_and(|work| Task::$task.run(&Kernel, &mut Packet(context), work)).into()
            }
        )*

        /// Calls the function of a task.
        #[inline(always)]
        pub(crate) fn call(task: Task, context: *mut xdp_md, work: &mut Work) -> bool {
            let done = match task {
                $(Task::$task => $function(context, work),)*
            };
            done != 0
        }
    };
}

tasks! {
    Enqueue => baton_enqueue,
    Retain => baton_retain,
    Acknowledge => baton_acknowledge,
    AnswerEcho => baton_answer_echo,
    NoteFirstFragment => baton_note_first_fragment,
    SumSdu => baton_sum_sdu,
    MovePduSet => baton_move_pdu_set,
}
