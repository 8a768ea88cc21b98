//! Collecting the fragments of outer IP datagrams.
//!
//! A first fragment waits on its lane like any packet, so nothing overtakes its datagram.

use std::collections::{HashMap, VecDeque};

use baton_capture::fragments::Fragments;
use baton_ebpf::maps::counters::{Drop, Outcome};
use baton_ebpf::maps::pool::{FragmentKey, Slot};
use baton_ebpf::wire::ip;

use super::fragments::{self, Joined};
use super::packet::Body;
use super::{Datapath, Packet};
use crate::handover::Time;

/// How long the fragments of one datagram may take. Its lane waits meanwhile.
const PATIENCE: Time = 250_000_000;
/// How many later fragments wait for a first one. Anyone can send them, to take up the pool.
const MOST_ORPHANS: usize = 512;

/// The fragments of one datagram.
#[derive(Default)]
struct Pile {
    first: Option<Slot>,
    later: Fragments<Packet>,
}

/// The datagrams that are being put together.
#[derive(Default)]
pub(super) struct Reassembly {
    piles: HashMap<FragmentKey, Pile>,
    /// When each fragment came to a pile that had no first one, oldest first.
    orphans: VecDeque<(Time, FragmentKey)>,
    /// Datagrams that are whole, with their later fragments, by the slot of their first.
    whole: HashMap<Slot, (Result<Joined, Drop>, Vec<Packet>)>,
    /// The tunnels whose datagrams have become whole since the last look.
    completed: Vec<u32>,
}

impl Datapath {
    fn fragment_key(&self, slot: Slot) -> Option<FragmentKey> {
        let (bytes, mut datagram) = (self.slot_bytes(slot), ip::Datagram::default());
        datagram.parse(bytes).filter(|()| datagram.is_fragment())?;
        let (source, destination) = datagram.source(bytes).zip(datagram.destination(bytes))?;
        Some(FragmentKey { source, destination, id: datagram.fragment_id.into() })
    }

    pub(super) fn add_first_fragment(&mut self, packet: &Packet) {
        let Some(key) = packet.slot.and_then(|slot| self.fragment_key(slot)) else { return };
        self.fragments.piles.entry(key).or_default().first = packet.slot;
        self.try_pile(key);
    }

    pub(super) fn add_later_fragment(&mut self, packet: Packet) {
        let Some(key) = packet.slot.and_then(|slot| self.fragment_key(slot)) else {
            return self.settle(packet, Outcome::Dropped(Drop::FragmentsLost));
        };
        let pile = self.fragments.piles.entry(key).or_default();
        let (time, part) = (packet.time, packet.datagram);
        let length = (part.end as usize).saturating_sub(part.transport.into());
        // An empty pile takes any fragment, so a refusal never leaves one behind.
        if let Err(packet) = pile.later.insert(fragments::position(&part), length, packet) {
            return self.settle(packet, Outcome::Dropped(Drop::FragmentsLost));
        }
        if pile.first.is_none() {
            self.fragments.orphans.push_back((time, key));
        }
        self.try_pile(key);
        if self.fragments.orphans.len() > MOST_ORPHANS {
            self.give_up_oldest_orphan();
        }
    }

    fn try_pile(&mut self, key: FragmentKey) {
        let Some(Pile { first: Some(first), later }) = self.fragments.piles.get(&key) else {
            return;
        };
        let (first, later) = (*first, later.iter().map(|(_, part)| self.bytes(part)));
        let frames: Vec<_> = [self.slot_bytes(first)].into_iter().chain(later).collect();
        let Some(joined) = fragments::join(&frames) else { return };
        let parts = self.fragments.piles.remove(&key).unwrap_or_default().later.into_parts();
        self.fragments.whole.insert(first, (joined, parts));
        self.fragments.completed.push(self.arrays.label(first).key().teid());
    }

    /// Makes a first fragment into its whole datagram. If the rest is not there yet, this gives
    /// the time at which to stop waiting. One that is refused stays a fragment, and is refused
    /// again when asked again.
    pub(crate) fn complete(&mut self, packet: &mut Packet) -> Result<Result<(), Drop>, Time> {
        let whole = packet.slot.and_then(|slot| self.fragments.whole.remove_entry(&slot));
        match whole.ok_or(packet.time + PATIENCE)? {
            (_, (Ok(Joined { bytes, datagram, header }), parts)) => {
                (packet.datagram, packet.header) = (datagram, header);
                packet.body = Some(Box::new(Body { bytes, parts }));
                Ok(Ok(()))
            }
            (slot, refused @ (Err(reason), _)) => {
                self.fragments.whole.insert(slot, refused);
                Ok(Err(reason))
            }
        }
    }

    /// The later fragments of a packet that is whole.
    pub(super) fn parts_of<'a>(&'a self, packet: &'a Packet) -> &'a [Packet] {
        match (&packet.body, packet.slot.filter(|_| packet.datagram.is_fragment())) {
            (Some(body), _) => &body.parts,
            (None, Some(first)) => self.fragments.whole.get(&first).map_or(&[], |whole| &whole.1),
            (None, None) => &[],
        }
    }

    /// The later fragments of a first one that is being given up.
    pub(super) fn abandon(&mut self, first: Slot) -> Option<Vec<Packet>> {
        if self.fragments.piles.is_empty() && self.fragments.whole.is_empty() {
            return None;
        }
        if let Some((_, parts)) = self.fragments.whole.remove(&first) {
            return Some(parts);
        }
        let key = self.fragment_key(first).filter(|key| {
            self.fragments.piles.get(key).is_some_and(|pile| pile.first == Some(first))
        })?;
        self.fragments.piles.remove(&key).map(|pile| pile.later.into_parts())
    }

    /// The tunnels that have a datagram which has just become whole.
    pub(crate) fn take_completed(&mut self) -> Vec<u32> {
        std::mem::take(&mut self.fragments.completed)
    }

    /// When [`Datapath::expire_fragments`] has something to do.
    pub(crate) fn fragments_deadline(&self) -> Option<Time> {
        self.fragments.orphans.front().map(|(time, _)| time + PATIENCE)
    }

    /// Gives up the later fragments whose first one has not come.
    pub(crate) fn expire_fragments(&mut self, now: Time) {
        while self.fragments_deadline().is_some_and(|deadline| deadline <= now) {
            self.give_up_oldest_orphan();
        }
    }

    fn give_up_oldest_orphan(&mut self) {
        let Some((_, key)) = self.fragments.orphans.pop_front() else { return };
        if self.fragments.piles.get(&key).is_some_and(|pile| pile.first.is_none()) {
            for part in self.fragments.piles.remove(&key).unwrap_or_default().later.into_parts() {
                self.settle(part, Outcome::Dropped(Drop::FragmentsLost));
            }
        }
    }
}
