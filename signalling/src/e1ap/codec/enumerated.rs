//! ENUMERATED types.

use std::fmt::Debug;

use super::findings::{Criticality, Findings};
use super::primitives::{bounds, not_understood};
use super::traits::{Codec, OrEmpty};
use crate::Error;
use crate::aper::{Bounds, Reader, Writer};

/// An ENUMERATED type, as what each of its values means.
#[derive(Clone, Copy)]
pub(crate) struct Enumerated<T: 'static> {
    values: &'static [T],
    pub(crate) root: Bounds,
}

/// A type that ends in an extension marker.
pub(crate) const fn one_of<T>(values: &'static [T]) -> Enumerated<T> {
    Enumerated { values, root: Bounds { extensible: true, ..bounds(0, values.len() as u64 - 1) } }
}

impl<T> Enumerated<T> {
    /// Without the extension marker.
    pub(crate) const fn closed(self) -> Self {
        Self { root: Bounds { extensible: false, ..self.root }, ..self }
    }

    /// With the last `count` values after the extension marker.
    pub(crate) const fn with_additions(self, count: usize) -> Self {
        Self { root: Bounds { max: self.root.max - count as u64, ..self.root }, ..self }
    }
}

/// An optional field of one value, such as "true", whose presence is the information.
pub(crate) const FLAG: OrEmpty<Enumerated<bool>> = OrEmpty(one_of(&[true]));
/// A value such as "present" or "performed", and then its opposite.
pub(crate) const YES_NO: Enumerated<bool> = one_of(&[true, false]);
pub(crate) const CRITICALITY: Enumerated<Criticality> = one_of(&Criticality::ALL).closed();

impl<T: Copy + Debug + PartialEq> Codec<T> for Enumerated<T> {
    fn read(&self, reader: &mut Reader, _: &mut Findings) -> Result<T, Error> {
        let start = reader.offset();
        let index = reader.index(self.root)?;
        let unknown = || not_understood(start, format!("the value {index} is not a known one"));
        self.values.get(index as usize).copied().ok_or_else(unknown)
    }

    fn write(&self, value: &T, writer: &mut Writer) -> Result<(), Error> {
        match self.values.iter().position(|known| known == value) {
            Some(index) => writer.index(index as u64, self.root),
            None => Err(Error::new(format!("{value:?} is not one of {:?}", self.values))),
        }
    }
}

/// Declares an enum for an ENUMERATED type with an extension marker. A `;` stands for the marker
/// where values follow it. After `else` comes a variant that keeps the index of any unknown value.
macro_rules! enumerated {
    ($(
        $(#[$meta:meta])*
        pub enum $name:ident { $($root:ident),+ $(; $($added:ident),+)? } $(else $later:ident)?
    )+) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
        #[serde(rename_all = "snake_case")]
        #[expect(missing_docs, reason = "the values are named as in the specification")]
        pub enum $name {
            $($root,)+
            $($($added,)+)?
            $(
                /// A value of a later release, by its index.
                $later(u8),
            )?
        }

        impl $name {
            const VALUES: &[Self] = &[$(Self::$root,)+ $($(Self::$added,)+)?];
            const CODEC: Enumerated<Self> =
                one_of(Self::VALUES)$(.with_additions([$(Self::$added),+].len()))?;
        }

        impl Codec<$name> for Own {
            enumerated!(@codec $name $($later)?);
        }
    )+};

    (@codec $name:ident) => {
        fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<$name, Error> {
            $name::CODEC.read(reader, findings)
        }

        fn write(&self, value: &$name, writer: &mut Writer) -> Result<(), Error> {
            $name::CODEC.write(value, writer)
        }
    };

    (@codec $name:ident $later:ident) => {
        fn read(&self, reader: &mut Reader, _: &mut Findings) -> Result<$name, Error> {
            let index = reader.index($name::CODEC.root)?;
            Ok($name::VALUES.get(index as usize).copied().unwrap_or($name::$later(index as u8)))
        }

        fn write(&self, value: &$name, writer: &mut Writer) -> Result<(), Error> {
            match *value {
                $name::$later(index) => writer.index(index.into(), $name::CODEC.root),
                _ => $name::CODEC.write(value, writer),
            }
        }
    };
}

pub(crate) use enumerated;
