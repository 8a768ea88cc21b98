//! Shared memory in the controller.

use core::marker::PhantomData;
use core::mem::transmute_copy;
use core::ops::Deref;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use super::kinds::{Record, Scalar};
// The model checker puts its own atomics here.
use crate::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

/// A 64-bit word with sequentially consistent updates.
#[derive(Debug, Default)]
#[repr(transparent)]
pub struct Word(AtomicU64);

impl Word {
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

    /// Sets the word to `change(old)`, and returns the old value. The retry is unbounded, so the
    /// XDP program has no such method.
    pub fn update(&self, mut change: impl FnMut(u64) -> u64) -> u64 {
        loop {
            let old = self.load();
            if self.replace(old, change(old)) {
                return old;
            }
        }
    }
}

/// An integer, and the atomic of its size.
pub trait Integer: Copy {
    /// The atomic.
    type Atomic: Default;
    /// Reads it, and with it all that was written before it.
    fn acquire(atomic: &Self::Atomic) -> Self;
    /// Writes it, after all that comes before.
    fn release(self, atomic: &Self::Atomic);
}

macro_rules! integers {
    ($($integer:ty: $atomic:ty),*) => {$(
        impl Integer for $integer {
            type Atomic = $atomic;

            #[inline]
            fn acquire(atomic: &$atomic) -> Self {
                atomic.load(Acquire)
            }

            #[inline]
            fn release(self, atomic: &$atomic) {
                atomic.store(self, Release);
            }
        }
    )*};
}

integers!(u8: AtomicU8, u16: AtomicU16, u32: AtomicU32, u64: AtomicU64);

/// A number or a flag. Whoever sees a value also sees what its writer wrote before it.
#[repr(transparent)]
pub struct Shared<T: Scalar<Bits: Integer>>(<T::Bits as Integer>::Atomic);

impl<T: Scalar<Bits: Integer>> Default for Shared<T> {
    fn default() -> Self {
        Self(Default::default())
    }
}

impl<T: Scalar<Bits: Integer>> Shared<T> {
    /// The value.
    #[inline]
    pub fn get(&self) -> T {
        T::from_bits(Integer::acquire(&self.0))
    }

    /// Replaces the value.
    #[inline]
    pub fn set(&self, value: T) {
        value.to_bits().release(&self.0);
    }
}

/// A struct of `WORDS` words. Something beside it keeps the kernel away while it is written.
#[repr(transparent)]
pub struct Published<T, const WORDS: usize>([AtomicU64; WORDS], PhantomData<T>);

impl<T, const WORDS: usize> Default for Published<T, WORDS> {
    fn default() -> Self {
        Self(core::array::from_fn(|_| AtomicU64::default()), PhantomData)
    }
}

impl<T: Record, const WORDS: usize> Published<T, WORDS> {
    /// A copy of the value.
    #[inline]
    pub fn get(&self) -> T {
        const { assert!(size_of::<T>() == 8 * WORDS) };
        let words = self.0.each_ref().map(|word| word.load(Acquire));
        // SAFETY: the sizes agree, and each word is zero or comes from a valid `T`.
        unsafe { transmute_copy(&words) }
    }

    /// The value for the packet path, which in the kernel reads it in place.
    #[inline]
    pub fn view(&self) -> impl Deref<Target = T> {
        core::mem::ManuallyDrop::new(self.get())
    }

    /// Replaces the value.
    #[inline]
    pub fn set(&self, value: T) {
        const { assert!(size_of::<T>() == 8 * WORDS) };
        // SAFETY: the sizes agree, and a `Record` has no padding.
        let words: [u64; WORDS] = unsafe { transmute_copy(&value) };
        self.0.iter().zip(words).for_each(|(word, value)| word.store(value, Release));
    }
}

/// Room for packets, of `WORDS` words. A [`Shared`] beside it publishes what is written here.
#[repr(transparent)]
pub struct Bytes<const WORDS: usize>([AtomicU64; WORDS]);

impl<const WORDS: usize> Default for Bytes<WORDS> {
    fn default() -> Self {
        Self(core::array::from_fn(|_| AtomicU64::default()))
    }
}

impl<const WORDS: usize> Bytes<WORDS> {
    /// Copies whole words out, from an offset that is a multiple of 8.
    #[inline]
    pub fn read(&self, offset: usize, into: &mut [[u8; 8]]) {
        for (bytes, word) in into.iter_mut().zip(&self.0[offset / 8..]) {
            *bytes = word.load(Relaxed).to_ne_bytes();
        }
    }

    /// Copies whole words in, likewise.
    #[inline]
    pub fn write(&self, offset: usize, from: &[[u8; 8]]) {
        for (word, bytes) in self.0[offset / 8..].iter().zip(from) {
            word.store(u64::from_ne_bytes(*bytes), Relaxed);
        }
    }

    /// The word at an index.
    #[inline]
    pub(crate) fn word(&self, index: usize) -> Option<u64> {
        Some(self.0.get(index)?.load(Relaxed))
    }

    /// Has `copy` write `length` bytes, of at most `MOST`, at an offset that is a multiple of 8.
    #[inline]
    pub(crate) fn fill<const MOST: usize>(
        &self,
        offset: usize,
        length: usize,
        copy: impl FnOnce(&mut [u8]) -> Option<()>,
    ) -> Option<()> {
        const COMMON: usize = 1536;
        // Clearing room for the longest packet would cost a common one more than its copy does.
        let buffer: &mut [u8] = if length <= COMMON { &mut [0; COMMON] } else { &mut [0; MOST] };
        copy(&mut buffer[..length])?;
        self.write(offset, &buffer.as_chunks().0[..length.div_ceil(8)]);
        Some(())
    }
}
