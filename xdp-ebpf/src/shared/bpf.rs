//! Shared memory in the XDP program. The controller's side documents each method.
#![expect(missing_docs, reason = "documented on the controller's side")]

use core::cell::UnsafeCell;
use core::intrinsics::{self, AtomicOrdering::SeqCst};
use core::ops::Deref;

use super::kinds::{Record, Scalar};
use crate::verifier::{forget_memory, opaque};

#[derive(Default)]
#[repr(transparent)]
pub struct Shared<T>(UnsafeCell<T>);

// SAFETY: it is only read and written whole, by one aligned instruction.
unsafe impl<T: Scalar> Sync for Shared<T> {}

impl<T: Scalar> Shared<T> {
    #[inline(always)]
    pub fn get(&self) -> T {
        // SAFETY: the pointer comes from a live cell.
        unsafe { self.0.get().read_volatile() }
    }

    #[inline(always)]
    pub fn set(&self, value: T) {
        // SAFETY: the pointer comes from a live cell.
        unsafe { self.0.get().write_volatile(value) }
    }
}

/// The BPF target has atomic instructions, but `core::sync::atomic` does not offer them.
#[derive(Default)]
#[repr(transparent)]
pub struct Word(Shared<u64>);

macro_rules! read_modify_write {
    ($($name:ident($value:ident) => $call:expr;)*) => {$(
        #[inline(always)]
        pub fn $name(&self, $value: u64) -> u64 {
            // SAFETY: the pointer comes from a live, aligned cell.
            unsafe { $call(self.0.0.get()) }
        }
    )*};
}

impl Word {
    #[inline(always)]
    pub fn load(&self) -> u64 {
        forget_memory();
        let value = self.0.get();
        forget_memory();
        value
    }

    #[inline(always)]
    pub fn store(&self, value: u64) {
        forget_memory();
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

/// The program has no way to write one.
#[derive(Default)]
#[repr(transparent)]
pub struct Published<T, const WORDS: usize>(UnsafeCell<T>);

// SAFETY: the program only reads it.
unsafe impl<T: Record, const WORDS: usize> Sync for Published<T, WORDS> {}

impl<T: Record, const WORDS: usize> Published<T, WORDS> {
    #[inline(always)]
    pub fn view(&self) -> impl Deref<Target = T> {
        // SAFETY: nothing in the program writes it, and the controller leaves each word valid.
        unsafe { &*self.0.get() }
    }
}

#[repr(transparent)]
pub struct Bytes<const WORDS: usize>(UnsafeCell<[u64; WORDS]>);

// SAFETY: the program only writes the cells of a slot that it has taken.
unsafe impl<const WORDS: usize> Sync for Bytes<WORDS> {}

impl<const WORDS: usize> Bytes<WORDS> {
    #[inline(always)]
    pub(crate) fn word(&self, index: usize) -> Option<u64> {
        // SAFETY: the word is within the cell, and any bits are a valid one.
        (index < WORDS).then(|| unsafe { self.0.get().cast::<u64>().add(index).read() })
    }

    #[inline(always)]
    pub(crate) fn fill<const MOST: usize>(
        &self,
        offset: usize,
        length: usize,
        copy: impl FnOnce(&mut [u8]) -> Option<()>,
    ) -> Option<()> {
        let start = self.0.get().cast::<u8>().wrapping_add(offset);
        let length = opaque(opaque(length - 1).min(MOST - 1)) + 1;
        // SAFETY: the verifier checks the bounds, and the only caller has just taken these cells.
        copy(unsafe { core::slice::from_raw_parts_mut(start, length) })
    }
}
