//! Lists whose items are known by an id or a QFI.

use crate::schema::{Record, Slot};

/// The id or QFI of a list item. Decoding has already refused any above 255.
pub(super) fn id_of(item: &Record) -> u8 {
    item.number(Slot::Id).or(item.number(Slot::Qfi)).unwrap_or_default() as u8
}

pub(super) fn ids(record: &Record, list: Slot) -> Vec<u8> {
    record.list(list).iter().map(id_of).collect()
}

/// A list item that starts with its id or QFI.
pub(super) fn item(slot: Slot, id: u8) -> Record {
    let mut record = Record::default();
    record.put_number(slot, id);
    record
}

pub(super) fn qfis(qfis: &[u8]) -> impl Iterator<Item = Record> {
    qfis.iter().map(|&qfi| item(Slot::Qfi, qfi))
}
