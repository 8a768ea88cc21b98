//! CHOICE types. In E1AP the last alternative of each is an extension IE, of which none is defined.

use super::container::{SINGLE, read_container};
use super::findings::Findings;
use super::primitives::{bounds, not_understood};
use super::traits::Codec;
use crate::Error;
use crate::aper::{Reader, Writer};

/// Reads which of `count` alternatives follows. The extension is an error.
pub(crate) fn read_alternative(
    count: usize,
    reader: &mut Reader,
    findings: &mut Findings,
) -> Result<usize, Error> {
    let start = reader.offset();
    let index = reader.index(bounds(0, count as u64))? as usize;
    if index < count {
        return Ok(index);
    }
    read_container(SINGLE, &mut [], &[], reader, findings)?;
    Err(not_understood(start, "the alternative is not a known one"))
}

pub(crate) fn write_alternative(
    index: usize,
    count: usize,
    writer: &mut Writer,
) -> Result<(), Error> {
    writer.index(index as u64, bounds(0, count as u64))
}

/// A CHOICE of one alternative, as the value of that alternative.
#[derive(Clone, Copy)]
pub(crate) struct Sole<C>(pub C);

impl<T, C: Codec<T>> Codec<T> for Sole<C> {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<T, Error> {
        read_alternative(1, reader, findings)?;
        self.0.read(reader, findings)
    }

    fn write(&self, value: &T, writer: &mut Writer) -> Result<(), Error> {
        write_alternative(0, 1, writer)?;
        self.0.write(value, writer)
    }
}

/// Declares an enum for a CHOICE. Each variant has its index before it.
macro_rules! choice {
    ($(
        $(#[$meta:meta])*
        pub enum $name:ident $(<$inner:ident>)? {
            $($(#[$doc:meta])* $index:literal $variant:ident($ty:ty) = $codec:expr,)+
        }
    )+) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
        #[serde(rename_all = "snake_case")]
        pub enum $name $(<$inner>)? {
            $($(#[$doc])* $variant($ty),)+
        }

        impl $(<$inner>)? Codec<$name $(<$inner>)?> for Own $(where Own: Codec<$inner>)? {
            fn read(
                &self,
                reader: &mut Reader,
                findings: &mut Findings,
            ) -> Result<$name $(<$inner>)?, Error> {
                match read_alternative([$($index),+].len(), reader, findings)? {
                    $($index => $codec.read(reader, findings).map($name::$variant),)+
                    _ => unreachable!("the indices of the alternatives count from 0"),
                }
            }

            fn write(&self, value: &$name $(<$inner>)?, writer: &mut Writer) -> Result<(), Error> {
                let count = [$($index),+].len();
                match value {
                    $($name::$variant(value) => {
                        write_alternative($index, count, writer)?;
                        $codec.write(value, writer)
                    })+
                }
            }
        }
    )+};
}

pub(crate) use choice;
