//! Counting the redirects that fail after the XDP program has returned.
//!
//! The kernel tells of them only through tracepoints, which fire for every XDP program on the
//! host. A failure comes within the poll that brought its frame, and on the same CPU. So it is
//! Baton's if Baton has sent something there since the last poll ended.

use aya_ebpf::{
    bindings::xdp_action::XDP_TX,
    btf_maps::PerCpuArray,
    macros::{btf_map, raw_tracepoint},
    programs::RawTracePointContext,
};
use baton_ebpf::maps::counters::Volume;

use crate::maps;

/// What this CPU had sent when its last poll ended.
#[btf_map(name = "polled")]
static POLLED: PerCpuArray<[Volume; 4], 1> = PerCpuArray::new();

#[inline(always)]
fn count(failed: u32) -> u32 {
    if let Some((state, before)) = maps::cpu_state().zip(POLLED.get(0)).filter(|_| failed != 0) {
        state.counters.fail_redirects(before, failed.into());
    }
    0
}

#[raw_tracepoint(tracepoint = "napi_poll")]
fn napi_poll(_: RawTracePointContext) -> u32 {
    if let Some((state, polled)) = maps::cpu_state().zip(POLLED.get_ptr_mut(0)) {
        // SAFETY: the entry is this CPU's, and polls do not nest.
        for (polled, sent) in unsafe { &mut *polled }.iter_mut().zip(&state.counters.sent) {
            *polled = *sent;
        }
    }
    0
}

/// A driver has been offered a batch. The fourth argument is how many frames it did not take.
#[raw_tracepoint(tracepoint = "xdp_devmap_xmit")]
fn xdp_devmap_xmit(context: RawTracePointContext) -> u32 {
    count(context.arg(3))
}

/// The kernel has refused a frame: the device is down, or the frame too long for it.
#[raw_tracepoint(tracepoint = "xdp_redirect_err")]
fn xdp_redirect_err(_: RawTracePointContext) -> u32 {
    count(1)
}

/// Generic XDP reports a redirect that met a stopped queue as a failed `XDP_TX`.
#[raw_tracepoint(tracepoint = "xdp_exception")]
fn xdp_exception(context: RawTracePointContext) -> u32 {
    count((context.arg::<u32>(2) == XDP_TX).into())
}
