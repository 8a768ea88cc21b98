//! Memory that the kernel and the controller both touch.

use core::cell::UnsafeCell;

/// A 64-bit word with sequentially consistent updates on every target.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Word(atomic::Cell);

impl Word {
    /// The top bit, which only the controller flips, and only together with another change.
    /// After a crash it tells whether that change was made.
    pub const EPOCH: u64 = 1 << 63;

    /// Sets the word to `change(old)`, and returns the old value. The retry is unbounded, so
    /// this is for the controller alone.
    pub fn update(&self, mut change: impl FnMut(u64) -> u64) -> u64 {
        loop {
            let old = self.load();
            if self.replace(old, change(old)) {
                return old;
            }
        }
    }
}

#[cfg(not(target_arch = "bpf"))]
mod atomic {
    pub(super) use core::sync::atomic::AtomicU64 as Cell;
    use core::sync::atomic::Ordering::SeqCst;

    impl super::Word {
        /// Reads the word.
        #[inline]
        pub fn load(&self) -> u64 {
            self.0.load(SeqCst)
        }

        /// Writes the word.
        #[inline]
        pub fn store(&self, value: u64) {
            self.0.store(value, SeqCst);
        }

        /// Writes the word, and returns the old value.
        #[inline]
        pub fn swap(&self, value: u64) -> u64 {
            self.0.swap(value, SeqCst)
        }

        /// Adds, wrapping, and returns the old value.
        #[inline]
        pub fn add(&self, value: u64) -> u64 {
            self.0.fetch_add(value, SeqCst)
        }

        /// Sets bits, and returns the old value.
        #[inline]
        pub fn set(&self, bits: u64) -> u64 {
            self.0.fetch_or(bits, SeqCst)
        }

        /// Clears bits, and returns the old value.
        #[inline]
        pub fn clear(&self, bits: u64) -> u64 {
            self.0.fetch_and(!bits, SeqCst)
        }

        /// Writes `new` if the word is still `old`, and says whether it was.
        #[inline]
        pub fn replace(&self, old: u64, new: u64) -> bool {
            self.0.compare_exchange(old, new, SeqCst, SeqCst).is_ok()
        }
    }
}

/// The BPF target has atomic instructions, but `core::sync::atomic` does not offer them.
#[cfg(target_arch = "bpf")]
#[expect(missing_docs, reason = "documented on the host's side")]
mod atomic {
    use core::intrinsics::{self, AtomicOrdering::SeqCst};

    pub(super) type Cell = super::Shared<u64>;

    macro_rules! read_modify_write {
        ($($name:ident($value:ident) => $call:expr;)*) => {$(
            #[inline(always)]
            pub fn $name(&self, $value: u64) -> u64 {
                // SAFETY: the pointer comes from a live, aligned cell.
                unsafe { $call(self.0.0.get()) }
            }
        )*};
    }

    impl super::Word {
        #[inline(always)]
        pub fn load(&self) -> u64 {
            super::forget_memory();
            let value = self.0.get();
            super::forget_memory();
            value
        }

        #[inline(always)]
        pub fn store(&self, value: u64) {
            super::forget_memory();
            self.0.set(value);
        }

        read_modify_write! {
            swap(value) => |word| intrinsics::atomic_xchg::<u64, { SeqCst }>(word, value);
            add(value) => |word| intrinsics::atomic_xadd::<u64, u64, { SeqCst }>(word, value);
            set(bits) => |word| intrinsics::atomic_or::<u64, u64, { SeqCst }>(word, bits);
            clear(bits) => |word| intrinsics::atomic_and::<u64, u64, { SeqCst }>(word, !bits);
        }

        #[inline(always)]
        pub fn replace(&self, old: u64, new: u64) -> bool {
            // SAFETY: the pointer comes from a live, aligned cell.
            unsafe {
                intrinsics::atomic_cxchg::<u64, { SeqCst }, { SeqCst }>(self.0.0.get(), old, new).1
            }
        }
    }
}

/// A value that is written by one side at a time. A [`Word`] beside it says whose turn it is.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Shared<T>(UnsafeCell<T>);

// SAFETY: each use states the protocol that keeps a writer and its readers apart.
unsafe impl<T: Send> Sync for Shared<T> {}

impl<T> Shared<T> {
    /// The value in place, for a reader whose turn it is.
    #[inline(always)]
    pub fn view(&self) -> &T {
        // SAFETY: the owner's protocol keeps writers away while it is the reader's turn.
        unsafe { &*self.0.get() }
    }

    /// The value's address, for filling it in place.
    #[inline(always)]
    pub fn as_ptr(&self) -> *mut T {
        self.0.get()
    }
}

impl<T: Copy> Shared<T> {
    /// A fresh copy of the value.
    #[inline(always)]
    pub fn get(&self) -> T {
        // SAFETY: the pointer comes from a live cell.
        unsafe { self.0.get().read_volatile() }
    }

    /// Replaces the value.
    #[inline(always)]
    pub fn set(&self, value: T) {
        // SAFETY: the pointer comes from a live cell.
        unsafe { self.0.get().write_volatile(value) }
    }
}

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
