//! A packet that has come to the controller, from when it is taken until it is settled.

use std::net::IpAddr;

use baton_ebpf::count::{Count, Sn};
use baton_ebpf::maps::lane::Key;
use baton_ebpf::maps::pool::{CELL, Cover, Label, Slot};
use baton_ebpf::pipeline::sdu::Sdu;
use baton_ebpf::wire::gtpu::{Header, message};
use baton_ebpf::wire::ip::Datagram;
use baton_handover::Time;

use super::counters::Made;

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

/// A packet and what is known about it. It owns its slot of the pool, until
/// [`Pool::settle`](super::Pool::settle) consumes it.
#[derive(Debug)]
pub(crate) struct Packet {
    /// Its slot, which its lane's gate counts.
    pub(super) slot: Option<Slot>,
    /// How many cells that has.
    pub(super) cells: usize,
    pub(crate) kind: Kind,
    /// The key of its lane. One with no tunnel has [`Key::UNUSED`].
    pub(crate) key: Key,
    /// When it came.
    pub(crate) time: Time,
    /// The address that it came from, unless it is a copy.
    pub(crate) source: Option<IpAddr>,
    pub(crate) datagram: Datagram,
    pub(crate) header: Header,
    /// Its SDU, if that is not to be read from the frame by its lane's rule.
    pub(crate) sdu: Option<Sdu>,
    /// The COUNT that it has taken.
    pub(crate) count: Option<Count>,
    /// Whether that COUNT cannot be given back: it came with it, or it may have been sent with it.
    pub(crate) is_bound: bool,
    /// Whether it is a protected PDU that has been deciphered.
    pub(crate) cover: Cover,
    /// The slot of the retained SDU that it is a copy of.
    pub(super) original: Option<Slot>,
    /// Whether it is uplink, and all SDUs before it have been accepted.
    pub(crate) in_sequence: bool,
    /// Its bytes, once they have been read from its slot, or if they are in none.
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

    pub(super) fn new(label: &Label, kind: Kind) -> Self {
        Self {
            slot: None,
            cells: usize::from(label.length.get()).div_ceil(CELL),
            kind,
            key: label.key(),
            time: label.time.get(),
            source: None,
            datagram: Datagram::default(),
            header: Header::default(),
            sdu: None,
            count: None,
            is_bound: false,
            cover: Cover::Intact,
            original: None,
            in_sequence: false,
            bytes: Vec::new(),
            parts: Vec::new(),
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
