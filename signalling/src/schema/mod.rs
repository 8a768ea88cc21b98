//! Descriptions of ASN.1 types, from which both decoding and encoding follow.
//!
//! A field that Baton needs is [kept](Type::keep) under a [`Slot`], which names its meaning.
//! Decoding gathers the kept fields in a [`Record`], and each list item in a record of its own.
//! Encoding takes them from a record: an optional part is written if the record has any of its
//! slots, and a mandatory field that is not kept gets filler, a fixed value that is merely valid.

mod decode;
mod encode;
mod record;

pub(crate) use decode::{Decoder, each_ie};
pub(crate) use encode::encode;
use record::Value;
pub(crate) use record::{Direction, Record, Slot, Tunnel};

use crate::aper::Bounds;

/// An ASN.1 type.
pub(crate) enum Type {
    Integer(Bounds),
    Enumerated(Bounds),
    /// A BIT STRING or an OCTET STRING of fixed size, with its filler if that is not zeros.
    Bits(Bounds, &'static [u8]),
    /// An OCTET STRING without bounds, with its filler.
    Octets(&'static [u8]),
    /// An OCTET STRING that holds an encoding of this type.
    Containing(Box<Type>),
    /// A transparent container: as `Containing`, but skipped if the peer uses another format.
    Transparent(Box<Type>),
    /// An extensible SEQUENCE.
    Sequence(Vec<Field>),
    /// Ends the reading of the enclosing open type, when nothing after it is kept.
    Unread,
    Choice(Bounds, Vec<Field>),
    List(Bounds, Box<Type>),
    /// A container of IEs, with the bounds of their number.
    Ies(Bounds, Ies),
    /// A type whose value goes into the record.
    Kept(Slot, Box<Type>),
}

/// A member of a SEQUENCE, an alternative of a CHOICE, or the value of an IE.
pub(crate) struct Field {
    name: &'static str,
    optional: bool,
    ty: Type,
}

/// What a receiver does with an IE or a procedure that it does not know (TS 38.413 10.3.2).
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Criticality {
    Reject = 0,
    Ignore = 1,
}

/// An information element.
pub(crate) struct Ie {
    id: u16,
    criticality: Criticality,
    field: Field,
}

/// The IEs that a container may hold.
pub(crate) struct Ies {
    described: Vec<Ie>,
    /// The ids of known, optional IEs that do not bear on the user plane. They are skipped even if
    /// their criticality is reject. One of criticality ignore needs no entry.
    skipped: &'static [u16],
}

impl Type {
    /// Keeps the value of a number, bit string or list under `slot`.
    pub(crate) fn keep(self, slot: Slot) -> Self {
        Self::Kept(slot, Box::new(self))
    }

    /// Gives an INTEGER, BIT STRING or CHOICE an extension marker.
    pub(crate) fn extensible(mut self) -> Self {
        if let Self::Integer(bounds) | Self::Bits(bounds, _) | Self::Choice(bounds, _) = &mut self {
            bounds.extensible = true;
        }
        self
    }

    /// Gives a string other filler than zeros.
    pub(crate) fn filled_with(mut self, octets: &'static [u8]) -> Self {
        if let Self::Bits(_, filler) = &mut self {
            *filler = octets;
        }
        self
    }

    /// The slots of its kept fields, without those within list items.
    fn slots(&self) -> Vec<Slot> {
        match self {
            Self::Kept(slot, _) => vec![*slot],
            Self::Containing(inner) | Self::Transparent(inner) => inner.slots(),
            Self::Sequence(fields) | Self::Choice(_, fields) => {
                fields.iter().flat_map(|field| field.ty.slots()).collect()
            }
            Self::Ies(_, ies) => ies.described.iter().flat_map(|ie| ie.field.ty.slots()).collect(),
            _ => Vec::new(),
        }
    }

    fn has_kept_fields(&self) -> bool {
        !self.slots().is_empty()
    }

    /// The ids of the mandatory IEs of a message.
    pub(crate) fn mandatory_ies(&self) -> Vec<u16> {
        match self {
            Self::Sequence(fields) => fields.iter().flat_map(|f| f.ty.mandatory_ies()).collect(),
            Self::Ies(_, ies) => {
                ies.described.iter().filter(|ie| !ie.field.optional).map(|ie| ie.id).collect()
            }
            _ => Vec::new(),
        }
    }
}

const fn bounds(min: u64, max: u64) -> Bounds {
    Bounds { min, max, extensible: false }
}

pub(crate) fn integer(min: u64, max: u64) -> Type {
    Type::Integer(bounds(min, max))
}

/// An extensible ENUMERATED with this many values in its root.
pub(crate) fn enumerated(values: u64) -> Type {
    Type::Enumerated(Bounds { extensible: true, ..bounds(0, values - 1) })
}

/// An ENUMERATED of one value, such as "true", whose presence is the information.
pub(crate) fn flag() -> Type {
    enumerated(1)
}

pub(crate) fn bit_string(min: u64, max: u64) -> Type {
    Type::Bits(bounds(min, max), &[])
}

/// A BIT STRING of fixed size.
pub(crate) fn bits(len: u64) -> Type {
    bit_string(len, len)
}

/// An OCTET STRING of fixed size.
pub(crate) fn octets(len: u64) -> Type {
    bits(8 * len)
}

pub(crate) fn containing(ty: Type) -> Type {
    Type::Containing(Box::new(ty))
}

pub(crate) fn transparent(ty: Type) -> Type {
    Type::Transparent(Box::new(ty))
}

/// A SEQUENCE OF from one to `max` items.
pub(crate) fn list(max: u64, item: Type) -> Type {
    Type::List(bounds(1, max), Box::new(item))
}

/// A SEQUENCE that ends in `iE-Extensions`, as nearly all do.
pub(crate) fn sequence(fields: impl Into<Vec<Field>>) -> Type {
    extended(fields, [], &[])
}

/// A [`sequence`] whose `iE-Extensions` may hold `ies`, and those with the ids `skipped`.
pub(crate) fn extended(
    fields: impl Into<Vec<Field>>,
    ies: impl Into<Vec<Ie>>,
    skipped: &'static [u16],
) -> Type {
    let described = ies.into().into_iter().map(Ie::optional).collect();
    let mut fields = fields.into();
    fields.push(optional("iE-Extensions", Type::Ies(bounds(1, 65535), Ies { described, skipped })));
    Type::Sequence(fields)
}

/// A SEQUENCE of one IE container, as every message is: `ies`, and those with the ids `skipped`.
pub(crate) fn ies(ies: impl Into<Vec<Ie>>, skipped: &'static [u16]) -> Type {
    let container = Type::Ies(bounds(0, 65535), Ies { described: ies.into(), skipped });
    Type::Sequence(vec![field("", container)])
}

/// A container of exactly one IE: one of `ies`, or one of those with the ids `skipped`.
pub(crate) fn single(ies: impl Into<Vec<Ie>>, skipped: &'static [u16]) -> Type {
    let described = ies.into().into_iter().map(Ie::optional).collect();
    Type::Ies(bounds(1, 1), Ies { described, skipped })
}

pub(crate) fn choice(alternatives: impl Into<Vec<Field>>) -> Type {
    let alternatives = alternatives.into();
    Type::Choice(bounds(0, alternatives.len() as u64 - 1), alternatives)
}

/// A CHOICE whose last alternative is an extension IE, in place of an extension marker.
pub(crate) fn open_choice(alternatives: impl Into<Vec<Field>>) -> Type {
    let mut alternatives = alternatives.into();
    alternatives.push(field("choice-extension", single([], &[])));
    choice(alternatives)
}

pub(crate) fn field(name: &'static str, ty: Type) -> Field {
    Field { name, optional: false, ty }
}

pub(crate) fn optional(name: &'static str, ty: Type) -> Field {
    Field { name, optional: true, ty }
}

/// Decoding stops here. The later fields are listed for their presence bits, and for encoding.
pub(crate) fn stop_reading() -> Field {
    field("", Type::Unread)
}

/// An optional member after [`stop_reading`] or in a skipped IE, which encoding leaves out.
pub(crate) fn absent(name: &'static str) -> Field {
    optional(name, Type::Unread)
}

/// An alternative after [`stop_reading`] or in a skipped IE, which encoding never chooses.
pub(crate) fn unused(name: &'static str) -> Field {
    field(name, Type::Unread)
}

/// A mandatory IE of criticality reject.
pub(crate) fn reject(id: u16, name: &'static str, ty: Type) -> Ie {
    Ie { id, criticality: Criticality::Reject, field: field(name, ty) }
}

/// A mandatory IE of criticality ignore.
pub(crate) fn ignore(id: u16, name: &'static str, ty: Type) -> Ie {
    reject(id, name, ty).ignorable()
}

impl Ie {
    pub(crate) fn optional(mut self) -> Self {
        self.field.optional = true;
        self
    }

    /// The same IE with criticality ignore.
    pub(crate) fn ignorable(self) -> Self {
        Self { criticality: Criticality::Ignore, ..self }
    }
}
