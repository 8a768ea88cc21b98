//! Status transfer and early status transfer.

use super::items::{id_of, ids, item, qfis};
use crate::schema::{Direction, Record, Slot};
use crate::{BearerStatus, Bitmap, Count, EarlyCount, EarlyStatus, Error, Protocol, UplinkStatus};

const SN_LENGTHS: [u8; 3] = [12, 15, 18];
/// LTE's receive status for 12-bit SNs has a fixed size.
const LTE_BITMAP_BITS: usize = 4096;

pub(super) fn read(record: &Record) -> Vec<BearerStatus> {
    let bearer = |item: &Record| {
        let bitmap = |slot| item.bits(slot).cloned();
        let uplink = |count: Count| UplinkStatus {
            count,
            received: bitmap(Slot::Received(count.sn_bits)).unwrap_or_default(),
        };
        let discarded = SN_LENGTHS.into_iter().find_map(|bits| bitmap(Slot::Discarded(bits)));
        BearerStatus {
            id: id_of(item),
            ul: counts(item, Direction::Ul).map(uplink).collect(),
            dl: counts(item, Direction::Dl).collect(),
            old_qos_flows: ids(item, Slot::Flows),
            ul_discarded: discarded.unwrap_or_default(),
        }
    };
    record.list(Slot::Bearers).iter().map(bearer).collect()
}

pub(super) fn read_early(record: &Record) -> EarlyStatus {
    let entry = |item| EarlyCount { id: id_of(item), dl: counts(item, Direction::Dl).collect() };
    let list = |slot| record.list(slot).iter().map(entry).collect();
    EarlyStatus { first: list(Slot::FirstCounts), discard: list(Slot::DiscardCounts) }
}

fn counts(item: &Record, direction: Direction) -> impl Iterator<Item = Count> {
    SN_LENGTHS.into_iter().filter_map(move |sn_bits| {
        let hfn = item.number(Slot::Hfn(direction, sn_bits))?;
        let sn = item.number(Slot::Sn(direction, sn_bits))?;
        Some(Count::new(sn_bits, (hfn << sn_bits | sn) as u32))
    })
}

pub(super) fn write(
    protocol: Protocol,
    bearers: &[BearerStatus],
    record: &mut Record,
) -> Result<(), Error> {
    let bearer = |bearer: &BearerStatus| {
        let mut item = item(Slot::Id, bearer.id);
        let ul = Vec::from_iter(bearer.ul.iter().map(|form| form.count));
        put_counts(&mut item, protocol, Direction::Ul, &ul, protocol.is_lte())?;
        put_counts(&mut item, protocol, Direction::Dl, &bearer.dl, protocol.is_lte())?;
        for UplinkStatus { count: Count { sn_bits, .. }, received } in &bearer.ul {
            let padded = protocol.is_lte() && *sn_bits == 12 && !received.is_empty();
            let len = if padded { received.len().max(LTE_BITMAP_BITS) } else { received.len() };
            let received = Bitmap::from_octets(received.octets().to_vec(), len);
            item.put_bits(Slot::Received(*sn_bits), received);
            item.put_bits(Slot::Discarded(*sn_bits), bearer.ul_discarded.clone());
        }
        item.put_list(Slot::Flows, qfis(&bearer.old_qos_flows));
        Ok(item)
    };
    record.put_list(Slot::Bearers, bearers.iter().map(bearer).collect::<Result<Vec<_>, Error>>()?);
    Ok(())
}

pub(super) fn write_early(
    protocol: Protocol,
    status: &EarlyStatus,
    record: &mut Record,
) -> Result<(), Error> {
    if protocol != Protocol::S1ap && !status.first.is_empty() && !status.discard.is_empty() {
        return Err(Error::new(format!("{protocol} takes first COUNTs or discarding, not both")));
    }
    let bearer = |bearer: &EarlyCount| {
        let mut item = item(Slot::Id, bearer.id);
        put_counts(&mut item, protocol, Direction::Dl, &bearer.dl, protocol == Protocol::X2ap)?;
        Ok(item)
    };
    for (slot, list) in [(Slot::FirstCounts, &status.first), (Slot::DiscardCounts, &status.discard)]
    {
        record.put_list(slot, list.iter().map(bearer).collect::<Result<Vec<_>, Error>>()?);
    }
    Ok(())
}

/// Adds one direction's COUNTs to a bearer's list item. With `needs_12_bit_form`, the 12-bit COUNT
/// is mandatory even beside a longer one, and not one of a CHOICE.
fn put_counts(
    item: &mut Record,
    protocol: Protocol,
    direction: Direction,
    forms: &[Count],
    needs_12_bit_form: bool,
) -> Result<(), Error> {
    let fault = |problem| Err(Error::new(format!("bearer {}: {problem}", id_of(item))));
    let exists = |bits| matches!(bits, 12 | 18) || (bits == 15 && protocol.is_lte());
    if let Some(Count { sn_bits, .. }) = forms.iter().find(|form| !exists(form.sn_bits)) {
        return fault(format!("{protocol} has no COUNT for {sn_bits}-bit SNs"));
    }
    let filler = match forms {
        [first, ..] if needs_12_bit_form => Some(Count::new(12, first.value)),
        [_] => None,
        _ => return fault(format!("one COUNT is needed, not {}", forms.len())),
    };
    // A record keeps the first value for a slot, so a real 12-bit form wins over the filler.
    for count in forms.iter().chain(&filler) {
        item.put_number(Slot::Sn(direction, count.sn_bits), count.sn());
        item.put_number(Slot::Hfn(direction, count.sn_bits), count.hfn());
    }
    Ok(())
}
