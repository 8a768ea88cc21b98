//! Collecting the fragments of outer IP datagrams.
//!
//! A first fragment waits on its lane like any packet, so nothing overtakes its datagram.

use std::collections::{HashMap, VecDeque};

use baton_capture::fragments::Fragments;
use baton_ebpf::maps::counters::Drop;
use baton_ebpf::maps::pool::{FragmentKey, Slot};
use baton_ebpf::wire::ip::Datagram;
use baton_handover::{MILLISECOND, Time};

use super::fragments::{self, Joined};
use super::packet::Packet;

/// How long the fragments of one datagram may take. Its lane waits meanwhile.
const TIMEOUT: Time = 250 * MILLISECOND;
/// How many later fragments wait for a first one. Anyone can send them, to take up the pool.
const MOST_ORPHANS: usize = 512;

/// A first fragment, whose packet is on its lane.
struct First {
    slot: Slot,
    teid: u32,
    frame: Vec<u8>,
}

/// The fragments of one datagram.
#[derive(Default)]
struct Pile {
    first: Option<First>,
    later: Fragments<Packet>,
}

/// The datagrams that are being put together.
#[derive(Default)]
pub(super) struct Reassembly {
    piles: HashMap<FragmentKey, Pile>,
    /// The pile of each first fragment.
    firsts: HashMap<Slot, FragmentKey>,
    /// When each fragment came to a pile that had no first one, oldest first.
    orphans: VecDeque<(Time, FragmentKey)>,
    /// Datagrams that are whole, with their later fragments, by the slot of their first.
    whole: HashMap<Slot, (Result<Joined, Drop>, Vec<Packet>)>,
    /// The tunnels whose datagrams have become whole since the last look.
    completed: Vec<u32>,
    /// The later fragments that have been given up since the last look.
    lost: Vec<Packet>,
}

fn key(datagram: &Datagram, frame: &[u8]) -> Option<FragmentKey> {
    let (source, destination) = datagram.source(frame).zip(datagram.destination(frame))?;
    let key = FragmentKey { source, destination, id: datagram.fragment_id.into() };
    datagram.is_fragment().then_some(key)
}

impl Reassembly {
    pub(super) fn add_first(&mut self, slot: Slot, packet: &Packet, frame: Vec<u8>) {
        let Some(key) = key(&packet.datagram, &frame) else { return };
        let first = First { slot, teid: packet.key.teid(), frame };
        let repeated = self.piles.entry(key).or_default().first.replace(first);
        repeated.and_then(|earlier| self.firsts.remove(&earlier.slot));
        self.firsts.insert(slot, key);
        self.try_joining(key);
    }

    /// Takes a later fragment, which has its bytes at hand.
    pub(super) fn add_later(&mut self, packet: Packet) {
        let (time, part) = (packet.time, packet.datagram);
        let Some(key) = key(&part, &packet.bytes) else { return self.lost.push(packet) };
        let pile = self.piles.entry(key).or_default();
        let length = (part.end as usize).saturating_sub(part.transport.into());
        // An empty pile takes any fragment, so a refusal never leaves one behind.
        if let Err(packet) = pile.later.insert(fragments::position(&part), length, packet) {
            return self.lost.push(packet);
        }
        if pile.first.is_none() {
            self.orphans.push_back((time, key));
        }
        self.try_joining(key);
        if self.orphans.len() > MOST_ORPHANS {
            self.give_up_oldest_orphan();
        }
    }

    fn try_joining(&mut self, key: FragmentKey) {
        let Some(Pile { first: Some(first), later }) = self.piles.get(&key) else { return };
        let later = later.iter().map(|(_, part)| &part.bytes[..]);
        let frames = Vec::from_iter([&first.frame[..]].into_iter().chain(later));
        let Some(joined) = fragments::join(&frames) else { return };
        let slot = first.slot;
        self.completed.push(first.teid);
        let parts = self.abandon(slot);
        self.whole.insert(slot, (joined, parts));
    }

    /// See [`Pool::complete`](super::Pool::complete). A datagram that is refused stays a fragment,
    /// and is refused again when asked again.
    pub(super) fn complete(&mut self, packet: &mut Packet) -> Result<Result<(), Drop>, Time> {
        let whole = packet.slot.and_then(|slot| self.whole.remove_entry(&slot));
        match whole.ok_or(packet.time + TIMEOUT)? {
            (_, (Ok(Joined { bytes, datagram, header }), parts)) => {
                (packet.datagram, packet.header) = (datagram, header);
                (packet.bytes, packet.parts) = (bytes, parts);
                Ok(Ok(()))
            }
            (slot, refused @ (Err(reason), _)) => {
                self.whole.insert(slot, refused);
                Ok(Err(reason))
            }
        }
    }

    /// The later fragments that are ready for a first one.
    pub(super) fn parts_of(&self, packet: &Packet) -> &[Packet] {
        let first = packet.slot.filter(|_| packet.datagram.is_fragment());
        first.and_then(|slot| self.whole.get(&slot)).map_or(&[], |(_, parts)| parts)
    }

    /// Forgets a first fragment, and gives its later ones.
    pub(super) fn abandon(&mut self, first: Slot) -> Vec<Packet> {
        let pile = self.firsts.remove(&first).and_then(|key| self.piles.remove(&key));
        let whole = self.whole.remove(&first).map(|(_, parts)| parts);
        whole.or(pile.map(|pile| pile.later.into_parts())).unwrap_or_default()
    }

    pub(super) fn take_completed(&mut self) -> Vec<u32> {
        std::mem::take(&mut self.completed)
    }

    pub(super) fn take_lost(&mut self) -> Vec<Packet> {
        std::mem::take(&mut self.lost)
    }

    /// When [`Reassembly::expire`] has something to do.
    pub(super) fn deadline(&self) -> Option<Time> {
        self.orphans.front().map(|(time, _)| time + TIMEOUT)
    }

    /// Gives up the later fragments whose first one has not come.
    pub(super) fn expire(&mut self, now: Time) {
        while self.deadline().is_some_and(|deadline| deadline <= now) {
            self.give_up_oldest_orphan();
        }
    }

    fn give_up_oldest_orphan(&mut self) {
        let Some((_, key)) = self.orphans.pop_front() else { return };
        if self.piles.get(&key).is_some_and(|pile| pile.first.is_none()) {
            self.lost.extend(self.piles.remove(&key).unwrap_or_default().later.into_parts());
        }
    }
}
