//! The `keystream` and `rings` maps: giving a bearer a ring of rows, and filling it.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use baton_ebpf::count::Count;
use baton_ebpf::maps::keystream::{ROW, Ring, Row};
use baton_ebpf::shared::Word;
use baton_handover::config::Protection;
use baton_handover::{Direction, Time};

use super::kernel::Kernel;
use super::lanes::Taken;
use super::vault::Vault;
use crate::model::KeystreamStatus;

/// The fewest rows of a ring. Each ring starts at a multiple of its size.
const LEAST_ROWS: u32 = 16;
/// The most: some milliseconds of the fastest bearer.
const MOST_ROWS: u32 = 2048;
/// How many a ring starts with while nearly all are free.
const FIRST_ROWS: u32 = 256;
/// How many rows are made at once: as many as SNOW 3G and ZUC run side by side.
const AT_ONCE: i32 = 8;

/// How many rows a new ring should have, when so many of all are `free`. It has more than one that
/// it replaces, but takes only a small part of what is left for other bearers.
fn wanted_rows(had: Option<u32>, free: u32, all: u32) -> u32 {
    let part = |parts: u32| 1 << (free / parts).max(1).ilog2();
    match had {
        Some(had) => (4 * had).min(part(4)).clamp(had, MOST_ROWS),
        None if free > all - all / 8 => part(16).clamp(LEAST_ROWS, FIRST_ROWS),
        None => LEAST_ROWS,
    }
}

/// A bearer's index, and a direction.
type StreamId = (u32, Direction);

/// One direction of a bearer, with the ring that it has.
struct Stream {
    /// How its PDUs are protected, and the id of its DRB.
    protection: (Protection, u32),
    ring: Ring,
    /// The first COUNT that has not been made.
    filled: Count,
    /// The kernel's next COUNT at the last look, and when that was first seen.
    seen: (Count, Time),
}

/// The rows, and who has them.
pub(crate) struct Keystream {
    kernel: Arc<Kernel>,
    streams: HashMap<StreamId, Stream>,
    /// Whether each run of [`LEAST_ROWS`] is in a ring.
    used: Vec<bool>,
    /// Where keystream is made. It is all zeroes between uses.
    scratch: Vec<[u8; ROW]>,
}

impl Keystream {
    pub(super) fn new(kernel: Arc<Kernel>) -> Self {
        let used = vec![false; kernel.arrays().keystream.len() / LEAST_ROWS as usize];
        Self { kernel, streams: HashMap::new(), used, scratch: vec![[0; ROW]; AT_ONCE as usize] }
    }

    fn all_rows(&self) -> u32 {
        self.used.len() as u32 * LEAST_ROWS
    }

    fn free_rows(&self) -> u32 {
        self.used.iter().filter(|is_used| !**is_used).count() as u32 * LEAST_ROWS
    }

    /// How much is in rings, and how much room there is.
    pub(crate) fn status(&self) -> KeystreamStatus {
        let all = self.all_rows();
        let [bytes, used] = [all, all - self.free_rows()].map(|rows| u64::from(rows) * ROW as u64);
        KeystreamStatus { bytes, used }
    }

    /// The word that tells the kernel a stream's ring.
    fn word(&self, (bearer, direction): StreamId) -> &Word {
        let rings = &self.kernel.arrays().rings[bearer];
        if direction == Direction::Dl { &rings.downlink } else { &rings.uplink }
    }

    /// The next COUNT that the kernel will want of a stream.
    fn next(&self, (bearer, direction): StreamId) -> Count {
        self.kernel.arrays().count(bearer, direction)
    }

    /// Since when a stream's COUNT has stood still, if it has a ring.
    pub(crate) fn idle_since(&mut self, id: StreamId) -> Option<Time> {
        let (next, seen) = (self.next(id), &mut self.streams.get_mut(&id)?.seen);
        if next != seen.0 {
            *seen = (next, self.kernel.host().now());
        }
        Some(seen.1)
    }

    /// Gives a stream an empty ring, if there is room and it has none or has run out.
    pub(crate) fn open(&mut self, taken: &Taken<'_>, id: StreamId, protection: (Protection, u32)) {
        let (next, earlier) = (self.next(id), self.streams.get(&id));
        if earlier.is_some_and(|own| next.since(own.filled) < 0) {
            return;
        }
        let had = earlier.map(|own| own.ring.rows());
        self.close(taken, id);
        if let Some(ring) = self.take_rows(wanted_rows(had, self.free_rows(), self.all_rows())) {
            self.word(id).store(ring.0);
            let seen = (next, self.kernel.host().now());
            self.streams.insert(id, Stream { protection, ring, filled: next, seen });
        }
    }

    /// A ring of so many rows, or the largest smaller one for which there is room.
    fn take_rows(&mut self, rows: u32) -> Option<Ring> {
        let mut runs = (rows / LEAST_ROWS) as usize;
        let first = loop {
            match self.used.chunks_exact(runs).position(|run| !run.contains(&true)) {
                Some(position) => break position * runs,
                None => runs = Some(runs / 2).filter(|runs| *runs > 0)?,
            }
        };
        self.used[first..first + runs].fill(true);
        Some(Ring::new(first as u32 * LEAST_ROWS, runs as u32 * LEAST_ROWS))
    }

    /// Has the kernel decipher only the uplink from one address. The bearer's uplink lanes must be
    /// among those taken.
    pub(crate) fn set_sender(&self, _: &Taken<'_>, bearer: u32, address: Option<IpAddr>) {
        self.kernel.arrays().rings[bearer].sender.set(address.map(Into::into).unwrap_or_default());
    }

    /// Takes a stream's ring away, and wipes it. The bearer's lanes must be among those taken.
    pub(crate) fn close(&mut self, _: &Taken<'_>, id: StreamId) {
        let Some(Stream { ring, .. }) = self.streams.remove(&id) else { return };
        self.word(id).store(0);
        for index in ring.first()..ring.first() + ring.rows() {
            let row = &self.kernel.arrays().keystream[index];
            row.tag.store(0);
            row.octets.write(0, &[[0; 8]; ROW / 8]);
            self.used[(index / LEAST_ROWS) as usize] = false;
        }
    }

    /// Makes the keystream of a stream's next COUNTs, as far as their rows are free. With the
    /// bearer's lanes taken, so are those whose COUNTs the kernel has passed over.
    pub(crate) fn fill(&mut self, id: StreamId, vault: &Vault, taken: Option<&Taken<'_>>) {
        self.idle_since(id);
        let Some(stream) = self.streams.get_mut(&id) else { return };
        let Some(entity) = vault.entity(stream.protection.0, stream.protection.1) else { return };
        let (next, direction) = (stream.seen.0, id.1);
        let rows = stream.ring.rows() as i32;
        if !(0..=rows).contains(&stream.filled.since(next)) {
            stream.filled = next;
        }
        loop {
            let counts = (0..AT_ONCE).map(|step| stream.filled.plus(step));
            let free = Vec::from_iter(counts.map_while(|count| {
                let row = &self.kernel.arrays().keystream[stream.ring.row(count)?];
                let is_free = count.since(next) < rows && (row.tag.load() == 0 || taken.is_some());
                is_free.then_some((count, row))
            }));
            let Some(&(last, _)) = free.last() else { return };
            let octets = self.scratch[..free.len()].iter_mut().map(|own| &mut own[..]);
            entity.cipher(direction, free.iter().map(|(count, _)| *count).zip(octets));
            for ((_, row), octets) in free.iter().zip(&mut self.scratch) {
                row.octets.write(0, octets.as_chunks().0);
                octets.fill(0);
            }
            // Each of these waits for all writes before it, so they come last.
            free.iter().for_each(|(count, row)| row.tag.store(Row::tag(*count)));
            stream.filled = last.plus(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Limits;

    #[test]
    fn by_default_a_thousand_bearers_get_a_ring_and_the_first_a_large_one() {
        let all = (Limits::default().keystream_bytes() / size_of::<Row>() as u64) as u32;
        assert_eq!(wanted_rows(None, all, all), FIRST_ROWS);
        let open = |free: u32, _| free.checked_sub(wanted_rows(None, free, all));
        assert!((0..1000).try_fold(all, open).is_some());
    }
}
