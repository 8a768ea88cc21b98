//! The pool, in which packets wait. It is pinned, so they outlive the controller.
//!
//! A packet's *slot* is a run of cells within one block. The `cells` map has a word for each
//! block, with a bit for each cell, so taking and freeing a slot are one atomic operation each.

use strum::{FromRepr, IntoStaticStr};

use super::{enums::scalar_enum, lane::Key};
use crate::{
    shared::{Bytes, Shared, Word},
    verifier::opaque,
    wire::ip::Address,
};

/// The bytes in a cell.
pub const CELL: usize = 2048;
/// The cells in a block.
pub const CELLS: usize = 60;
/// The longest packet: an SDU of 9000 bytes with all its headers fits.
pub const MAX_LENGTH: usize = 5 * CELL;
/// The bits of a word of the `cells` map that stand for cells.
pub const ALL_CELLS: u64 = (1 << CELLS) - 1;

/// An entry of the `pool` map.
#[repr(C)]
pub struct Block {
    /// The label of the slot that starts at each cell.
    pub labels: [Label; CELLS],
    /// The cells. The verifier wants room for the longest packet even in the last one.
    pub data: Bytes<{ ((CELLS - 1) * CELL + MAX_LENGTH) / 8 }>,
}

/// What a slot is in use for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromRepr, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
#[repr(u8)]
pub enum Stage {
    /// Nothing, or it is still being filled.
    #[default]
    Free,
    /// A frame that waits on its lane.
    Held,
    /// The same, and it has taken its COUNT.
    Numbered,
    /// The same, an uplink SDU whose COUNT is in sequence, and that waits for its QoS flow.
    InSequence,
    /// A copy of a frame that was dropped or passed to the host, for the controller to look at.
    Sample,
    /// A copy of an SDU, for early forwarding or as a spare.
    Copy,
    /// A copy of an SDU that the DU has not acknowledged.
    Retained,
}

scalar_enum!(Stage: u8);

/// What is known about the packet in a slot. Setting `stage` publishes the rest.
#[derive(Default)]
#[repr(C)]
pub struct Label {
    /// When it came, in monotonic nanoseconds.
    pub time: Shared<u64>,
    /// The [`Key`] that its lane had then, or a retained copy's NR-U sequence number.
    pub key: Shared<u64>,
    /// In a retained copy, the link of the next.
    pub next: Word,
    /// The index of its lane, or of a retained copy's bearer.
    pub owner: Shared<u32>,
    /// The interface that it came in on.
    pub ifindex: Shared<u32>,
    /// The COUNT that it was given, or a copy's SN.
    pub number: Shared<u32>,
    /// Its length.
    pub length: Shared<u16>,
    /// A copy's RQI and QFI.
    pub flow: Shared<u8>,
    /// A copy's DSCP and ECN.
    pub traffic_class: Shared<u8>,
    /// What the slot is in use for.
    pub stage: Shared<Stage>,
    /// Whether a protected uplink PDU is still as it came.
    pub cover: Shared<Cover>,
    /// The length of the PDU that a retained copy was sent in.
    pub pdu_length: Shared<u16>,
    /// The COUNT whose SN a retained copy has.
    pub count: Shared<u32>,
}

/// The state of a protected uplink PDU in the pool. One that outlasts its key is deciphered there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, FromRepr)]
#[repr(u8)]
pub enum Cover {
    /// It is as it came.
    #[default]
    Intact,
    /// It cannot be read any more.
    Torn,
    /// It is deciphered.
    Clear,
    /// It is deciphered and verified, and still ends with its MAC-I.
    Verified,
}

scalar_enum!(Cover: u8);

impl Label {
    /// The key that the packet's lane had when it came.
    pub fn key(&self) -> Key {
        Key(self.key.get())
    }
}

/// A slot: 64 times its block, plus its first cell.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Slot(pub u32);

impl Slot {
    /// The slot that starts at a cell of a block.
    #[inline(always)]
    pub const fn new(block: u32, cell: u32) -> Self {
        Self(block * 64 + cell)
    }

    /// The block that it lies in.
    #[inline(always)]
    pub const fn block(self) -> u32 {
        self.0 / 64
    }

    /// Its form in a list, in which 0 stands for none.
    #[inline(always)]
    pub const fn link(self) -> u64 {
        self.0 as u64 + 1
    }

    /// The slot that a link stands for.
    #[inline(always)]
    pub const fn linked(link: u64) -> Option<Self> {
        if link == 0 { None } else { Some(Self((link - 1) as u32)) }
    }

    /// Its first cell in that block.
    #[inline(always)]
    pub fn cell(self) -> Option<usize> {
        Some(opaque(self.0 as usize % 64)).filter(|cell| *cell < CELLS)
    }

    /// Its bits in the `cells` map, when it has a packet of this length.
    #[inline(always)]
    pub const fn bits(self, length: usize) -> u64 {
        ((1 << length.div_ceil(CELL)) - 1) << (self.0 % 64)
    }
}

/// What the fragments of one datagram share: the key of the `fragments` map.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(C)]
pub struct FragmentKey {
    /// The sender.
    pub source: Address,
    /// The receiver.
    pub destination: Address,
    /// The identification.
    pub id: u64,
}

/// Whose a fragmented datagram is, as its first fragment showed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct FragmentOwner {
    /// When that was, in [`ticks`](super::ticks).
    pub seen: u32,
    /// 1 if it is Baton's, and 0 if the host's.
    pub ours: u32,
}
