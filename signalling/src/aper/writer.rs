//! Writing aligned PER. Each method is the inverse of the reader's of the same name.

use std::ops::Range;

use super::{Bounds, FRAGMENT, Layout, octets, width};
use crate::{Bitmap, Error};

/// An encoding that is being built.
#[derive(Default)]
pub(crate) struct Writer {
    data: Vec<u8>,
    /// How many bits of the last octet are still free.
    free: usize,
}

impl Writer {
    /// The octets of what `write` writes.
    pub(crate) fn build(
        write: impl FnOnce(&mut Self) -> Result<(), Error>,
    ) -> Result<Vec<u8>, Error> {
        let mut writer = Self::default();
        write(&mut writer)?;
        Ok(writer.data)
    }

    pub(crate) fn flag(&mut self, flag: bool) {
        if self.free == 0 {
            self.data.push(0);
            self.free = 8;
        }
        self.free -= 1;
        let last = self.data.len() - 1;
        self.data[last] |= u8::from(flag) << self.free;
    }

    fn bits(&mut self, value: u64, count: u32) {
        (0..count).rev().for_each(|bit| self.flag(value >> bit & 1 != 0));
    }

    fn aligned_octets(&mut self, value: u64, count: u32) {
        self.free = 0;
        self.bits(value, 8 * count);
    }

    /// The first `bits` bits of `octets`, aligned. Any that follow in the last octet must be 0.
    fn slice(&mut self, octets: &[u8], bits: usize) {
        self.data.extend_from_slice(&octets[..bits.div_ceil(8)]);
        self.free = bits.wrapping_neg() % 8;
    }

    /// `value` must lie from `min` to `max`.
    pub(crate) fn constrained(&mut self, value: u64, min: u64, max: u64) {
        let value = value - min;
        match Layout::of(max - min) {
            Layout::Bits(count) => self.bits(value, count),
            Layout::Octets(count) => self.aligned_octets(value, count),
            Layout::Counted(most) => {
                self.constrained(octets(value).into(), 1, most.into());
                self.aligned_octets(value, octets(value));
            }
        }
    }

    /// Writes the extension bit if there is one, and tells whether `value` is beyond the bounds.
    fn extension_bit(&mut self, what: &str, value: u64, bounds: Bounds) -> Result<bool, Error> {
        if bounds.extensible {
            self.flag(!bounds.contains(value));
        } else {
            bounds.check(what, value)?;
        }
        Ok(!bounds.contains(value))
    }

    pub(crate) fn integer(&mut self, value: u64, bounds: Bounds) -> Result<(), Error> {
        if self.extension_bit("the value", value, bounds)? {
            // Two's complement: there must be room for a sign bit.
            let len = width(value) as usize / 8 + 1;
            self.open(&u128::from(value).to_be_bytes()[16 - len..]);
        } else {
            self.constrained(value, bounds.min, bounds.max);
        }
        Ok(())
    }

    /// The number of items in a list.
    pub(crate) fn count(&mut self, count: usize, bounds: Bounds) -> Result<(), Error> {
        let count = bounds.check("the number of items", count as u64)?;
        self.constrained(count, bounds.min, bounds.max);
        Ok(())
    }

    pub(crate) fn index(&mut self, index: u64, bounds: Bounds) -> Result<(), Error> {
        if self.extension_bit("the index", index, bounds)? {
            let first = bounds.max + 1;
            Bounds { max: first + 63, ..bounds }.check("the index", index)?;
            self.bits(index - first, 7);
        } else {
            self.constrained(index, 0, bounds.max);
        }
        Ok(())
    }

    pub(crate) fn bit_string(&mut self, bits: &Bitmap, bounds: Bounds) -> Result<(), Error> {
        let len = bits.len();
        if self.extension_bit("the length", len as u64, bounds)? || bounds.is_long() {
            self.general(bits.octets(), len, 1);
            return Ok(());
        }
        self.constrained(len as u64, bounds.min, bounds.max);
        if bounds.is_aligned() {
            self.slice(bits.octets(), len);
        } else {
            (1..=len as u32).for_each(|position| self.flag(bits.contains(position)));
        }
        Ok(())
    }

    pub(crate) fn open(&mut self, octets: &[u8]) {
        self.general(octets, octets.len(), 8);
    }

    pub(crate) fn characters(&mut self, octets: &[u8], bounds: Bounds) -> Result<(), Error> {
        if self.extension_bit("the length", octets.len() as u64, bounds)? {
            self.open(octets);
        } else {
            self.constrained(octets.len() as u64, bounds.min, bounds.max);
            self.slice(octets, 8 * octets.len());
        }
        Ok(())
    }

    /// Calls `item` with each index below `count`.
    pub(crate) fn list(
        &mut self,
        count: usize,
        bounds: Bounds,
        mut item: impl FnMut(&mut Self, usize) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if !bounds.is_long() {
            self.count(count, bounds)?;
            return (0..count).try_for_each(|index| item(self, index));
        }
        bounds.check("the number of items", count as u64)?;
        for mut fragment in fragments(count) {
            self.length(fragment.len());
            fragment.try_for_each(|index| item(self, index))?;
        }
        Ok(())
    }

    fn general(&mut self, octets: &[u8], len: usize, unit: usize) {
        for fragment in fragments(len) {
            self.length(fragment.len());
            self.slice(&octets[fragment.start * unit / 8..], fragment.len() * unit);
        }
    }

    /// The length of one of the [`fragments`].
    fn length(&mut self, len: usize) {
        match len {
            0..0x80 => self.aligned_octets(len as u64, 1),
            0x80..FRAGMENT => self.aligned_octets(0x8000 | len as u64, 2),
            _ => self.aligned_octets(0xc0 | (len / FRAGMENT) as u64, 1),
        }
    }
}

/// How `len` units are divided after a general length. The last part may be empty.
fn fragments(len: usize) -> impl Iterator<Item = Range<usize>> {
    let whole = len - len % FRAGMENT;
    let blocks = move |start| start..whole.min(start + 4 * FRAGMENT);
    (0..whole).step_by(4 * FRAGMENT).map(blocks).chain(std::iter::once(whole..len))
}
