//! The values that Baton needs from a message, under names that all four protocols share.

use crate::{Bitmap, Endpoint, Error};

/// Which of a bearer's two COUNTs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Ul,
    Dl,
}

/// What a tunnel endpoint is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tunnel {
    Uplink,
    Downlink,
    DlForwarding,
    UlForwarding,
}

/// The meaning of a field. A `u8` in a variant is the PDCP SN length in bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Slot {
    // Numbers.
    /// A UE id, by its name in `UeIds`.
    Ue(&'static str),
    CoreUeId,
    /// A cause, by its group.
    Cause(&'static str),
    /// The id of the session, E-RAB or DRB that a list item is about.
    Id,
    Qfi,
    /// The one direction of a QoS flow that is mapped to a DRB.
    MappedDirection,
    Sn(Direction, u8),
    Hfn(Direction, u8),
    RrcConfig,

    // Flags, whose presence is the information.
    DlForwardingWanted,
    UlForwardingWanted,
    ForwardingNotPossible,
    DirectForwarding,
    Daps,

    // Bit strings.
    Address(Tunnel),
    Teid(Tunnel),
    Received(u8),
    Discarded(u8),

    // Lists.
    Sessions,
    /// The sessions as the source describes them in its transparent container.
    SourceSessions,
    NotAdmitted,
    /// The tunnels of a session that may have several.
    Tunnels,
    Bearers,
    FirstCounts,
    DiscardCounts,
    Flows,
    /// The flows as the source describes them in its transparent container.
    SourceFlows,
    ForwardedFlows,
    NotAdmittedFlows,
}

impl Slot {
    /// Refuses values that the ASN.1 allows but that have no meaning.
    pub(super) fn check(self, value: &Value) -> Result<(), Error> {
        let problem = match (self, value) {
            (Self::Id, Value::Number(id @ 256..)) => format!("the id {id} is above 255"),
            (Self::Qfi, Value::Number(qfi @ 64..)) => format!("QFI {qfi} is above 63"),
            (Self::Ue("old_ext" | "new_ext"), Value::Number(id @ 4096..)) => {
                format!("the id extension {id} is above 4095")
            }
            (Self::Address(_), Value::Bits(bits)) => {
                return Endpoint::from_transport_address(bits, 0).map(drop);
            }
            (_, Value::List(items)) => match repeated_id(items) {
                Some(id) => format!("the id {id} is listed twice"),
                None => return Ok(()),
            },
            _ => return Ok(()),
        };
        Err(Error::new(problem))
    }
}

fn repeated_id(items: &[Record]) -> Option<u64> {
    let mut seen = std::collections::BTreeSet::new();
    items.iter().filter_map(|item| item.number(Slot::Id)).find(|&id| !seen.insert(id))
}

/// The value of a field.
#[derive(Debug, Clone)]
pub(crate) enum Value {
    Number(u64),
    Bits(Bitmap),
    List(Vec<Record>),
}

/// The values of a message or of one list item, however deep in its ASN.1 structure they lie.
#[derive(Debug, Clone, Default)]
pub(crate) struct Record(Vec<(Slot, Value)>);

impl Record {
    pub(crate) fn slots(&self) -> impl ExactSizeIterator<Item = Slot> {
        self.0.iter().map(|entry| entry.0)
    }

    pub(super) fn get(&self, slot: Slot) -> Option<&Value> {
        self.0.iter().find(|entry| entry.0 == slot).map(|entry| &entry.1)
    }

    pub(crate) fn has(&self, slot: Slot) -> bool {
        self.get(slot).is_some()
    }

    pub(crate) fn number(&self, slot: Slot) -> Option<u64> {
        match self.get(slot)? {
            Value::Number(number) => Some(*number),
            _ => None,
        }
    }

    pub(crate) fn bits(&self, slot: Slot) -> Option<&Bitmap> {
        match self.get(slot)? {
            Value::Bits(bits) => Some(bits),
            _ => None,
        }
    }

    /// The items of a list; none if it is absent.
    pub(crate) fn list(&self, slot: Slot) -> &[Record] {
        match self.get(slot) {
            Some(Value::List(items)) => items,
            _ => &[],
        }
    }

    pub(super) fn put(&mut self, slot: Slot, value: Value) {
        self.0.push((slot, value));
    }

    /// Adds the values of `other`. Where both fill a slot, the value in `self` is the one read.
    pub(crate) fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub(crate) fn put_number(&mut self, slot: Slot, number: impl Into<u64>) {
        self.put(slot, Value::Number(number.into()));
    }

    pub(crate) fn put_flag(&mut self, slot: Slot, present: bool) {
        if present {
            self.put(slot, Value::Number(0));
        }
    }

    /// An empty string is left out.
    pub(crate) fn put_bits(&mut self, slot: Slot, bits: Bitmap) {
        if !bits.is_empty() {
            self.put(slot, Value::Bits(bits));
        }
    }

    /// An empty list is left out.
    pub(crate) fn put_list(&mut self, slot: Slot, items: impl IntoIterator<Item = Record>) {
        let items: Vec<_> = items.into_iter().collect();
        if !items.is_empty() {
            self.put(slot, Value::List(items));
        }
    }
}
