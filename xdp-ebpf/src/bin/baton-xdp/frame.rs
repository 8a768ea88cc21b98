//! The frame that XDP hands over, as the packet path wants to see it.

use core::arch::asm;

use aya_ebpf::{
    bindings::xdp_md,
    helpers::generated::{
        bpf_csum_diff, bpf_xdp_adjust_head, bpf_xdp_adjust_tail, bpf_xdp_get_buff_len,
        bpf_xdp_load_bytes,
    },
};
use baton_ebpf::{
    checksum::Sum,
    frame::{Frame, FrameMut, Scratch, Writable},
    maps::pool::MAX_LENGTH,
    verifier::opaque,
};

/// The verifier tracks packet pointers only up to 64 KiB, so offsets are cut to this.
const MAX_OFFSET: usize = 0x7fff;

/// A frame in the kernel. Its headers are in its first buffer; the rest may be in others.
pub(crate) struct Packet(pub(crate) *mut xdp_md);

impl Packet {
    /// The address of an offset, and the end of the first buffer. The verifier knows a checked
    /// pointer only by its register, so the compiler must not see how it was made.
    #[inline(always)]
    fn pointers(&self, at: usize) -> (*mut u8, *mut u8) {
        let (start, end);
        if core::intrinsics::is_val_statically_known(at) && at == 0 {
            // SAFETY: this reads `data` and `data_end` of the program's context.
            unsafe {
                asm!(
                    "{start} = *(u32 *)({context} + 0)",
                    "{end} = *(u32 *)({context} + 4)",
                    context = in(reg) self.0,
                    start = out(reg) start,
                    end = out(reg) end,
                    options(nostack, readonly, pure),
                );
            }
            return (start, end);
        }
        // SAFETY: this reads `data` and `data_end` of the program's context.
        unsafe {
            asm!(
                "{start} = *(u32 *)({context} + 0)",
                "{end} = *(u32 *)({context} + 4)",
                "{at} &= {mask}",
                "{start} += {at}",
                context = in(reg) self.0,
                at = inout(reg) at => _,
                mask = const MAX_OFFSET,
                start = out(reg) start,
                end = out(reg) end,
                options(nostack, readonly),
            );
        }
        (start, end)
    }

    #[inline(always)]
    fn checked<const N: usize>(&self, at: usize) -> Option<*mut [u8; N]> {
        let (start, end) = self.pointers(at);
        if start.wrapping_add(N) > end {
            return None;
        }
        // SAFETY: a packet is never at address 0. Saying so spares a test.
        unsafe { core::hint::assert_unchecked(!start.is_null()) };
        Some(start.cast())
    }

    /// The length of the frame with all its buffers.
    #[inline(always)]
    pub(crate) fn length(&self) -> usize {
        // SAFETY: the helper takes the program's context.
        unsafe { bpf_xdp_get_buff_len(self.0) as usize }
    }
}

impl Frame for Packet {
    #[inline(always)]
    fn view<const N: usize>(&self, at: usize) -> Option<&[u8; N]> {
        // SAFETY: the bytes are within the frame, which does not move while it is borrowed.
        self.checked(at).map(|bytes| unsafe { &*bytes })
    }

    #[inline(always)]
    fn reaches(&self, end: usize) -> bool {
        self.first_length() >= end || self.length() >= end
    }

    #[inline(always)]
    fn copy(&self, at: usize, into: &mut [u8]) -> Option<()> {
        // SAFETY: the helper checks the frame's side, and writes no more than `into` holds.
        let result = unsafe {
            bpf_xdp_load_bytes(self.0, at as u32, into.as_mut_ptr().cast(), into.len() as u32)
        };
        (result == 0).then_some(())
    }

    #[inline(always)]
    fn sum(&self, at: usize, length: usize, scratch: &mut Scratch) -> Option<Sum> {
        let sum = sum_in_parts(self, at, length, scratch);
        (sum >= 0).then_some(Sum(sum as u64))
    }
}

/// The sum of the bytes, or -1.
#[inline(never)]
fn sum_in_parts(packet: &Packet, at: usize, length: usize, scratch: &mut Scratch) -> i64 {
    const PART: usize = size_of::<Scratch>();
    let mut sum = 0;
    for done in (0..MAX_LENGTH).step_by(PART) {
        if done >= length {
            break;
        }
        // The helper sums whole words, so the last one is padded with zeroes.
        let last = opaque((length - done - 1).min(PART - 1)) % PART;
        scratch.as_chunks_mut::<4>().0[last / 4] = [0; 4];
        if packet.copy(at + done, &mut scratch[..=last]).is_none() {
            return -1;
        }
        let words = scratch.as_mut_ptr().cast();
        // SAFETY: the helper reads no more than the scratch holds.
        let part =
            unsafe { bpf_csum_diff(core::ptr::null_mut(), 0, words, (last as u32 | 3) + 1, 0) };
        sum += u64::from(part as u32);
    }
    if length > MAX_LENGTH { -1 } else { u16::from_be(Sum(sum).fold()).into() }
}

impl Writable for Packet {
    #[inline(always)]
    fn view_mut<const N: usize>(&mut self, at: usize) -> Option<&mut [u8; N]> {
        // SAFETY: the bytes are within the frame, which does not move while it is borrowed.
        self.checked(at).map(|bytes| unsafe { &mut *bytes })
    }
}

impl FrameMut for Packet {
    #[inline(always)]
    fn ifindex(&self) -> u32 {
        // SAFETY: this reads a field of the program's context.
        unsafe { (&raw const (*self.0).ingress_ifindex).read_volatile() }
    }

    #[inline(always)]
    fn first_length(&self) -> usize {
        let (start, end) = self.pointers(0);
        end.addr().wrapping_sub(start.addr())
    }

    #[inline(always)]
    fn truncate(&mut self, end: usize) -> Option<()> {
        // SAFETY: the helper takes the program's context, and no view outlives the call.
        let cut = || unsafe { bpf_xdp_adjust_tail(self.0, end as i32 - self.length() as i32) };
        (self.first_length() <= end || cut() == 0).then_some(())
    }

    #[inline(always)]
    fn move_start(&mut self, start: usize, headroom: usize) -> Option<()> {
        let shift = start as i32 - headroom as i32;
        // SAFETY: the helper takes the program's context, and no view outlives the call.
        (shift == 0 || unsafe { bpf_xdp_adjust_head(self.0, shift) } == 0).then_some(())
    }
}
