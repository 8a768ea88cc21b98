//! Turns the DATA chunks of one direction into messages, each once (RFC 9260 6.2, 6.9).

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::wire::Data;

/// Holes in the TSN sequence that are remembered; older ones count as filled.
const MAX_HOLES: usize = 64;
/// Chunks whose content is remembered for [`Repeats::SameContent`].
const RECENT: usize = 16;
/// What a stored fragment costs beyond its octets.
const FRAGMENT_OVERHEAD: usize = 96;

/// A TSN, extended beyond 32 bits so that it does not wrap.
type Tsn = i64;

/// What makes a chunk a retransmission.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeats {
    /// Its TSN was seen: the receiver's rule.
    SameTsn,
    /// Its TSN was seen, and not lately with different content. Tools that wrap PDUs in made-up
    /// SCTP headers often give them all one TSN.
    SameContent,
}

/// A whole user message.
pub(crate) struct Message {
    pub first_tsn: Tsn,
    pub ppid: u32,
    pub bytes: Vec<u8>,
}

/// What became of a chunk.
pub(crate) enum Outcome {
    Repeated,
    Incomplete,
    Complete(Message),
}

#[derive(Default)]
pub(crate) struct Reassembly {
    /// The runs of TSNs that have come: first to last.
    seen: BTreeMap<Tsn, Tsn>,
    /// The first TSN that is still waited for.
    awaited: Option<Tsn>,
    recent: VecDeque<(Tsn, u32)>,
    fragments: BTreeMap<Tsn, Vec<u8>>,
    beginnings: BTreeSet<Tsn>,
    endings: BTreeSet<Tsn>,
    buffered: usize,
}

impl Reassembly {
    /// `tsn` is the direction's first TSN, if the handshake was seen.
    pub(crate) fn starting_at(tsn: Option<u32>) -> Self {
        Self { awaited: tsn.map(Tsn::from), ..Self::default() }
    }

    pub(crate) fn push(&mut self, chunk: &Data<'_>, repeats: Repeats) -> Outcome {
        let near = *self.awaited.get_or_insert(chunk.tsn.into());
        let tsn = near + Tsn::from(chunk.tsn.wrapping_sub(near as u32) as i32);
        let reused = repeats == Repeats::SameContent && self.is_reused(tsn, chunk.bytes);
        if self.run_of(tsn).is_none() {
            self.mark_seen(tsn);
        } else if !reused {
            return Outcome::Repeated;
        }
        let whole = if chunk.begins && chunk.ends {
            Some((tsn, chunk.bytes.to_vec()))
        } else {
            self.add_fragment(tsn, chunk)
        };
        whole.map_or(Outcome::Incomplete, |(first_tsn, bytes)| {
            Outcome::Complete(Message { first_tsn, ppid: chunk.ppid, bytes })
        })
    }

    /// Whether a chunk before `tsn` is still waited for.
    pub(crate) fn lacks_before(&self, tsn: Tsn) -> bool {
        self.awaited.is_some_and(|awaited| awaited < tsn)
    }

    /// Waits no longer for chunks before `tsn`. They are still taken if they come.
    pub(crate) fn give_up_before(&mut self, tsn: Tsn) {
        if self.lacks_before(tsn) {
            self.awaited = Some(self.run_of(tsn).map_or(tsn, |(_, last)| last + 1));
        }
    }

    /// The memory that incomplete messages take.
    pub(crate) fn buffered(&self) -> usize {
        self.buffered
    }

    /// Forgets the incomplete messages.
    pub(crate) fn drop_fragments(&mut self) {
        self.fragments.clear();
        self.beginnings.clear();
        self.endings.clear();
        self.buffered = 0;
    }

    /// Remembers the chunk, and tells whether it reuses a recent TSN for different content.
    fn is_reused(&mut self, tsn: Tsn, bytes: &[u8]) -> bool {
        let entry = (tsn, crc32c::crc32c(bytes));
        if self.recent.contains(&entry) {
            return false;
        }
        let reused = self.recent.iter().any(|&(recent, _)| recent == tsn);
        self.recent.truncate(RECENT - 1);
        self.recent.push_front(entry);
        reused
    }

    fn run_of(&self, tsn: Tsn) -> Option<(Tsn, Tsn)> {
        let (&first, &last) = self.seen.range(..=tsn).next_back()?;
        (tsn <= last).then_some((first, last))
    }

    fn mark_seen(&mut self, tsn: Tsn) {
        let first = self.run_of(tsn - 1).map_or(tsn, |(first, _)| first);
        let last = self.seen.remove(&(tsn + 1)).unwrap_or(tsn);
        self.seen.insert(first, last);
        if self.seen.len() > MAX_HOLES + 1
            && let (Some((first, _)), Some((_, last))) =
                (self.seen.pop_first(), self.seen.pop_first())
        {
            self.seen.insert(first, last);
        }
        if let Some((_, last)) = self.awaited.and_then(|awaited| self.run_of(awaited)) {
            self.awaited = Some(last + 1);
        }
    }

    /// Stores a fragment, and takes out its message if that is now whole. The fragments of a
    /// message have consecutive TSNs.
    fn add_fragment(&mut self, tsn: Tsn, chunk: &Data<'_>) -> Option<(Tsn, Vec<u8>)> {
        self.take_fragment(tsn);
        self.buffered += chunk.bytes.len() + FRAGMENT_OVERHEAD;
        self.fragments.insert(tsn, chunk.bytes.to_vec());
        self.beginnings.extend(chunk.begins.then_some(tsn));
        self.endings.extend(chunk.ends.then_some(tsn));

        let (run_first, run_last) = self.run_of(tsn)?;
        let first = *self.beginnings.range(run_first..=tsn).next_back()?;
        let last = *self.endings.range(tsn..=run_last).next()?;
        let parts: Option<Vec<_>> = (first..=last).map(|tsn| self.take_fragment(tsn)).collect();
        Some((first, parts?.concat()))
    }

    fn take_fragment(&mut self, tsn: Tsn) -> Option<Vec<u8>> {
        let bytes = self.fragments.remove(&tsn)?;
        self.beginnings.remove(&tsn);
        self.endings.remove(&tsn);
        self.buffered -= bytes.len() + FRAGMENT_OVERHEAD;
        Some(bytes)
    }
}
