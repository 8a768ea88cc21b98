//! Taking slots from the pool.

use super::{
    access::Maps,
    pool::{ALL_CELLS, CELL, MAX_LENGTH, Slot},
};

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
        /// A search begins at the start of a run of so many blocks. Cells that were freed a moment
        /// ago are then used again while they are still in a cache.
        const RUN: u32 = 8;
        // The block that served last usually serves again, and a loop costs a call.
        if self.try_block(maps, length, first, end) {
            self.block = (self.block.wrapping_sub(1) & !(RUN - 1)).max(first);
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
