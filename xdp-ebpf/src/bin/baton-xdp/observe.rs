//! The trace and the log, which the controller switches on at run time.

use aya_ebpf::bindings::xdp_md;
use aya_log_ebpf::info;
use baton_ebpf::{
    frame::Frame,
    maps::Maps,
    pipeline::cpu_state::{CpuState, TRACE_BYTES, Trace},
    verifier::opaque,
};

use crate::{
    frame::Packet,
    maps::{Kernel, TRACE, TRACE_DRAFT},
};

#[inline(always)]
fn draft() -> Option<&'static mut Trace> {
    // SAFETY: the entry is this CPU's, and no two borrows overlap.
    TRACE_DRAFT.get_ptr_mut(0).map(|draft| unsafe { &mut *draft })
}

/// Notes the frame as it came.
#[unsafe(no_mangle)]
#[inline(never)]
pub(crate) extern "C" fn baton_before(context: *mut xdp_md) -> u32 {
    before(&Packet(context)).is_some().into()
}

#[inline(always)]
fn before(packet: &Packet) -> Option<()> {
    let draft = draft()?;
    let length = packet.length();
    (draft.time, draft.length) = (Kernel.now(), length as u32);
    let last = opaque(length.wrapping_sub(1).min(TRACE_BYTES - 1)) % TRACE_BYTES;
    packet.copy(0, &mut draft.frame[..=last])
}

/// Reports what became of the frame, if it was Baton's.
#[unsafe(no_mangle)]
#[inline(never)]
pub(crate) extern "C" fn baton_after(state: *const CpuState) -> u32 {
    // SAFETY: the caller lends its own borrow. The verifier asks for the test for null.
    unsafe { state.as_ref() }.and_then(after).is_some().into()
}

#[inline(always)]
fn after(state: &CpuState) -> Option<()> {
    let settings = Kernel.settings()?;
    if state.outcome == 0 {
        return None;
    }
    if settings.log.get() {
        info!((), "TEID 0x{:x}: outcome {}", state.header.teid, state.outcome);
    }
    let draft = draft()?;
    // A draft without a time was begun before the trace was switched on.
    if settings.trace.get() && draft.time != 0 {
        let sn = if state.was_sent() && state.sdu.has_sn {
            Some(state.sdu.sn)
        } else {
            state.header.sn()
        };
        (draft.teid, draft.outcome) = (state.header.teid, state.outcome.into());
        draft.sn = sn.map_or(u32::MAX, |sn| sn.0);
        // A reader that is too slow loses records, and nothing else.
        #[expect(clippy::needless_borrows_for_generic_args, reason = "a copy would fill the stack")]
        let _ = TRACE.output(&*draft, 0);
    }
    draft.time = 0;
    Some(())
}
