//! SEQUENCE types (X.691 19).

use super::container::{Destination, EXTENSIONS, Outgoing, read_container, write_container};
use super::findings::Findings;
use super::traits::Codec;
use crate::Error;
use crate::aper::{Reader, Writer};

/// What follows the fields of a SEQUENCE.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tail {
    /// `iE-Extensions` and an extension marker, as in most.
    Extensible,
    /// Only `iE-Extensions`.
    Closed,
    /// Only an extension marker.
    MarkerOnly,
}

/// The bits before the fields of a SEQUENCE, which tell what it holds.
pub(crate) struct Preamble {
    has_additions: bool,
    /// For each field that is still to be read, whether it is present.
    fields: std::vec::IntoIter<bool>,
    has_extensions: bool,
}

impl Preamble {
    /// `optional` tells for each field whether it is OPTIONAL.
    pub(crate) fn read(tail: Tail, optional: &[bool], reader: &mut Reader) -> Result<Self, Error> {
        let has_additions = tail != Tail::Closed && reader.flag()?;
        let fields = optional.iter().map(|&optional| Ok(!optional || reader.flag()?));
        let fields = fields.collect::<Result<Vec<_>, Error>>()?.into_iter();
        let has_extensions = tail != Tail::MarkerOnly && reader.flag()?;
        Ok(Self { has_additions, fields, has_extensions })
    }

    /// Reads the next field.
    pub(crate) fn field<T>(
        &mut self,
        name: &str,
        codec: &impl Codec<T>,
        reader: &mut Reader,
        findings: &mut Findings,
    ) -> Result<T, Error> {
        let is_absent = self.fields.next() == Some(false);
        match codec.absent().filter(|_| is_absent) {
            Some(absent) => Ok(absent),
            None => codec.read(reader, findings).map_err(|error| error.within(name)),
        }
    }

    /// Reads what follows the fields.
    pub(crate) fn finish(
        self,
        known: &mut [&mut dyn Destination],
        skipped: &[u16],
        reader: &mut Reader,
        findings: &mut Findings,
    ) -> Result<(), Error> {
        if self.has_extensions {
            read_container(EXTENSIONS, known, skipped, reader, findings)?;
        }
        if self.has_additions { reader.skip_additions() } else { Ok(()) }
    }
}

/// A field to be written: its name, its type and its value.
pub(crate) struct Field<'a, T, C>(pub &'static str, pub C, pub &'a T);

/// A [`Field`] of any type.
pub(crate) trait Member {
    /// Whether it is present, if it is OPTIONAL.
    fn presence(&self) -> Option<bool>;
    fn write(&self, writer: &mut Writer) -> Result<(), Error>;
}

impl<T, C: Codec<T>> Member for Field<'_, T, C> {
    fn presence(&self) -> Option<bool> {
        let Self(_, codec, value) = self;
        codec.is_optional().then(|| codec.is_present(value))
    }

    fn write(&self, writer: &mut Writer) -> Result<(), Error> {
        let Self(name, codec, value) = self;
        codec.write(value, writer).map_err(|error| error.within(name))
    }
}

pub(crate) fn write_sequence(
    tail: Tail,
    fields: &[&dyn Member],
    extensions: &[Outgoing],
    writer: &mut Writer,
) -> Result<(), Error> {
    let has_extensions = extensions.iter().any(Option::is_some);
    if tail != Tail::Closed {
        writer.flag(false);
    }
    fields.iter().filter_map(|field| field.presence()).for_each(|present| writer.flag(present));
    if tail != Tail::MarkerOnly {
        writer.flag(has_extensions);
    }
    for field in fields.iter().filter(|field| field.presence() != Some(false)) {
        field.write(writer)?;
    }
    if has_extensions { write_container(EXTENSIONS, extensions, writer) } else { Ok(()) }
}

/// A SEQUENCE of one mandatory field, as the value of that field.
#[derive(Clone, Copy)]
pub(crate) struct Wrapped<C>(pub Tail, pub C);

impl<T, C: Codec<T> + Copy> Codec<T> for Wrapped<C> {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<T, Error> {
        let preamble = Preamble::read(self.0, &[], reader)?;
        let value = self.1.read(reader, findings)?;
        preamble.finish(&mut [], &[], reader, findings).map(|()| value)
    }

    fn write(&self, value: &T, writer: &mut Writer) -> Result<(), Error> {
        write_sequence(self.0, &[&Field("", self.1, value)], &[], writer)
    }
}

/// Makes a codec read and write a struct as a SEQUENCE with the given [`Tail`].
///
/// `extensions` and `skips` are as the fields and the `skips` of `container!`. The fields after
/// `lacks` have no place in this SEQUENCE: they are not written, and are read as their defaults.
macro_rules! layout {
    (
        $layout:ident for $name:ident: $tail:ident { $($field:ident: $ty:ty = $codec:expr,)+ }
        $(extensions {
            $($id:literal $criticality:ident $ie:ident: $ie_ty:ty = $ie_codec:expr,)+
        })?
        $(skips $skipped:tt)?
        $(lacks [$($lacking:ident),+])?
    ) => {
        impl Codec<$name> for $layout {
            fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<$name, Error> {
                let optional = [$(Codec::<$ty>::is_optional(&$codec)),+];
                let mut preamble = Preamble::read(Tail::$tail, &optional, reader)?;
                $(let $field = preamble.field(stringify!($field), &$codec, reader, findings)?;)+
                $($(
                    let ie = Ie($id, Criticality::$criticality, stringify!($ie));
                    let mut $ie = Incoming::<$ie_ty, _>::new(ie, $ie_codec);
                )+)?
                let skipped: &[&[u16]] = &[$(&$skipped)?];
                preamble.finish(&mut [$($(&mut $ie),+)?], &skipped.concat(), reader, findings)?;
                Ok($name {
                    $($field,)+
                    $($($ie: $ie.finish()?,)+)?
                    $($($lacking: Default::default(),)+)?
                })
            }

            fn write(&self, value: &$name, writer: &mut Writer) -> Result<(), Error> {
                write_sequence(
                    Tail::$tail,
                    &[$(&Field(stringify!($field), $codec, &value.$field)),+],
                    &[$($({
                        let ie = Ie($id, Criticality::$criticality, stringify!($ie));
                        outgoing(ie, $ie_codec, &value.$ie)?
                    }),+)?],
                    writer,
                )
            }
        }
    };
}

/// Declares a struct together with its own `layout!`.
macro_rules! sequence {
    ($(
        $(#[$meta:meta])*
        pub struct $name:ident: $tail:ident {
            $($(#[$doc:meta])* $field:ident: $ty:ty = $codec:expr,)+
        }
        $(extensions {$(
            $(#[$ie_doc:meta])*
            $id:literal $criticality:ident $ie:ident: $ie_ty:ty = $ie_codec:expr,
        )+})?
        $(skips $skipped:tt)?
    )+) => {$(
        record! {
            $(#[$meta])*
            $name {
                $($(#[$doc])* $field: $ty = $codec,)+
                $($($(#[$ie_doc])* $ie: $ie_ty = $ie_codec,)+)?
            }
        }

        layout! {
            Own for $name: $tail { $($field: $ty = $codec,)+ }
            $(extensions { $($id $criticality $ie: $ie_ty = $ie_codec,)+ })?
            $(skips $skipped)?
        }
    )+};
}

pub(crate) use {layout, sequence};
