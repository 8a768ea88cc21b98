//! Containers of IEs, and the rules for IEs that are unknown, missing or repeated
//! (TS 38.413 10.3.4 to 10.3.6).

use super::enumerated::CRITICALITY;
use super::findings::{Criticality, Findings, IeDiagnostic, TypeOfError};
use super::primitives::{Integer, bounds, integer, not_understood};
use super::traits::Codec;
use crate::Error;
use crate::aper::{Bounds, Joined, Reader, Writer};
use crate::error::Class;

pub(crate) const IE_ID: Integer = integer(0, 65535);
/// The number of IEs in a message, in `iE-Extensions`, and in a single container.
pub(crate) const PROTOCOL_IES: Bounds = bounds(0, 65535);
pub(crate) const EXTENSIONS: Bounds = bounds(1, 65535);
pub(crate) const SINGLE: Bounds = bounds(1, 1);

/// An IE as it is on the wire, with its value still encoded.
pub(crate) struct Frame<'a> {
    pub(crate) id: u16,
    pub(crate) criticality: Criticality,
    pub(crate) value: Joined<'a>,
}

impl<'a> Frame<'a> {
    pub(crate) fn read(reader: &mut Reader<'a>, findings: &mut Findings) -> Result<Self, Error> {
        let id = IE_ID.read(reader, findings)?;
        let within = |error: Error| error.within(&format!("IE {id}"));
        let criticality = CRITICALITY.read(reader, findings).map_err(within)?;
        Ok(Self { id, criticality, value: reader.open().map_err(within)? })
    }

    pub(crate) fn write(
        id: u16,
        criticality: Criticality,
        value: &[u8],
        writer: &mut Writer,
    ) -> Result<(), Error> {
        IE_ID.write(&id, writer)?;
        CRITICALITY.write(&criticality, writer)?;
        writer.open(value);
        Ok(())
    }
}

/// An IE that a container may hold: its id, its criticality, and the name of its field.
#[derive(Clone, Copy)]
pub(crate) struct Ie(pub u16, pub Criticality, pub &'static str);

/// Where the value of an IE goes while its container is read.
pub(crate) struct Incoming<T, C> {
    ie: Ie,
    codec: C,
    value: Option<T>,
}

impl<T, C: Codec<T>> Incoming<T, C> {
    pub(crate) fn new(ie: Ie, codec: C) -> Self {
        Self { ie, value: codec.absent(), codec }
    }

    pub(crate) fn finish(self) -> Result<T, Error> {
        self.value.ok_or_else(|| missing(self.ie))
    }
}

fn missing(Ie(id, _, name): Ie) -> Error {
    Error::new(format!("the mandatory IE {id} is missing")).within(name)
}

/// An [`Incoming`] of any type.
pub(crate) trait Destination {
    fn ie(&self) -> Ie;
    fn fill(&mut self, value: &Joined, findings: &mut Findings) -> Result<(), Error>;
    fn is_missing(&self) -> bool;
    fn is_repeatable(&self) -> bool;
}

impl<T, C: Codec<T>> Destination for Incoming<T, C> {
    fn ie(&self) -> Ie {
        self.ie
    }

    fn fill(&mut self, value: &Joined, findings: &mut Findings) -> Result<(), Error> {
        let value = value.parse(|reader| self.codec.read(reader, findings));
        let value = value.map_err(|error| error.within(self.ie.2))?;
        self.value = Some(self.codec.join(self.value.take(), value));
        Ok(())
    }

    fn is_missing(&self) -> bool {
        self.value.is_none()
    }

    fn is_repeatable(&self) -> bool {
        self.codec.is_repeatable()
    }
}

/// Reads a container of `count` IEs, in any order, into `known`. Those with the ids `skipped` are
/// passed over whatever their criticality.
///
/// It reads on after an IE that rejects the procedure, so that the answer can list them all.
pub(crate) fn read_container(
    count: Bounds,
    known: &mut [&mut dyn Destination],
    skipped: &[u16],
    reader: &mut Reader,
    findings: &mut Findings,
) -> Result<(), Error> {
    let (mut seen, mut rejected) = (Vec::new(), Vec::new());
    let mut rejection = None;
    reader.list(count, |reader| {
        let start = reader.offset();
        let Frame { id, mut criticality, value } = Frame::read(reader, findings)?;
        let result = match known.iter_mut().find(|known| known.ie().0 == id) {
            Some(known) if seen.contains(&id) => {
                let error =
                    Error::of_class(Class::FalselyConstructed, format!("IE {id} is repeated"));
                Err(error.at(start).within(known.ie().2))
            }
            Some(known) => {
                seen.extend((!known.is_repeatable()).then_some(id));
                known.fill(&value, findings)
            }
            None => {
                if skipped.contains(&id) {
                    criticality = Criticality::Ignore;
                }
                Err(not_understood(start, format!("IE {id} is not understood")))
            }
        };
        let ie = IeDiagnostic { criticality, id, error: TypeOfError::NotUnderstood };
        let result = result.or_else(|error| match error.class() {
            Class::NotUnderstood => findings.judge(ie, error),
            _ => Err(error),
        });
        match result {
            Err(error) if error.class() == Class::Rejected => {
                rejected.push(id);
                rejection.get_or_insert(error);
                Ok(())
            }
            other => other,
        }
    })?;
    for known in known.iter().filter(|known| known.is_missing()) {
        let ie @ Ie(id, criticality, _) = known.ie();
        if !rejected.contains(&id) {
            let diagnostic = IeDiagnostic { criticality, id, error: TypeOfError::Missing };
            let result = findings.judge(diagnostic, missing(ie).at(reader.offset()));
            rejection = rejection.or(result.err());
        }
    }
    rejection.map_or(Ok(()), Err)
}

/// An IE with its encoded value, or `None` if it is left out.
pub(crate) type Outgoing = Option<(Ie, Vec<u8>)>;

pub(crate) fn outgoing<T>(ie: Ie, codec: impl Codec<T>, value: &T) -> Result<Outgoing, Error> {
    if !codec.is_present(value) {
        return if codec.is_optional() { Ok(None) } else { Err(missing(ie)) };
    }
    let encoding = Writer::build(|writer| codec.write(value, writer));
    Ok(Some((ie, encoding.map_err(|error| error.within(ie.2))?)))
}

pub(crate) fn write_container(
    count: Bounds,
    ies: &[Outgoing],
    writer: &mut Writer,
) -> Result<(), Error> {
    writer.count(ies.iter().flatten().count(), count)?;
    let mut present = ies.iter().flatten();
    present.try_for_each(|(Ie(id, criticality, _), value)| {
        Frame::write(*id, *criticality, value, writer)
    })
}

/// A list whose items are each wrapped as the IE with this id and criticality.
#[derive(Clone, Copy)]
pub(crate) struct IeList<C> {
    pub(crate) max: u64,
    pub(crate) id: u16,
    pub(crate) criticality: Criticality,
    pub(crate) item: C,
}

impl<T, C: Codec<T> + Copy> Codec<Vec<T>> for IeList<C> {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<Vec<T>, Error> {
        let mut items = Vec::new();
        reader.list(bounds(1, self.max), |reader| {
            let mut item = Incoming::new(Ie(self.id, self.criticality, ""), self.item);
            read_container(SINGLE, &mut [&mut item], &[], reader, findings)
                .map_err(|error| error.within_item(items.len()))?;
            items.extend(item.value);
            Ok(())
        })?;
        Ok(items)
    }

    fn write(&self, items: &Vec<T>, writer: &mut Writer) -> Result<(), Error> {
        writer.list(items.len(), bounds(1, self.max), |writer, index| {
            let item = outgoing(Ie(self.id, self.criticality, ""), self.item, &items[index]);
            write_container(SINGLE, &[item.map_err(|error| error.within_item(index))?], writer)
        })
    }
}

/// Declares a struct of public fields, whose JSON leaves out those that are absent.
macro_rules! record {
    (
        $(#[$meta:meta])*
        $name:ident { $($(#[$doc:meta])* $field:ident: $ty:ty = $codec:expr,)* }
    ) => {
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub struct $name {
            $($(#[$doc])* pub $field: $ty,)*
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                use serde::ser::SerializeMap;
                let mut map = serializer.serialize_map(None)?;
                $(if Codec::<$ty>::is_present(&$codec, &self.$field) {
                    map.serialize_entry(stringify!($field), &self.$field)?;
                })*
                map.end()
            }
        }
    };
}

/// Declares a struct for a container of IEs. Each field has its IE's id and criticality before it.
/// After `skips` come the ids of IEs that are passed over even if their criticality is reject.
macro_rules! container {
    ($(
        $(#[$meta:meta])*
        pub struct $name:ident {
            $($(#[$doc:meta])* $id:literal $criticality:ident $field:ident: $ty:ty = $codec:expr,)+
        }
        $(skips $skipped:tt)?
    )+) => {$(
        record! { $(#[$meta])* $name { $($(#[$doc])* $field: $ty = $codec,)+ } }

        impl Codec<$name> for Own {
            fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<$name, Error> {
                $(
                    let ie = Ie($id, Criticality::$criticality, stringify!($field));
                    let mut $field = Incoming::<$ty, _>::new(ie, $codec);
                )+
                let skipped: &[&[u16]] = &[$(&$skipped)?];
                let known: &mut [&mut dyn Destination] = &mut [$(&mut $field),+];
                read_container(PROTOCOL_IES, known, &skipped.concat(), reader, findings)?;
                Ok($name { $($field: $field.finish()?),+ })
            }

            fn write(&self, value: &$name, writer: &mut Writer) -> Result<(), Error> {
                let ies = [$({
                    let ie = Ie($id, Criticality::$criticality, stringify!($field));
                    outgoing(ie, $codec, &value.$field)?
                }),+];
                write_container(PROTOCOL_IES, &ies, writer)
            }
        }
    )+};
}

pub(crate) use {container, record};
