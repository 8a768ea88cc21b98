//! What every ASN.1 type can do, and the ways in which a field may be absent.

use super::findings::Findings;
use crate::Error;
use crate::aper::{Reader, Writer};

/// An ASN.1 type whose values are held as `T`.
pub(crate) trait Codec<T> {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<T, Error>;

    fn write(&self, value: &T, writer: &mut Writer) -> Result<(), Error>;

    /// Whether a sender may leave the field out.
    fn is_optional(&self) -> bool {
        false
    }

    /// What a receiver takes if the field is left out. Without this, it cannot go on.
    fn absent(&self) -> Option<T> {
        None
    }

    /// Whether `value` says anything that leaving the field out does not.
    fn is_present(&self, _value: &T) -> bool {
        true
    }

    /// Whether its IE may come several times.
    fn is_repeatable(&self) -> bool {
        false
    }

    /// The value of an IE that has come, perhaps after an `earlier` one.
    fn join(&self, _earlier: Option<T>, value: T) -> T {
        value
    }
}

/// The ASN.1 type that the field's own Rust type was declared with.
#[derive(Clone, Copy)]
pub(crate) struct Own;

/// An OPTIONAL field, as an `Option`.
#[derive(Clone, Copy)]
pub(crate) struct Optional<C>(pub C);

impl<T, C: Codec<T>> Codec<Option<T>> for Optional<C> {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<Option<T>, Error> {
        self.0.read(reader, findings).map(Some)
    }

    fn write(&self, value: &Option<T>, writer: &mut Writer) -> Result<(), Error> {
        value.iter().try_for_each(|value| self.0.write(value, writer))
    }

    fn is_optional(&self) -> bool {
        true
    }

    fn absent(&self) -> Option<Option<T>> {
        Some(None)
    }

    fn is_present(&self, value: &Option<T>) -> bool {
        value.is_some()
    }
}

/// An OPTIONAL list or flag, which is empty or false when it is absent.
#[derive(Clone, Copy)]
pub(crate) struct OrEmpty<C>(pub C);

impl<T: Default + PartialEq, C: Codec<T>> Codec<T> for OrEmpty<C> {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<T, Error> {
        self.0.read(reader, findings)
    }

    fn write(&self, value: &T, writer: &mut Writer) -> Result<(), Error> {
        self.0.write(value, writer)
    }

    fn is_optional(&self) -> bool {
        true
    }

    fn absent(&self) -> Option<T> {
        Some(T::default())
    }

    fn is_present(&self, value: &T) -> bool {
        *value != T::default()
    }
}

/// A mandatory IE of criticality ignore: a sender must give it, and a receiver goes on without it
/// (TS 38.413 10.3.5). It wraps an [`Optional`] or an [`OrEmpty`].
#[derive(Clone, Copy)]
pub(crate) struct Expected<C>(pub C);

impl<T, C: Codec<T>> Codec<T> for Expected<C> {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<T, Error> {
        self.0.read(reader, findings)
    }

    fn write(&self, value: &T, writer: &mut Writer) -> Result<(), Error> {
        self.0.write(value, writer)
    }

    fn absent(&self) -> Option<T> {
        self.0.absent()
    }

    fn is_present(&self, value: &T) -> bool {
        self.0.is_present(value)
    }
}

/// A list that a sender may split over several IEs, though TS 38.413 10.3.6 does not allow that.
#[derive(Clone, Copy)]
pub(crate) struct Repeatable<C>(pub C);

impl<T, C: Codec<Vec<T>>> Codec<Vec<T>> for Repeatable<C> {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<Vec<T>, Error> {
        self.0.read(reader, findings)
    }

    fn write(&self, value: &Vec<T>, writer: &mut Writer) -> Result<(), Error> {
        self.0.write(value, writer)
    }

    fn is_repeatable(&self) -> bool {
        true
    }

    fn join(&self, earlier: Option<Vec<T>>, more: Vec<T>) -> Vec<T> {
        let mut all = earlier.unwrap_or_default();
        all.extend(more);
        all
    }
}
