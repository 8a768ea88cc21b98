//! From an encoding to a record.

use std::collections::BTreeSet;

use super::{Criticality, Field, Ies, Record, Type, Value};
use crate::Error;
use crate::aper::{Bounds, Reader};

/// The state of decoding one message.
pub(crate) struct Decoder {
    highest_ie: u16,
    /// Whether an unknown IE is skipped even if its criticality is reject.
    is_lenient: bool,
    /// Whether an IE with an id above `highest_ie` was skipped.
    pub(crate) unknown_ies: bool,
}

impl Decoder {
    /// For a protocol that defines no IE id above `highest_ie`.
    pub(crate) fn new(highest_ie: u16) -> Self {
        Self { highest_ie, is_lenient: false, unknown_ies: false }
    }

    /// For a description that lists only the IEs that it keeps.
    pub(crate) fn lenient() -> Self {
        Self { is_lenient: true, ..Self::new(u16::MAX) }
    }

    /// Reads a value of `ty` as a record of its own.
    pub(crate) fn record(&mut self, ty: &Type, reader: &mut Reader) -> Result<Record, Error> {
        let mut record = Record::default();
        self.read(ty, reader, &mut record)?;
        Ok(record)
    }

    /// Adds the kept parts of a value to `record`, and returns a number, bit string or list for
    /// the `Kept` around it.
    fn read(
        &mut self,
        ty: &Type,
        reader: &mut Reader,
        record: &mut Record,
    ) -> Result<Option<Value>, Error> {
        match ty {
            Type::Integer(bounds) => return Ok(Some(Value::Number(reader.integer(*bounds)?))),
            Type::Enumerated(bounds) => return Ok(Some(Value::Number(reader.index(*bounds)?))),
            Type::Bits(bounds, _) => return Ok(Some(Value::Bits(reader.bit_string(*bounds)?))),
            Type::List(bounds, item) => return self.list(*bounds, item, reader).map(Some),
            Type::Kept(slot, inner) => {
                let start = reader.offset();
                if let Some(value) = self.read(inner, reader, record)? {
                    slot.check(&value).map_err(|error| error.at(start))?;
                    record.put(*slot, value);
                }
            }
            Type::Containing(inner) if inner.has_kept_fields() => {
                reader.open()?.parse(|reader| self.read(inner, reader, record))?;
            }
            Type::Octets(_) | Type::Containing(_) => drop(reader.open()?),
            Type::Transparent(inner) => {
                let mut trial = Self::new(self.highest_ie);
                if let Ok(content) = reader.open()?.parse(|reader| trial.record(inner, reader)) {
                    record.extend(content);
                    self.unknown_ies |= trial.unknown_ies;
                }
            }
            Type::Sequence(fields) => self.sequence(fields, reader, record)?,
            Type::Unread => reader.skip_rest(),
            Type::Choice(bounds, alternatives) => {
                let (start, kept) = (reader.offset(), record.slots().len());
                match alternatives.get(reader.index(*bounds)? as usize) {
                    Some(alternative) => self.field(alternative, reader, record)?,
                    None => drop(reader.open()?),
                }
                if record.slots().len() == kept && ty.has_kept_fields() {
                    return Err(Error::new("the alternative is not a known one").at(start));
                }
            }
            Type::Ies(bounds, ies) => self.ies(*bounds, ies, reader, record)?,
        }
        Ok(None)
    }

    fn field(
        &mut self,
        field: &Field,
        reader: &mut Reader,
        record: &mut Record,
    ) -> Result<(), Error> {
        self.read(&field.ty, reader, record).map(drop).map_err(|error| error.within(field.name))
    }

    fn sequence(
        &mut self,
        fields: &[Field],
        reader: &mut Reader,
        record: &mut Record,
    ) -> Result<(), Error> {
        let has_additions = reader.flag()?;
        let mut present = Vec::with_capacity(fields.len());
        for field in fields {
            if !field.optional || reader.flag()? {
                present.push(field);
            }
        }
        for field in present {
            self.field(field, reader, record)?;
            if matches!(field.ty, Type::Unread) {
                return Ok(());
            }
        }
        if has_additions { reader.skip_additions() } else { Ok(()) }
    }

    fn list(&mut self, bounds: Bounds, item: &Type, reader: &mut Reader) -> Result<Value, Error> {
        let mut items = Vec::new();
        for index in 0..reader.constrained(bounds.min, bounds.max)? as usize {
            let item = self.record(item, reader).map_err(|error| error.within_item(index))?;
            // An item that is wrapped as an IE may be an unknown one.
            if item.slots().len() > 0 {
                items.push(item);
            }
        }
        Ok(Value::List(items))
    }

    /// Applies the rules for unknown, missing and repeated IEs (TS 38.413 10.3.4 to 10.3.6).
    fn ies(
        &mut self,
        bounds: Bounds,
        ies: &Ies,
        reader: &mut Reader,
        record: &mut Record,
    ) -> Result<(), Error> {
        let mut seen = BTreeSet::new();
        for _ in 0..reader.constrained(bounds.min, bounds.max)? {
            let id = ie_id(reader)?;
            let fault = |problem| Error::new(format!("IE {id} {problem}"));
            let start = reader.offset() - 2;
            let field = ies.described.iter().find(|ie| ie.id == id).map(|ie| &ie.field);
            let named = |error: Error| error.within(field.map_or("", |field| field.name));
            let rejects = criticality(reader).map_err(named)? == Criticality::Reject as u64;
            // Stacks exist that give the UE's location twice in a Handover Notify.
            let is_harmless = || !rejects && field.is_some_and(|field| !field.ty.has_kept_fields());
            if !seen.insert(id) && !is_harmless() {
                return Err(named(fault("is repeated").at(start)));
            }
            let value = reader.open().map_err(named)?;
            match field {
                Some(field) if field.ty.has_kept_fields() => {
                    value.parse(|reader| self.read(&field.ty, reader, record)).map_err(named)?;
                }
                None if !self.is_lenient && !ies.skipped.contains(&id) => {
                    if rejects {
                        return Err(fault("is unknown here, and of criticality reject").at(start));
                    }
                    self.unknown_ies |= id > self.highest_ie;
                }
                _ => {}
            }
        }
        let needed = ies.described.iter().filter(|ie| !ie.field.optional);
        match needed.filter(|ie| !seen.contains(&ie.id)).find(|ie| ie.field.ty.has_kept_fields()) {
            Some(ie) => {
                let error = Error::new(format!("the mandatory IE {} is missing", ie.id));
                Err(error.at(reader.offset()).within(ie.field.name))
            }
            None => Ok(()),
        }
    }
}

fn ie_id(reader: &mut Reader) -> Result<u16, Error> {
    Ok(reader.constrained(0, u16::MAX.into())? as u16)
}

fn criticality(reader: &mut Reader) -> Result<u64, Error> {
    reader.constrained(0, 2).map_err(|error| error.within("criticality"))
}

/// Hands each IE of any message to `visit`. One that is cut off is the last, and has no value.
pub(crate) fn each_ie(reader: &mut Reader, mut visit: impl FnMut(u16, &[u8])) -> Result<(), Error> {
    reader.flag()?;
    for _ in 0..reader.constrained(0, u16::MAX.into())? {
        let id = ie_id(reader)?;
        let value = criticality(reader).and_then(|_| reader.open());
        visit(id, value.as_ref().map_or(&[], |value| value.octets()));
        value?;
    }
    reader.skip_rest();
    Ok(())
}
