//! Numbers, strings and lists.

use super::findings::Findings;
use super::traits::Codec;
use crate::aper::{Bounds, Reader, Writer};
use crate::error::Class;
use crate::{Bitmap, Error};

pub(crate) const fn bounds(min: u64, max: u64) -> Bounds {
    Bounds { min, max, extensible: false }
}

/// The error for a well-formed value at `offset` that has no known meaning.
pub(crate) fn not_understood(offset: usize, problem: impl Into<String>) -> Error {
    Error::of_class(Class::NotUnderstood, problem).at(offset)
}

/// An INTEGER.
#[derive(Clone, Copy)]
pub(crate) struct Integer {
    root: Bounds,
    /// The values that have a meaning. An extensible type can carry others.
    defined: Bounds,
}

pub(crate) const fn integer(min: u64, max: u64) -> Integer {
    Integer { root: bounds(min, max), defined: bounds(min, max) }
}

impl Integer {
    /// With an extension marker.
    pub(crate) const fn extensible(self) -> Self {
        self.extended_to(self.root.max)
    }

    /// With an extension marker, and values up to `max` after it.
    pub(crate) const fn extended_to(self, max: u64) -> Self {
        Self { root: Bounds { extensible: true, ..self.root }, defined: bounds(self.root.min, max) }
    }
}

/// `value`, which lies within the bounds of its field, as the type of that field.
fn narrow<T: TryFrom<u64>>(value: u64, offset: usize) -> Result<T, Error> {
    T::try_from(value).map_err(|_| not_understood(offset, "the value is too large"))
}

impl<T: Copy + Into<u64> + TryFrom<u64>> Codec<T> for Integer {
    fn read(&self, reader: &mut Reader, _: &mut Findings) -> Result<T, Error> {
        let start = reader.offset();
        let value = self.defined.check("the value", reader.integer(self.root)?);
        narrow(value.map_err(|error| error.reclassified(Class::NotUnderstood).at(start))?, start)
    }

    fn write(&self, value: &T, writer: &mut Writer) -> Result<(), Error> {
        writer.integer(self.defined.check("the value", (*value).into())?, self.root)
    }
}

/// A BIT STRING or an OCTET STRING of this many bits, from 1 to 64, as a number.
#[derive(Clone, Copy)]
pub(crate) struct Bits(pub u64);

impl<T: Copy + Into<u64> + TryFrom<u64>> Codec<T> for Bits {
    fn read(&self, reader: &mut Reader, _: &mut Findings) -> Result<T, Error> {
        let (start, bits) = (reader.offset(), reader.bit_string(bounds(self.0, self.0))?);
        let value = bits.octets().iter().fold(0, |value, &octet| value << 8 | u64::from(octet));
        narrow(value >> (self.0.wrapping_neg() % 8), start)
    }

    fn write(&self, value: &T, writer: &mut Writer) -> Result<(), Error> {
        let unused = 64 - self.0;
        let value = bounds(0, u64::MAX >> unused).check("the value", (*value).into())?;
        let bits = Bitmap::from_octets((value << unused).to_be_bytes().into(), self.0 as usize);
        writer.bit_string(&bits, bounds(self.0, self.0))
    }
}

/// A BIT STRING of variable size.
#[derive(Clone, Copy)]
pub(crate) struct BitString(pub Bounds);

impl Codec<Bitmap> for BitString {
    fn read(&self, reader: &mut Reader, _: &mut Findings) -> Result<Bitmap, Error> {
        reader.bit_string(self.0)
    }

    fn write(&self, value: &Bitmap, writer: &mut Writer) -> Result<(), Error> {
        writer.bit_string(value, self.0)
    }
}

/// The name of a node. It should be a PrintableString, but real stacks also use `_`, so any ASCII
/// character that prints will do.
#[derive(Clone, Copy)]
pub(crate) struct Name;

impl Name {
    const LENGTH: Bounds = Bounds { min: 1, max: 150, extensible: true };

    fn check(name: &[u8]) -> Result<&[u8], Error> {
        Self::LENGTH.check("the length", name.len() as u64)?;
        if name.iter().all(|&octet| octet.is_ascii_graphic() || octet == b' ') {
            return Ok(name);
        }
        Err(Error::new("a name must be of printable ASCII characters"))
    }
}

impl Codec<String> for Name {
    fn read(&self, reader: &mut Reader, _: &mut Findings) -> Result<String, Error> {
        let start = reader.offset();
        match Self::check(&reader.characters(Self::LENGTH)?) {
            Ok(name) => Ok(name.iter().copied().map(char::from).collect()),
            Err(error) => Err(error.reclassified(Class::NotUnderstood).at(start)),
        }
    }

    fn write(&self, value: &String, writer: &mut Writer) -> Result<(), Error> {
        writer.characters(Self::check(value.as_bytes())?, Self::LENGTH)
    }
}

/// A SEQUENCE OF from one to this many items.
#[derive(Clone, Copy)]
pub(crate) struct List<C>(pub u64, pub C);

impl<T, C: Codec<T>> Codec<Vec<T>> for List<C> {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<Vec<T>, Error> {
        let mut items = Vec::new();
        reader.list(bounds(1, self.0), |reader| {
            let item = self.1.read(reader, findings);
            items.push(item.map_err(|error| error.within_item(items.len()))?);
            Ok(())
        })?;
        Ok(items)
    }

    fn write(&self, items: &Vec<T>, writer: &mut Writer) -> Result<(), Error> {
        writer.list(items.len(), bounds(1, self.0), |writer, index| {
            self.1.write(&items[index], writer).map_err(|error| error.within_item(index))
        })
    }
}
