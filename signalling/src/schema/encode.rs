//! From a record to an encoding.

use std::cmp::Reverse;

use super::{Field, Record, Type, Value};
use crate::aper::Writer;
use crate::{Bitmap, Error};

/// The complete encoding of a value of `ty`.
pub(crate) fn encode(ty: &Type, record: &Record) -> Result<Vec<u8>, Error> {
    Writer::build(|writer| write(ty, None, record, writer))
}

/// Writes `value`, or the parts of `ty` from `record`, or else filler.
fn write(
    ty: &Type,
    value: Option<&Value>,
    record: &Record,
    writer: &mut Writer,
) -> Result<(), Error> {
    match (ty, value) {
        (Type::Kept(slot, inner), _) => {
            let value = record.get(*slot).ok_or_else(|| Error::new("this is mandatory"))?;
            slot.check(value)?;
            write(inner, Some(value), record, writer)?;
        }
        (Type::Integer(bounds), Some(Value::Number(number))) => writer.integer(*number, *bounds)?,
        (Type::Integer(bounds), _) => writer.integer(bounds.min, *bounds)?,
        (Type::Enumerated(bounds), Some(Value::Number(index))) => writer.index(*index, *bounds)?,
        (Type::Enumerated(bounds), _) => writer.index(0, *bounds)?,
        (Type::Bits(bounds, _), Some(Value::Bits(bits))) => writer.bit_string(bits, *bounds)?,
        (Type::Bits(bounds, filler), _) => {
            let len = (8 * filler.len()).max(bounds.min as usize);
            writer.bit_string(&Bitmap::from_octets(filler.to_vec(), len), *bounds)?;
        }
        (Type::List(bounds, item), _) => {
            let filler = [Record::default()];
            let items = if let Some(Value::List(items)) = value { &items[..] } else { &filler };
            writer.count(items.len(), *bounds)?;
            for (index, record) in items.iter().enumerate() {
                write(item, None, record, writer).map_err(|error| error.within_item(index))?;
            }
        }
        (Type::Octets(filler), _) => writer.open(filler),
        (Type::Containing(inner) | Type::Transparent(inner), _) => {
            writer.open(&encode(inner, record)?);
        }
        (Type::Sequence(fields), _) => {
            writer.flag(false);
            for field in fields.iter().filter(|field| field.optional) {
                writer.flag(is_present(field, record));
            }
            for field in fields.iter().filter(|field| is_present(field, record)) {
                write_field(field, record, writer)?;
            }
        }
        (Type::Choice(bounds, alternatives), _) => {
            let index = best_alternative(alternatives, record);
            writer.index(index as u64, *bounds)?;
            write_field(&alternatives[index], record, writer)?;
        }
        (Type::Ies(bounds, ies), _) => {
            let present = || ies.described.iter().filter(|ie| is_present(&ie.field, record));
            writer.count(present().count(), *bounds)?;
            for ie in present() {
                writer.constrained(ie.id.into(), 0, u16::MAX.into());
                writer.constrained(ie.criticality as u64, 0, 2);
                writer.open(&Writer::build(|writer| write_field(&ie.field, record, writer))?);
            }
        }
        (Type::Unread, _) => {}
    }
    Ok(())
}

fn write_field(field: &Field, record: &Record, writer: &mut Writer) -> Result<(), Error> {
    write(&field.ty, None, record, writer).map_err(|error| error.within(field.name))
}

fn is_present(field: &Field, record: &Record) -> bool {
    !field.optional || field.ty.slots().into_iter().any(|slot| record.has(slot))
}

/// The alternative that encodes the most of the record's slots and, of those, has the fewest slots.
/// If none encodes any, it is the first that has filler.
fn best_alternative(alternatives: &[Field], record: &Record) -> usize {
    let ranked = alternatives.iter().enumerate().filter_map(|(index, alternative)| {
        let slots = alternative.ty.slots();
        let filled = slots.iter().filter(|&&slot| record.has(slot)).count();
        (filled > 0).then_some((Reverse(filled), slots.len(), index))
    });
    let filler =
        || alternatives.iter().position(|alternative| !matches!(alternative.ty, Type::Unread));
    ranked.min().map(|(.., index)| index).or_else(filler).unwrap_or_default()
}
