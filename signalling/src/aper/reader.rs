//! Reading aligned PER.

use std::borrow::Cow;

use zeroize::Zeroize;

use super::{Bounds, FRAGMENT, Layout};
use crate::{Bitmap, Error};

/// A position in an encoding. Its errors carry offsets into that encoding.
pub(crate) struct Reader<'a> {
    data: &'a [u8],
    /// In bits, and never beyond `data`.
    position: usize,
}

/// A value that had a general length, with its fragments joined.
pub(crate) struct Joined<'a> {
    data: Cow<'a, [u8]>,
    /// In the units of its length: bits or octets.
    len: usize,
    /// Where each fragment starts, in `data` and in the encoding around it.
    fragments: Vec<(usize, usize)>,
}

/// The copy that joining makes may hold keys.
impl Drop for Joined<'_> {
    fn drop(&mut self) {
        if let Cow::Owned(copy) = &mut self.data {
            copy.zeroize();
        }
    }
}

impl Joined<'_> {
    pub(crate) fn octets(&self) -> &[u8] {
        &self.data
    }

    /// Reads the value as an encoding of its own. Faults get their offset in the outer encoding.
    pub(crate) fn parse<T>(
        &self,
        read: impl FnOnce(&mut Reader) -> Result<T, Error>,
    ) -> Result<T, Error> {
        Reader::parse(&self.data, read).map_err(|error| {
            error.relocate(|offset| {
                let fragment = self.fragments.iter().rfind(|(inner, _)| *inner <= offset);
                fragment.map_or(offset, |(inner, outer)| outer + offset - inner)
            })
        })
    }
}

impl<'a> Reader<'a> {
    /// Runs `read` over `data`, of which it must leave nothing but padding.
    pub(crate) fn parse<T>(
        data: &'a [u8],
        read: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let mut reader = Self { data, position: 0 };
        let value = read(&mut reader)?;
        reader.end().map(|()| value)
    }

    /// Fails if more than the padding of the last octet is left.
    pub(crate) fn end(&mut self) -> Result<(), Error> {
        self.align();
        match self.data.len() - self.offset() {
            0 => Ok(()),
            extra => Err(self.error(format!("the value ends here, with {extra} octet(s) left"))),
        }
    }

    /// The octet that is being read.
    pub(crate) fn offset(&self) -> usize {
        self.position / 8
    }

    fn error(&self, problem: impl Into<String>) -> Error {
        Error::new(problem).at(self.offset())
    }

    pub(crate) fn skip_rest(&mut self) {
        self.position = self.data.len() * 8;
    }

    /// Skips the octets that are left, if all of them are zero.
    pub(crate) fn skip_zero_padding(&mut self) {
        self.align();
        if self.data[self.offset()..].iter().all(|&octet| octet == 0) {
            self.skip_rest();
        }
    }

    fn align(&mut self) {
        self.position = self.position.next_multiple_of(8);
    }

    pub(crate) fn flag(&mut self) -> Result<bool, Error> {
        let octet = self.data.get(self.offset()).ok_or_else(|| self.error("the data ends here"))?;
        let flag = octet & (0x80 >> (self.position % 8)) != 0;
        self.position += 1;
        Ok(flag)
    }

    fn bits(&mut self, count: u32) -> Result<u64, Error> {
        (0..count).try_fold(0, |value, _| Ok(value << 1 | u64::from(self.flag()?)))
    }

    fn aligned_octets(&mut self, count: u32) -> Result<u64, Error> {
        self.align();
        self.bits(8 * count)
    }

    /// The octets that hold the next `bits` bits, after alignment.
    fn slice(&mut self, bits: usize) -> Result<&'a [u8], Error> {
        self.align();
        let (rest, needed) = (&self.data[self.offset()..], bits.div_ceil(8));
        let slice = rest.get(..needed).ok_or_else(|| {
            self.error(format!("cut short: {needed} octets are due, but {} remain", rest.len()))
        })?;
        self.position += bits;
        Ok(slice)
    }

    /// A whole number from `min` to `max` (X.691 11.5).
    pub(crate) fn constrained(&mut self, min: u64, max: u64) -> Result<u64, Error> {
        let layout = Layout::of(max - min);
        if matches!(layout, Layout::Octets(_)) {
            self.align();
        }
        let start = self.offset();
        let value = match layout {
            Layout::Bits(count) => self.bits(count)?,
            Layout::Octets(count) => self.aligned_octets(count)?,
            Layout::Counted(most) => {
                let count = self.constrained(1, most.into())?;
                self.aligned_octets(count as u32)?
            }
        };
        let bounds = Bounds { min, max, extensible: false };
        bounds.check("the value", value.saturating_add(min)).map_err(|error| error.at(start))
    }

    /// An INTEGER (X.691 13). No field that is read here can be negative.
    pub(crate) fn integer(&mut self, bounds: Bounds) -> Result<u64, Error> {
        if !(bounds.extensible && self.flag()?) {
            return self.constrained(bounds.min, bounds.max);
        }
        let start = self.offset();
        match self.open()?.octets() {
            octets @ [0..0x80, ..] if octets.len() <= 8 => {
                Ok(octets.iter().fold(0, |value, &octet| value << 8 | u64::from(octet)))
            }
            _ => Err(Error::new("the integer is empty, negative or too long").at(start)),
        }
    }

    /// The index of an ENUMERATED value or of a CHOICE alternative (X.691 14, 23).
    pub(crate) fn index(&mut self, bounds: Bounds) -> Result<u64, Error> {
        if bounds.extensible && self.flag()? {
            Ok(bounds.max + 1 + self.small()?)
        } else {
            self.constrained(0, bounds.max)
        }
    }

    /// A normally small number (X.691 11.6). No type of these protocols comes near needing more.
    fn small(&mut self) -> Result<u64, Error> {
        if self.flag()? {
            return Err(self.error("an extension index of 64 or more"));
        }
        self.bits(6)
    }

    /// Passes the extension additions at the end of a SEQUENCE (X.691 19.7).
    pub(crate) fn skip_additions(&mut self) -> Result<(), Error> {
        let count = self.small()? as u32 + 1;
        (0..self.bits(count)?.count_ones()).try_for_each(|_| self.open().map(drop))
    }

    /// A BIT STRING (X.691 16).
    pub(crate) fn bit_string(&mut self, bounds: Bounds) -> Result<Bitmap, Error> {
        let start = self.offset();
        let extended = bounds.extensible && self.flag()?;
        if extended || bounds.is_long() {
            let joined = self.general(1)?;
            if !extended {
                bounds.check("the length", joined.len as u64).map_err(|error| error.at(start))?;
            }
            return Ok(Bitmap::from_octets(joined.octets().to_vec(), joined.len));
        }
        let len = self.constrained(bounds.min, bounds.max)? as usize;
        let octets = if bounds.is_aligned() {
            self.slice(len)?.to_vec()
        } else {
            ((self.bits(len as u32)? << (16 - len)) as u16).to_be_bytes().to_vec()
        };
        Ok(Bitmap::from_octets(octets, len))
    }

    /// An open type, or an OCTET STRING without bounds.
    pub(crate) fn open(&mut self) -> Result<Joined<'a>, Error> {
        self.general(8)
    }

    /// A string of one octet a character, which may have more than two of them (X.691 30.5).
    pub(crate) fn characters(&mut self, bounds: Bounds) -> Result<Vec<u8>, Error> {
        if bounds.extensible && self.flag()? {
            return Ok(self.open()?.octets().to_vec());
        }
        let len = self.constrained(bounds.min, bounds.max)? as usize;
        Ok(self.slice(8 * len)?.to_vec())
    }

    /// Calls `item` for each item of a SEQUENCE OF (X.691 20).
    pub(crate) fn list(
        &mut self,
        bounds: Bounds,
        mut item: impl FnMut(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if !bounds.is_long() {
            return (0..self.constrained(bounds.min, bounds.max)?).try_for_each(|_| item(self));
        }
        let (start, mut count) = (self.offset(), 0);
        self.fragments(|reader, len| {
            count += len as u64;
            bounds.check("the number of items", count).map_err(|error| error.at(start))?;
            (0..len).try_for_each(|_| item(reader))
        })
    }

    /// Units of `unit` bits after a general length.
    fn general(&mut self, unit: usize) -> Result<Joined<'a>, Error> {
        let (mut parts, mut fragments, mut total) = (Vec::new(), Vec::new(), 0);
        self.fragments(|reader, len| {
            fragments.push((total * unit / 8, reader.offset()));
            parts.push(reader.slice(len * unit)?);
            total += len;
            Ok(())
        })?;
        let data = if let [whole] = parts[..] { whole.into() } else { parts.concat().into() };
        Ok(Joined { data, len: total, fragments })
    }

    /// Calls `read` with the length of each fragment of a value (X.691 11.9.3.5 to 11.9.3.8).
    fn fragments(
        &mut self,
        mut read: impl FnMut(&mut Self, usize) -> Result<(), Error>,
    ) -> Result<(), Error> {
        loop {
            let len = match self.aligned_octets(1)? as usize {
                short @ 0..0x80 => short,
                high @ 0x80..=0xbf => (high & 0x3f) << 8 | self.bits(8)? as usize,
                blocks @ 0xc1..=0xc4 => (blocks & 7) * FRAGMENT,
                octet => {
                    let problem = format!("{octet:#04x} does not start a length");
                    return Err(Error::new(problem).at(self.offset() - 1));
                }
            };
            read(self, len)?;
            if len < FRAGMENT {
                return Ok(());
            }
        }
    }
}
