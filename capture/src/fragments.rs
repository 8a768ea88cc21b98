//! The reassembly of one IP datagram (RFC 791 3.2, RFC 8200 4.5), for captures, the tap and the
//! controller. Each of them decides how long it waits, and for how many datagrams at once.

/// Enough for a jumbo frame at an MTU of 200, and for the longest datagram at IPv6's least MTU.
const MAX_LATER_FRAGMENTS: usize = 64;
/// No IP datagram is longer.
const MAX_OCTETS: usize = 65_535;

/// Where a fragment belongs in its datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// The octets of the datagram's payload that come before it.
    pub offset: usize,
    /// Whether its More Fragments flag is clear.
    pub is_last: bool,
}

/// The fragments of a datagram that have come so far. A `T` is a fragment's payload, or a handle
/// to where that is stored.
#[derive(Debug)]
pub struct Fragments<T> {
    /// Sorted by position.
    parts: Vec<(Position, T)>,
    octets: usize,
}

impl<T> Default for Fragments<T> {
    fn default() -> Self {
        Self { parts: Vec::new(), octets: 0 }
    }
}

impl<T> Fragments<T> {
    /// Adds a fragment with `length` octets of payload. It is given back if it is a repeat, or if
    /// the datagram would have too many fragments or octets.
    pub fn insert(&mut self, position: Position, length: usize, part: T) -> Result<(), T> {
        let Err(index) = self.parts.binary_search_by_key(&position, |known| known.0) else {
            return Err(part);
        };
        let positions = self.iter().map(|known| known.0).chain([position]);
        let later = positions.filter(|position| position.offset > 0).count();
        if later > MAX_LATER_FRAGMENTS || self.octets + length > MAX_OCTETS {
            return Err(part);
        }
        self.parts.insert(index, (position, part));
        self.octets += length;
        Ok(())
    }

    /// The fragments in the order of their offsets.
    pub fn iter(&self) -> impl Iterator<Item = (Position, &T)> {
        self.parts.iter().map(|(position, part)| (*position, part))
    }

    /// Gives the fragments back, in the order of their offsets.
    pub fn into_parts(self) -> Vec<T> {
        self.parts.into_iter().map(|(_, part)| part).collect()
    }
}

/// The payload of a datagram, from those of its fragments in the order of their offsets. It is
/// `None` while they leave a gap, and for good if they overlap (RFC 5722).
pub fn join(parts: &[(Position, &[u8])]) -> Option<Vec<u8>> {
    let mut end = 0;
    for (index, &(position, payload)) in parts.iter().enumerate() {
        if position != (Position { offset: end, is_last: index + 1 == parts.len() }) {
            return None;
        }
        end += payload.len();
    }
    (!parts.is_empty()).then(|| Vec::from_iter(parts.iter().map(|part| part.1)).concat())
}
