//! Knows a message again that was captured twice: around a NAT, or on two interfaces.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use super::recent::Recent;
use crate::events::Seen;
use crate::sctp::{FlowId, MIN_RANDOM_TAG, Path};

/// How far apart in time two copies may be, where no TSN proves that they are copies.
pub(super) const MAX_SKEW: Duration = Duration::from_secs(60);
/// The same octets again this soon are taken for the records of the sender and the receiver,
/// from files that were merged into one interface.
const MAX_TRANSIT: Duration = Duration::from_millis(250);
/// Interfaces on which one message is followed.
const MAX_INTERFACES: usize = 16;

/// Stands for a chunk or a message.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Digest(u64);

impl Digest {
    fn of(content: impl Hash) -> Self {
        let mut hasher = DefaultHasher::new();
        content.hash(&mut hasher);
        Self(hasher.finish())
    }

    /// A NAT changes addresses and ports, but neither the tag nor the chunk. A made-up tag proves
    /// nothing, so with one the path must be the same too.
    pub(super) fn of_chunk(path: Path, tag: u32, content: impl Hash) -> Self {
        Self::of(((tag < MIN_RANDOM_TAG).then_some(path), tag, content))
    }
}

/// Where a chunk was first seen.
pub(super) struct Original {
    pub flow: FlowId,
    pub path: Path,
    pub seen: Seen,
    /// The message that it completed.
    pub message: Option<Vec<u8>>,
    /// Those on which copies have come.
    interfaces: Vec<u32>,
}

impl Original {
    pub(super) fn new(flow: FlowId, path: Path, seen: Seen, message: Option<Vec<u8>>) -> Self {
        Self { flow, path, seen, message, interfaces: Vec::new() }
    }

    /// Notes a repeat, and tells whether it is the first copy on its interface. On that of the
    /// original, it may be a retransmission and no copy.
    pub(super) fn is_new_copy(&mut self, Seen { interface, datagram, .. }: Seen) -> bool {
        let is_new = (interface != self.seen.interface || datagram == self.seen.datagram)
            && !self.interfaces.contains(&interface)
            && self.interfaces.len() < MAX_INTERFACES;
        self.interfaces.extend(is_new.then_some(interface));
        is_new
    }
}

/// How often the same octets have come on one interface.
#[derive(Clone, Copy)]
struct Tally {
    interface: u32,
    is_bare: bool,
    count: u32,
    latest: Duration,
}

/// Finds the copies among messages of which one at least is bare, and so has no TSN.
#[derive(Default)]
pub(super) struct Tallies(Recent<Digest, Vec<Tally>>);

impl Tallies {
    /// Whether these octets were counted on this interface a moment ago.
    pub(super) fn has_just_had(
        &mut self,
        message: &[u8],
        Seen { at, interface, .. }: Seen,
    ) -> bool {
        let mut tallies = self.0.get(&Digest::of(message)).into_iter().flatten();
        tallies.any(|it| it.interface == interface && it.latest.abs_diff(at.time) < MAX_TRANSIT)
    }

    /// Counts a message. It is a copy if another interface has lately had it as often.
    pub(super) fn is_copy(&mut self, message: &[u8], seen: Seen, is_bare: bool) -> bool {
        let (digest, interface, latest) = (Digest::of(message), seen.interface, seen.at.time);
        let mut tallies = self.0.get(&digest).map(std::mem::take).unwrap_or_default();
        tallies.retain(|tally| tally.latest.abs_diff(latest) <= MAX_SKEW);
        let own = tallies.iter().position(|tally| tally.interface == interface);
        let count = own.map_or(0, |index| tallies.remove(index).count).saturating_add(1);
        let is_copy =
            tallies.iter().any(|other| (is_bare || other.is_bare) && other.count >= count);
        tallies.truncate(MAX_INTERFACES - 1);
        tallies.push(Tally { interface, is_bare, count, latest });
        let heap = tallies.capacity() * size_of::<Tally>();
        self.0.insert(digest, tallies, heap);
        is_copy
    }
}
