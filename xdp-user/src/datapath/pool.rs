//! The packets in the pool: taking them from the kernel, and counting and freeing them in the end.

use std::borrow::Cow;
use std::sync::Arc;

use baton_ebpf::count::{Count, Sn};
use baton_ebpf::maps::counters::{Consumed, Drop, Outcome};
use baton_ebpf::maps::lane::{self, Key};
use baton_ebpf::maps::notice::{News, Notice};
use baton_ebpf::maps::pool::{Cover, Stage};
use baton_ebpf::maps::rule::{Options, Rule};
use baton_ebpf::pipeline::cpu_state::TRACE_BYTES;
use baton_ebpf::pipeline::sdu::Sdu;
use baton_handover::{Direction, Time};

use super::counters::{Ledger, Made, Tally};
use super::journal::Journal;
use super::kernel::Kernel;
use super::lanes::Taken;
use super::packet::{Kind, Packet};
use super::pdcp::Entity;
use super::prune;
use super::reassembly::Reassembly;
use crate::model::{Limits, PoolStatus};

/// What has become of a packet, for the trace.
pub(crate) struct Traced {
    pub(crate) teid: u32,
    pub(crate) outcome: Outcome,
    pub(crate) sn: Option<u32>,
    pub(crate) length: usize,
    pub(crate) frame: Vec<u8>,
}

/// How many notices the controller has taken, other than wake-ups, and how many packets it has settled.
#[derive(Clone, Copy, Default)]
pub(crate) struct Turnover {
    taken: usize,
    settled: usize,
}

impl Turnover {
    /// Whether notices have come since an earlier time, and no packet has gone.
    pub(crate) fn has_only_grown(self, earlier: Self) -> bool {
        self.taken != earlier.taken && self.settled == earlier.settled
    }
}

/// The pool.
pub(crate) struct Pool {
    kernel: Arc<Kernel>,
    reassembly: Reassembly,
    /// A bearer's share, in packets.
    share: usize,
    /// What the controller has decided since the trace was last read.
    traced: Vec<Traced>,
    /// The tunnels for which the kernel has asked for a look.
    woken: Vec<u32>,
    /// The rings that it has asked to have filled, each by its bearer's index.
    due: Vec<(u32, Direction)>,
    turnover: Turnover,
}

impl Pool {
    /// Finishes the change that an earlier controller was making.
    pub(super) fn take_over(kernel: Arc<Kernel>, limits: &Limits) -> Self {
        Journal(kernel.arrays()).finish();
        // The kernel takes twice a share on one lane, which leaves the controller time to open a
        // full hold before anything is lost.
        let share = limits.share(kernel.arrays().capacity());
        kernel.arrays().settings().lane_limit.set(2 * share);
        Self {
            kernel,
            reassembly: Reassembly::default(),
            share: share as usize,
            traced: Vec::new(),
            woken: Vec::new(),
            due: Vec::new(),
            turnover: Turnover::default(),
        }
    }

    /// How many packets a bearer may hold in one direction.
    pub(crate) fn share(&self) -> usize {
        self.share
    }

    pub(crate) fn status(&self) -> PoolStatus {
        PoolStatus { cells: self.kernel.arrays().capacity(), used: self.kernel.arrays().used() }
    }

    pub(crate) fn turnover(&self) -> Turnover {
        self.turnover
    }

    /// The packets that have been put in the pool since the last call, in order.
    pub(crate) fn take_new(&mut self) -> Vec<Packet> {
        let mut notices = self.kernel.take_notices();
        self.kernel.host().notices(&mut notices);
        self.adopt(&notices)
    }

    /// Every packet in the pool, in order. A new controller starts with this.
    pub(crate) fn take_all(&mut self) -> Vec<Packet> {
        let slots = self.kernel.arrays().slots();
        let mut notices: Vec<_> = slots
            .filter(|(_, label)| label.stage.get() != Stage::Retained)
            .map(|(slot, label)| Notice { time: label.time.get(), link: slot.link() })
            .collect();
        // After the wait, each slot that the search found has had its notice, and the doorbell
        // has any that the search missed while it found a later one.
        self.kernel.wait_for(u64::MAX, &[]);
        self.kernel.host().notices(&mut notices);
        notices.sort_unstable_by_key(|notice| (notice.time, notice.link));
        notices.dedup();
        self.adopt(&notices)
    }

    fn adopt(&mut self, notices: &[Notice]) -> Vec<Packet> {
        let (mut packets, mut bytes) = (Vec::with_capacity(notices.len()), Vec::new());
        for notice in notices {
            let slot = match notice.news() {
                News::Published(slot) => slot,
                News::Tunnel(teid) => {
                    self.woken.push(teid);
                    continue;
                }
                News::Ring { bearer, is_uplink } => {
                    self.due.push((bearer, if is_uplink { Direction::Ul } else { Direction::Dl }));
                    continue;
                }
            };
            let label = self.kernel.arrays().label(slot);
            let stage = label.stage.get();
            let mut packet = match stage {
                // A notice that an earlier controller left unread may be of a slot long gone.
                _ if label.time.get() != notice.time => continue,
                Stage::Free | Stage::Retained => continue,
                // A spare copy keeps the key of its lane when it takes a COUNT.
                _ if label.key().is_of_copies() => Packet::copy(label, Made::EarlyCopy),
                Stage::Copy => Packet::copy(label, Made::EarlyCopy),
                Stage::Sample => Packet::new(label, Kind::Sample),
                Stage::Held | Stage::Numbered | Stage::InSequence => {
                    Packet::new(label, Kind::Frame)
                }
            };
            (packet.slot, packet.in_sequence) = (Some(slot), stage == Stage::InSequence);
            packet.is_bound = matches!(stage, Stage::Numbered | Stage::InSequence);
            packet.count = packet.is_bound.then(|| Count(label.number.get()));
            packet.cover = label.cover.get();
            if packet.sdu.is_none() {
                // The program has read the same headers, so they are sound.
                self.kernel.arrays().read(slot, &mut bytes);
                packet.datagram.parse(&bytes[..]);
                packet.source = packet.datagram.source(&bytes[..]).map(Into::into);
                if label.owner.get() == lane::FRAGMENTS {
                    self.reassembly.add_later(Packet { bytes: bytes.clone(), ..packet });
                    continue;
                }
                let _ =
                    baton_ebpf::pipeline::parse(&bytes[..], &packet.datagram, &mut packet.header);
                if packet.datagram.is_fragment() && packet.kind == Kind::Frame {
                    self.reassembly.add_first(slot, &packet, bytes.clone());
                }
            }
            packets.push(packet);
        }
        self.settle_lost_fragments();
        self.turnover.taken += packets.len() + self.due.len();
        packets
    }

    /// When the pool next needs a look that the doorbell does not ask for.
    pub(crate) fn deadline(&self) -> Option<Time> {
        if self.kernel.has_notices() { Some(0) } else { self.reassembly.deadline() }
    }

    /// A packet's frame, or a copy's SDU.
    pub(crate) fn bytes<'a>(&self, packet: &'a Packet) -> Cow<'a, [u8]> {
        let mut bytes = Cow::Borrowed(&packet.bytes[..]);
        if let Some(slot) = packet.slot.filter(|_| bytes.is_empty()) {
            self.kernel.arrays().read(slot, bytes.to_mut());
        }
        bytes
    }

    /// Has a packet keep its bytes at hand, since it is about to be sent.
    pub(crate) fn load(&self, packet: &mut Packet) {
        if packet.bytes.is_empty() {
            packet.bytes = self.bytes(packet).into_owned();
        }
    }

    /// Drops the copy of its bytes from an uplink packet that may wait for long.
    pub(crate) fn unload(packet: &mut Packet) {
        if packet.slot.is_some() && packet.parts.is_empty() && packet.cover == Cover::Intact {
            packet.bytes = Vec::new();
        }
    }

    /// Deciphers and verifies the PDU of an SDU in a packet that is loaded.
    pub(crate) fn uncover(packet: &mut Packet, sdu: &Sdu, entity: &Entity<'_>, count: Count) {
        let (start, end) = (usize::from(packet.header.payload), usize::from(sdu.end));
        let headers = usize::from(sdu.start) - start;
        let is_sound = entity.unprotect(count, &mut packet.bytes[start..end], headers);
        packet.cover = match entity.mac_length() {
            _ if !is_sound => Cover::Torn,
            0 => Cover::Clear,
            _ => Cover::Verified,
        };
    }

    /// Writes a deciphered packet back, since the next controller will not have its key. One that
    /// came in fragments cannot be, and is lost with this controller.
    pub(crate) fn keep_uncovered(&self, packet: &Packet) {
        let Some(slot) = packet.slot.filter(|_| packet.cover != Cover::Intact) else { return };
        let label = self.kernel.arrays().label(slot);
        if label.cover.get() == Cover::Intact {
            label.cover.set(Cover::Torn);
            if packet.parts.is_empty() {
                self.kernel.arrays().write(slot, &packet.bytes);
                label.cover.set(packet.cover);
            }
        }
    }

    /// Rids a packet of the extension headers that must not be passed on.
    pub(crate) fn prune(&self, packet: &mut Packet) {
        packet.bytes = prune::pruned(&self.bytes(packet), &packet.header);
        let (start, end) = (packet.header.start.into(), packet.bytes.len());
        let parsed = packet.header.parse(&packet.bytes[..], start, end);
        parsed.expect("a part of a sound chain is sound");
    }

    /// Makes a first fragment into its whole datagram, or says why that is not fit to go on. If
    /// the rest is not there yet, this gives the time at which to stop waiting.
    pub(crate) fn complete(&mut self, packet: &mut Packet) -> Result<Result<(), Drop>, Time> {
        self.reassembly.complete(packet)
    }

    /// The tunnels that need a look: a datagram has become whole, or the kernel has asked for it.
    pub(crate) fn take_woken(&mut self) -> Vec<u32> {
        self.woken.extend(self.reassembly.take_completed());
        std::mem::take(&mut self.woken)
    }

    /// The rings of keystream that the kernel has asked to have filled.
    pub(crate) fn take_due_rings(&mut self) -> Vec<(u32, Direction)> {
        std::mem::take(&mut self.due)
    }

    /// Gives up the later fragments whose first one has not come.
    pub(crate) fn expire_fragments(&mut self, now: Time) {
        self.reassembly.expire(now);
        self.settle_lost_fragments();
    }

    fn settle_lost_fragments(&mut self) {
        let lost = self.reassembly.take_lost();
        lost.into_iter().for_each(|part| self.settle(part, Outcome::Dropped(Drop::FragmentsLost)));
    }

    /// The interface that a packet came in on.
    pub(super) fn ifindex(&self, packet: &Packet) -> Option<u32> {
        Some(self.kernel.arrays().label(packet.slot?).ifindex.get())
    }

    /// How many cells a packet takes, with its fragments.
    pub(crate) fn cells_of(&self, packet: &Packet) -> usize {
        let parts = packet.parts.iter().chain(self.reassembly.parts_of(packet));
        parts.chain([packet]).map(|part| part.cells).sum()
    }

    /// Gives a packet the next downlink COUNT of a rule's bearer, unless it has one already, or the
    /// bearer has used them all.
    pub(crate) fn number(&self, _: &Taken<'_>, packet: &mut Packet, rule: &Rule) -> Option<Count> {
        let (journal, may_wrap) = (Journal(self.kernel.arrays()), !rule.has(Options::NO_WRAP));
        packet.count = packet.count.or_else(|| journal.number(packet.slot?, rule.bearer, may_wrap));
        packet.count
    }

    /// Takes that COUNT back from a packet that could not be sent.
    pub(super) fn unnumber(&self, packet: &mut Packet, rule: &Rule) {
        if let Some((slot, count)) = packet.slot.zip(packet.count)
            && !(packet.is_bound || packet.in_sequence)
            && Journal(self.kernel.arrays()).unnumber(slot, rule.bearer, count)
        {
            packet.count = None;
        }
    }

    /// Binds a downlink packet to a COUNT, for the next controller too, or frees it of the one it has.
    pub(crate) fn bind(&self, packet: &mut Packet, count: Option<Count>) {
        if let Some(label) = packet.slot.map(|slot| self.kernel.arrays().label(slot)) {
            count.inspect(|count| label.number.set(count.0));
            label.stage.set(if count.is_some() { Stage::Numbered } else { Stage::Held });
        }
        (packet.count, packet.is_bound) = (count, count.is_some());
    }

    /// Makes a packet one of another lane, for the next controller too.
    pub(crate) fn relabel(&self, packet: &mut Packet, key: Key) {
        packet.key = key;
        packet.slot.into_iter().for_each(|slot| self.kernel.arrays().label(slot).key.set(key.0));
    }

    /// Notes, for the next controller too, that an uplink packet with a COUNT is in sequence.
    pub(crate) fn accept(&self, packet: &mut Packet, count: Count) {
        if let Some(label) = packet.slot.map(|slot| self.kernel.arrays().label(slot)) {
            label.number.set(count.0);
            label.stage.set(Stage::InSequence);
        }
        (packet.count, packet.in_sequence) = (Some(count), true);
    }

    /// Counts a packet's end, and frees what it held.
    pub(crate) fn settle(&mut self, packet: Packet, outcome: Outcome) {
        let length = packet.header.end.saturating_sub(packet.header.payload);
        self.settle_as(packet, outcome, None, length.into());
    }

    /// The same for one that has left with an SN, and an SDU of some length.
    pub(super) fn settle_as(
        &mut self,
        mut packet: Packet,
        outcome: Outcome,
        sn: Option<Sn>,
        length: usize,
    ) {
        self.turnover.settled += 1;
        match (packet.kind, outcome) {
            (Kind::Frame, _) => {
                self.kernel.with_state(|state| state.counters.count(outcome, length))
            }
            (Kind::Copy(made), Outcome::Sent(_)) => {
                Ledger::new(self.kernel.clone()).tally(Tally::Made(made))
            }
            _ => {}
        }
        if packet.kind == Kind::Frame && self.kernel.arrays().settings().trace.get() {
            let (frame, sn) = (self.bytes(&packet), sn.or(packet.sn()).map(|sn| sn.0));
            let (length, frame) = (frame.len(), frame[..frame.len().min(TRACE_BYTES)].to_vec());
            self.traced.push(Traced { teid: packet.header.teid, outcome, sn, length, frame });
        }
        let is_whole = !packet.datagram.is_fragment();
        if let Some(slot) = packet.slot {
            if !is_whole {
                packet.parts.extend(self.reassembly.abandon(slot));
            }
            Journal(self.kernel.arrays()).release(slot);
        }
        for part in packet.parts {
            self.settle(
                part,
                if is_whole { Outcome::Consumed(Consumed::Fragment) } else { outcome },
            );
        }
    }

    /// What has become of packets since the last call, while the trace is on.
    pub(crate) fn take_traced(&mut self) -> Vec<Traced> {
        std::mem::take(&mut self.traced)
    }
}
