//! The pool, in which packets wait. It is pinned, so they outlive the controller.
//!
//! A packet's *slot* is a run of cells within one block. The `cells` map has a word for each
//! block, with a bit for each cell, so taking and freeing a slot are one atomic operation each.

use strum::{FromRepr, IntoStaticStr};

use super::{Maps, lane::Key};
use crate::{
    pipeline::sdu::Sdu,
    shared::{Shared, Word, opaque},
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
    pub data: Shared<[u8; (CELLS - 1) * CELL + MAX_LENGTH]>,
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
    /// A copy of an SDU, for early forwarding.
    Copy,
    /// A copy of an SDU that the DU has not acknowledged.
    Retained,
}

/// What is known about the packet in a slot. Setting `stage` publishes the rest.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Label {
    /// When it came, in monotonic nanoseconds.
    pub time: Shared<u64>,
    /// The [`Key`] that its lane had then, or a retained copy's NR-U sequence number.
    pub key: Shared<u64>,
    /// In a retained copy, the link of the next.
    pub next: Word,
    /// The place of its lane, or of a retained copy's bearer.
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
}

impl Label {
    /// The key that the packet's lane had when it came.
    pub fn key(&self) -> Key {
        Key(self.key.get())
    }

    /// Notes what a copy of an SDU needs to be sent later.
    #[inline(always)]
    pub fn describe(&self, sdu: &Sdu) {
        self.number.set(sdu.sn.0);
        self.flow.set(sdu.flow);
        self.traffic_class.set(sdu.traffic_class);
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

    #[inline(always)]
    fn cell(self) -> Option<usize> {
        Some(opaque(self.0 as usize % 64)).filter(|cell| *cell < CELLS)
    }

    /// Its bits in the `cells` map, when it has a packet of this length.
    #[inline(always)]
    pub const fn bits(self, length: usize) -> u64 {
        ((1 << length.div_ceil(CELL)) - 1) << (self.0 % 64)
    }

    /// Its label.
    #[inline(always)]
    pub fn label(self, maps: &impl Maps) -> Option<&Label> {
        maps.block(self.block())?.labels.get(self.cell()?)
    }

    /// Its first byte, after which [`MAX_LENGTH`] bytes can be addressed.
    #[inline(always)]
    pub fn data(self, maps: &impl Maps) -> Option<*mut u8> {
        Some(maps.block(self.block())?.data.as_ptr().cast::<u8>().wrapping_add(self.cell()? * CELL))
    }

    /// Gives the slot back.
    #[inline(always)]
    pub fn free(self, maps: &impl Maps) -> Option<()> {
        let label = self.label(maps)?;
        let bits = self.bits(label.length.get().into());
        label.stage.set(Stage::Free);
        maps.cells(self.block())?.clear(bits);
        Some(())
    }
}

/// One CPU's search for free slots.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Cursor {
    block: u32,
    found: u32,
}

impl Cursor {
    /// Takes a slot for 1 to [`MAX_LENGTH`] bytes from the blocks `first..end`.
    #[inline(always)]
    pub fn take(&mut self, maps: &impl Maps, length: usize, first: u32, end: u32) -> Option<Slot> {
        /// Tries that are lost to another CPU.
        const CONTENDED: u32 = 64;
        // The block that served last usually serves again, and a loop costs a call.
        if self.try_block(maps, length, first, end) {
            let cursor = &mut *self;
            let times = end.wrapping_sub(first).wrapping_add(CONTENDED);
            maps.repeat(times, move || cursor.try_block(maps, length, first, end));
        }
        Slot::linked(self.found.into())
    }

    /// Tries the present block, and says whether the search has to go on.
    #[inline(always)]
    fn try_block(&mut self, maps: &impl Maps, length: usize, first: u32, end: u32) -> bool {
        self.found = 0;
        if self.block < first || self.block >= end {
            self.block = first;
        }
        let Some(cells) = maps.cells(self.block) else { return false };
        let taken = cells.load();
        let free = !taken & ALL_CELLS;
        let mut starts = free;
        if length > CELL {
            for cell in 1..MAX_LENGTH / CELL {
                starts &= if length > cell * CELL { free >> cell } else { free };
            }
        }
        if starts == 0 {
            self.block += 1;
            return true;
        }
        let slot = Slot::new(self.block, ((starts - 1) & !starts).count_ones());
        if cells.replace(taken, taken | slot.bits(length)) {
            self.found = slot.link() as u32;
        }
        self.found == 0
    }
}

/// An entry of the `doorbell` ring: a slot has been published.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Notice {
    /// The label's time, which tells this use of the slot from others.
    pub time: u64,
    /// The slot's [`link`](Slot::link).
    pub link: u64,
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
