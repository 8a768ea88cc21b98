//! Outer IP fragments: putting together those that come (TS 29.281 4.2.5), and making them of
//! packets that outgrow the MTU (4.2.2).
//!
//! A first fragment waits on its lane like any packet, so nothing overtakes its datagram.

use std::collections::{HashMap, VecDeque};

use baton_ebpf::maps::counters::{Drop, Outcome};
use baton_ebpf::maps::path::Route;
use baton_ebpf::maps::pool::{FragmentKey, Slot};
use baton_ebpf::wire::checksum::Sum;
use baton_ebpf::wire::ip::{self, IPV6_FRAGMENT};

use super::packet::Body;
use super::{Datapath, Packet};
use crate::handover::Time;

/// How long the fragments of one datagram may take. Its lane waits meanwhile.
const PATIENCE: Time = 250_000_000;
/// More than a jumbo frame has at the least MTU that IP allows in practice.
const MOST_PARTS: usize = 64;

/// The fragments of one datagram.
#[derive(Default)]
struct Pile {
    first: Option<Slot>,
    later: Vec<Packet>,
}

/// The datagrams that are being put together.
#[derive(Default)]
pub(super) struct Reassembly {
    piles: HashMap<FragmentKey, Pile>,
    /// When each pile that had no first fragment was begun, oldest first.
    orphans: VecDeque<(Time, FragmentKey)>,
    /// Datagrams that are whole, by the slot of their first fragment.
    whole: HashMap<Slot, Body>,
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
        let Some(key) = packet.slot.and_then(|slot| self.fragment_key(slot)) else { return };
        let pile = self.fragments.piles.entry(key).or_default();
        let repeated =
            pile.later.iter().any(|other| other.datagram.fragment == packet.datagram.fragment);
        if repeated || pile.later.len() >= MOST_PARTS {
            return self.settle(packet, Outcome::Dropped(Drop::FragmentsLost));
        }
        if pile.first.is_none() && pile.later.is_empty() {
            self.fragments.orphans.push_back((packet.time, key));
        }
        pile.later.push(packet);
        pile.later.sort_by_key(|part| part.datagram.fragment_offset());
        self.try_pile(key);
    }

    /// Joins a pile's fragments if they leave no gap and do not overlap.
    fn join(&self, first: Slot, later: &[Packet]) -> Option<Vec<u8>> {
        later.last().filter(|last| last.datagram.is_last_fragment())?;
        let (mut bytes, mut datagram) = (self.slot_bytes(first).to_vec(), ip::Datagram::default());
        datagram.parse(&bytes[..])?;
        for part in later {
            if bytes.len() != usize::from(datagram.transport) + part.datagram.fragment_offset() {
                return None;
            }
            bytes.extend(self.bytes(part).get(part.datagram.transport.into()..)?);
        }
        Some(bytes)
    }

    fn try_pile(&mut self, key: FragmentKey) {
        let Some(Pile { first: Some(first), later }) = self.fragments.piles.get(&key) else {
            return;
        };
        let Some((first, bytes)) = self.join(*first, later).map(|bytes| (*first, bytes)) else {
            return;
        };
        let parts = self.fragments.piles.remove(&key).map(|pile| pile.later).unwrap_or_default();
        self.fragments.whole.insert(first, Body { bytes, parts });
        self.fragments.completed.push(self.arrays.label(first).key().teid());
    }

    /// Makes a first fragment into its whole datagram. If the rest is not there yet, this gives
    /// the time at which to stop waiting.
    pub(crate) fn complete(&mut self, packet: &mut Packet) -> Result<Result<(), Drop>, Time> {
        let body = packet
            .slot
            .and_then(|slot| self.fragments.whole.remove(&slot))
            .ok_or(packet.time + PATIENCE)?;
        (packet.datagram.fragment, packet.datagram.end) = (0, body.bytes.len() as u32);
        let parsed =
            baton_ebpf::pipeline::parse(&body.bytes[..], &packet.datagram, &mut packet.header);
        packet.body = Some(Box::new(body));
        Ok(parsed)
    }

    /// The later fragments of a first one that is being given up.
    pub(super) fn abandon(&mut self, first: Slot) -> Option<Vec<Packet>> {
        if self.fragments.piles.is_empty() && self.fragments.whole.is_empty() {
            return None;
        }
        if let Some(body) = self.fragments.whole.remove(&first) {
            return Some(body.parts);
        }
        let key = self.fragment_key(first).filter(|key| {
            self.fragments.piles.get(key).is_some_and(|pile| pile.first == Some(first))
        })?;
        self.fragments.piles.remove(&key).map(|pile| pile.later)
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
        while let Some((_, key)) =
            self.fragments.orphans.pop_front_if(|(time, _)| *time + PATIENCE <= now)
        {
            if self.fragments.piles.get(&key).is_some_and(|pile| pile.first.is_none()) {
                for part in
                    self.fragments.piles.remove(&key).into_iter().flat_map(|pile| pile.later)
                {
                    self.settle(part, Outcome::Dropped(Drop::FragmentsLost));
                }
            }
        }
    }
}

/// Cuts a frame, as Baton writes them, into fragments that fit its route.
pub(super) fn split(frame: &[u8], route: &Route, id: u32) -> Vec<Vec<u8>> {
    let at = usize::from(route.link_length);
    let (headers, data) = frame.split_at(at + ip::header_length(route.ipv6));
    let overhead = if route.ipv6 { 48 } else { 20 };
    let room = (usize::from(route.mtu).saturating_sub(overhead) & !7).max(8);
    let fragment = |(index, part): (usize, &[u8])| {
        let (offset, more) = ((index * room) as u16, u16::from((index + 1) * room < data.len()));
        let mut frame = headers.to_vec();
        let header = &mut frame[at..];
        if route.ipv6 {
            header[4..6].copy_from_slice(&(8 + part.len() as u16).to_be_bytes());
            header[6] = IPV6_FRAGMENT;
            frame.extend([[ip::UDP, 0], (offset | more).to_be_bytes()].as_flattened());
            frame.extend(id.to_be_bytes());
        } else {
            let words = [20 + part.len() as u16, id as u16, more << 13 | offset >> 3];
            header[2..8].copy_from_slice(words.map(u16::to_be_bytes).as_flattened());
            header[10..12].fill(0);
            let checksum = Sum::of(header).complement();
            header[10..12].copy_from_slice(&checksum.to_be_bytes());
        }
        frame.extend(part);
        frame
    };
    data.chunks(room).enumerate().map(fragment).collect()
}
