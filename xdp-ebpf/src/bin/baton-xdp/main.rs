//! The XDP program: the shared packet path, run on the kernel's frames and maps.
#![no_std]
#![no_main]
#![feature(asm_experimental_arch, core_intrinsics)]
#![expect(internal_features, reason = "only an intrinsic tells a constant")]

mod frame;
mod maps;
mod observe;
mod redirects;
mod subprograms;

use aya_ebpf::{
    bindings::{
        xdp_action::{XDP_DROP, XDP_PASS, XDP_TX},
        xdp_md,
    },
    helpers::generated::bpf_redirect,
    macros::xdp,
    programs::XdpContext,
};
use baton_ebpf::{
    frame::Frame,
    maps::Maps,
    pipeline::{self, Verdict, express},
    wire::ip,
};

use crate::{frame::Packet, maps::Kernel};

/// Not one of XDP's verdicts: the frame needs the full path, because the short cut has left it or
/// because it is now for this host.
const AGAIN: u32 = u32::MAX;

/// The program that is attached to each interface.
#[xdp(frags)]
#[inline(always)]
fn baton(context: XdpContext) -> u32 {
    let frame = &mut Packet(context.ctx);
    if let Some(verdict) = express::process::<false>(&Kernel, frame, maps::cpu_state) {
        return action(verdict);
    }
    if ip::is_plainly_not_to(frame, |port| Kernel.has_port(port)) {
        return XDP_PASS;
    }
    // Each is a function of its own, so that their stack frames do not add up.
    let is_ipv6 = frame.view::<14>(0).is_some_and(|start| ip::is_untagged(start, true));
    match if is_ipv6 { baton_express(context.ctx) } else { AGAIN } {
        AGAIN => {}
        verdict => return verdict,
    }
    match baton_process(context.ctx, 0) {
        AGAIN => baton_process(context.ctx, 1),
        verdict => verdict,
    }
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn baton_express(context: *mut xdp_md) -> u32 {
    express::process::<true>(&Kernel, &mut Packet(context), maps::cpu_state).map_or(AGAIN, action)
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn baton_process(context: *mut xdp_md, again: u32) -> u32 {
    let Some((state, settings)) = maps::cpu_state().zip(Kernel.settings()) else { return XDP_PASS };
    state.again = again != 0;
    if Kernel.is_observable() && settings.trace.get() {
        observe::baton_before(context);
    }
    let verdict = pipeline::process(&Kernel, &mut Packet(context), state);
    if Kernel.is_observed(settings) {
        observe::baton_after(state);
    }
    action(verdict)
}

#[inline(always)]
fn action(verdict: Verdict) -> u32 {
    match verdict {
        Verdict::Pass => XDP_PASS,
        Verdict::Drop => XDP_DROP,
        Verdict::Reflect => XDP_TX,
        // SAFETY: the helper takes only numbers.
        Verdict::Redirect(ifindex) => unsafe { bpf_redirect(ifindex, 0) as u32 },
        Verdict::Again => AGAIN,
    }
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    // The verifier refuses a program that can get here.
    loop {}
}

#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
