//! Hints that keep the compiler from writing code which the BPF verifier cannot follow.

/// Makes the compiler read memory anew.
///
/// The verifier follows every path through the program, and merges two only when they know the
/// same. It knows nothing of map memory, so a stage that leaves its results there and then calls
/// this lets all paths through it merge. An empty block of assembly would do, but for its line
/// information, which the kernel refuses.
#[inline(always)]
pub(crate) fn forget_memory() {
    #[cfg(target_arch = "bpf")]
    // SAFETY: the instruction does nothing, and the kernel removes it.
    unsafe {
        core::arch::asm!("goto +0", options(nostack));
    }
}

/// Hides where a number came from, so that the compiler keeps a bounds check that the verifier
/// wants to see.
#[inline(always)]
#[must_use]
pub fn opaque(value: usize) -> usize {
    #[cfg(target_arch = "bpf")]
    let mut value = value;
    #[cfg(target_arch = "bpf")]
    // SAFETY: the instruction does nothing, and the kernel removes it.
    unsafe {
        core::arch::asm!("goto +0 /* {0} */", inout(reg) value, options(nostack, nomem));
    }
    value
}
