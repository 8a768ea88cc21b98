//! A packet that has come to the controller, from when it is taken until it is settled.

use baton_ebpf::count::{Count, Sn};
use baton_ebpf::maps::counters::{Consumed, Outcome};
use baton_ebpf::maps::lane::{self, Key};
use baton_ebpf::maps::pool::{CELL, Label, Notice, Slot, Stage};
use baton_ebpf::pipeline::sdu::Sdu;
use baton_ebpf::pipeline::work::{TRACE_BYTES, Work};
use baton_ebpf::wire::gtpu::{Header, message};
use baton_ebpf::wire::ip::Datagram;

use super::{Datapath, Made, Tally, Traced};
use crate::handover::Time;

/// What a packet is, and so how its end is counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A frame that was received.
    Frame,
    /// A copy of a frame that the kernel has already counted.
    Sample,
    /// A copy of an SDU.
    Copy(Made),
}

/// A packet and what is known about it.
#[derive(Debug)]
pub(crate) struct Packet {
    /// Its slot, which its lane's gate counts.
    pub(crate) slot: Option<Slot>,
    pub(crate) kind: Kind,
    /// The key of its lane. One with no tunnel has [`Key::UNUSED`].
    pub(crate) key: Key,
    /// When it came.
    pub(crate) time: Time,
    pub(crate) datagram: Datagram,
    pub(crate) header: Header,
    /// Its SDU, if that is not to be read from the frame by its lane's rule.
    pub(crate) sdu: Option<Sdu>,
    /// The COUNT that it has taken.
    pub(crate) count: Option<Count>,
    /// Whether an earlier controller gave it that COUNT, and so may have sent it.
    pub(super) may_have_left: bool,
    /// Its bytes, if they are not those of its slot.
    pub(super) body: Option<Box<Body>>,
}

/// The bytes of a packet that is in no one slot.
#[derive(Debug)]
pub(super) struct Body {
    pub(super) bytes: Vec<u8>,
    /// The later fragments that it was put together from.
    pub(super) parts: Vec<Packet>,
}

impl Packet {
    /// A copy of an SDU that a label describes.
    pub(super) fn copy(label: &Label, made: Made) -> Self {
        let sdu = Sdu {
            sn: Sn(label.number.get()),
            has_sn: true,
            end: label.length.get(),
            flow: label.flow.get(),
            traffic_class: label.traffic_class.get(),
            ..Sdu::default()
        };
        Self { sdu: Some(sdu), ..Self::new(label, Kind::Copy(made)) }
    }

    fn new(label: &Label, kind: Kind) -> Self {
        Self {
            slot: None,
            kind,
            key: label.key(),
            time: label.time.get(),
            datagram: Datagram::default(),
            header: Header::default(),
            sdu: None,
            count: None,
            may_have_left: false,
            body: None,
        }
    }

    pub(crate) fn is_end_marker(&self) -> bool {
        self.header.message == message::END_MARKER
    }

    /// The SN that it came with.
    pub(crate) fn sn(&self) -> Option<Sn> {
        self.sdu.map_or(self.header.sn(), |sdu| sdu.has_sn.then_some(sdu.sn))
    }
}

impl Datapath {
    /// The packets that have been put in the pool since the last call, in order.
    pub(crate) fn take_packets(&mut self, into: &mut Vec<Packet>) {
        let mut notices = self.inbox.take();
        self.host.notices(&mut notices);
        self.adopt(&notices, into);
        notices.clear();
        self.inbox.replace(notices);
    }

    /// Every packet in the pool, in order. A new controller starts with this.
    pub(crate) fn take_all_packets(&mut self, into: &mut Vec<Packet>) {
        let slots = self.arrays.slots().filter(|(_, label)| label.stage.get() != Stage::Retained);
        let mut notices: Vec<_> = slots
            .map(|(slot, label)| Notice { time: label.time.get(), link: slot.link() })
            .collect();
        // After the wait, each slot that the search found has had its notice, and the doorbell
        // has any that the search missed while it found a later one.
        self.wait_for(u64::MAX, &[]);
        self.host.notices(&mut notices);
        notices.sort_unstable_by_key(|notice| (notice.time, notice.link));
        notices.dedup();
        self.adopt(&notices, into);
    }

    fn adopt(&mut self, notices: &[Notice], into: &mut Vec<Packet>) {
        for notice in notices {
            let Some(slot) = Slot::linked(notice.link) else { continue };
            let label = self.arrays.label(slot);
            let stage = label.stage.get();
            let mut packet = match stage {
                // A notice that an earlier controller left unread may be of a slot long gone.
                _ if label.time.get() != notice.time => continue,
                Stage::Free | Stage::Retained => continue,
                Stage::Copy => Packet::copy(label, Made::EarlyCopy),
                Stage::Sample => Packet::new(label, Kind::Sample),
                Stage::Held | Stage::Numbered | Stage::InSequence => {
                    Packet::new(label, Kind::Frame)
                }
            };
            packet.slot = Some(slot);
            packet.count = matches!(stage, Stage::Numbered | Stage::InSequence)
                .then(|| Count(label.number.get()));
            packet.may_have_left = packet.count.is_some();
            if stage != Stage::Copy {
                // The program has read the same headers, so they are sound.
                let bytes = self.slot_bytes(slot);
                packet.datagram.parse(bytes);
                if label.owner.get() == lane::FRAGMENTS {
                    self.add_later_fragment(packet);
                    continue;
                }
                let _ = baton_ebpf::pipeline::parse(bytes, &packet.datagram, &mut packet.header);
                if packet.datagram.is_fragment() && packet.kind == Kind::Frame {
                    self.add_first_fragment(&packet);
                }
            }
            into.push(packet);
        }
    }

    pub(super) fn slot_bytes<'a>(&self, slot: Slot) -> &'a [u8] {
        let data = slot.data(self).expect("a notice names a slot of the pool");
        // SAFETY: a published slot is the controller's until it frees it, and the pool stays
        // mapped for as long as the datapath lives. Callers keep the bytes for less than that.
        unsafe { std::slice::from_raw_parts(data, self.arrays.label(slot).length.get().into()) }
    }

    /// A packet's frame, or a copy's SDU.
    pub(crate) fn bytes<'a>(&self, packet: &'a Packet) -> &'a [u8] {
        match (&packet.body, packet.slot) {
            (Some(body), _) => &body.bytes,
            (None, Some(slot)) => self.slot_bytes(slot),
            (None, None) => &[],
        }
    }

    /// How many cells of the pool a packet takes.
    pub(crate) fn cells_of(&self, packet: &Packet) -> usize {
        let slots = self.parts_of(packet).iter().chain([packet]).filter_map(|part| part.slot);
        slots.map(|slot| self.slot_bytes(slot).len().div_ceil(CELL)).sum()
    }

    /// The stage of a packet's slot.
    pub(crate) fn stage(&self, packet: &Packet) -> Option<Stage> {
        packet.slot.map(|slot| self.arrays.label(slot).stage.get())
    }

    /// Has the next controller, too, take a packet as one of another lane.
    pub(crate) fn assign(&self, packet: &Packet, key: Key) {
        packet.slot.into_iter().for_each(|slot| self.arrays.label(slot).key.set(key.0));
    }

    /// Notes that an uplink packet is next in sequence, and moves the bearer on past it.
    pub(crate) fn accept(&self, packet: &mut Packet, bearer: u32, count: Count) {
        if let Some(slot) = packet.slot {
            self.arrays.label(slot).number.set(count.0);
            self.arrays.label(slot).stage.set(Stage::InSequence);
        }
        packet.count = Some(count);
        self.set_uplink(bearer, count.plus(1));
    }

    /// Runs something on the controller's counterpart of a CPU's state.
    pub(super) fn with_work<R>(&self, run: impl FnOnce(&mut Work) -> R) -> R {
        // SAFETY: only the controller writes this, from one thread at a time, and no `run` nests.
        run(unsafe { &mut *self.arrays.ledger().work.as_ptr() })
    }

    /// Counts a packet's end, and frees what it held.
    pub(crate) fn settle(&mut self, packet: Packet, outcome: Outcome) {
        let length = packet.header.end.saturating_sub(packet.header.payload);
        self.settle_as(packet, outcome, None, length.into());
    }

    pub(super) fn settle_as(
        &mut self,
        packet: Packet,
        outcome: Outcome,
        sn: Option<Sn>,
        bytes: usize,
    ) {
        match (packet.kind, outcome) {
            (Kind::Frame, _) => self.with_work(|work| work.counters.count(outcome, bytes)),
            (Kind::Copy(made), Outcome::Sent(_)) => self.tally(Tally::Made(made)),
            _ => {}
        }
        if packet.kind == Kind::Frame && self.arrays.settings().trace.get() {
            let (frame, sn) = (self.bytes(&packet), sn.or(packet.sn()).map(|sn| sn.0));
            let (length, frame) = (frame.len(), frame[..frame.len().min(TRACE_BYTES)].to_vec());
            self.traced.push(Traced { teid: packet.header.teid, outcome, sn, length, frame });
        }
        let parts = packet.body.map(|body| body.parts).or_else(|| self.abandon(packet.slot?));
        if let Some(slot) = packet.slot {
            self.release(slot);
        }
        let whole = !packet.datagram.is_fragment();
        for part in parts.into_iter().flatten() {
            self.settle(part, if whole { Outcome::Consumed(Consumed::Fragment) } else { outcome });
        }
    }
}
