//! Changes to the pool that a crash can interrupt, and that must be made exactly once.
//!
//! The kernel goes on changing the same words, so their values cannot tell whether a change was
//! made. Each change therefore flips its word's epoch, after noting the old one in the ledger.

use baton_ebpf::count::Count;
use baton_ebpf::maps::bearer::Bearer;
use baton_ebpf::maps::pool::{Slot, Stage};
use baton_ebpf::shared::{EPOCH, Word};

use super::arrays::Arrays;

const NUMBERING: u64 = 1;
const LEAVING: u64 = 2;
const FREEING: u64 = 3;

/// The change that is under way.
struct Entry {
    step: u64,
    /// The epoch of the word before the change.
    epoch: bool,
    slot: Slot,
    /// The bearer that numbers the slot.
    bearer: u32,
}

impl Entry {
    fn pack(&self) -> u64 {
        self.step << 62
            | u64::from(self.epoch) << 61
            | u64::from(self.bearer) << 32
            | u64::from(self.slot.0)
    }

    fn unpack(word: u64) -> Self {
        let bearer = (word >> 32) as u32 & ((1 << 29) - 1);
        Self { step: word >> 62, epoch: word >> 61 & 1 != 0, slot: Slot(word as u32), bearer }
    }
}

fn epoch(word: &Word) -> bool {
    word.load() & EPOCH != 0
}

/// Makes those changes.
pub(super) struct Journal<'a>(pub(super) &'a Arrays);

impl Journal<'_> {
    fn begin(&self, step: u64, epoch: bool, slot: Slot, bearer: u32) {
        self.0.ledger().journal.store(Entry { step, epoch, slot, bearer }.pack());
    }

    fn end(&self) {
        self.0.ledger().journal.store(0);
    }

    /// Gives a held packet its bearer's next downlink COUNT, unless that has wrapped and may not.
    pub(super) fn number(&self, slot: Slot, bearer: u32, may_wrap: bool) -> Option<Count> {
        let (next, label) = (&self.0.bearers[bearer].downlink, self.0.label(slot));
        if !may_wrap && Bearer::has_wrapped(next.load()) {
            return None;
        }
        self.begin(NUMBERING, epoch(next), slot, bearer);
        let taken = next.update(|word| {
            label.number.set(Bearer::count(word).0);
            (word + 1) ^ EPOCH
        });
        label.stage.set(Stage::Numbered);
        self.end();
        Some(Bearer::count(taken))
    }

    /// Takes a COUNT back from a packet that was not sent, unless a later one has been given. The
    /// bearer's lanes are taken.
    pub(super) fn unnumber(&self, slot: Slot, bearer: u32, count: Count) -> bool {
        let next = &self.0.bearers[bearer].downlink;
        if Bearer::count(next.load()) != count.plus(1) {
            return false;
        }
        // Until the word has changed, this reads as a numbering that was made.
        self.begin(NUMBERING, !epoch(next), slot, bearer);
        self.0.label(slot).stage.set(Stage::Held);
        next.update(|word| word.wrapping_sub(1) ^ EPOCH);
        self.end();
        true
    }

    /// Takes a slot off its lane's gate, and frees it.
    pub(super) fn release(&self, slot: Slot) {
        let gate = &self.0.lanes[self.0.label(slot).owner.get()].gate;
        self.begin(LEAVING, gate.epoch(), slot, 0);
        gate.release();
        self.free(slot);
    }

    fn free(&self, slot: Slot) {
        let (cells, label) = (&self.0.cells[slot.block()], self.0.label(slot));
        self.begin(FREEING, epoch(cells), slot, 0);
        label.stage.set(Stage::Free);
        cells.add(EPOCH - slot.bits(label.length.get().into()));
        self.end();
    }

    /// Finishes the change that an earlier controller was making.
    pub(super) fn finish(&self) {
        let Entry { step, epoch: before, slot, bearer } =
            Entry::unpack(self.0.ledger().journal.load());
        let label = self.0.label(slot);
        match step {
            NUMBERING if epoch(&self.0.bearers[bearer].downlink) != before => {
                label.stage.set(Stage::Numbered)
            }
            LEAVING if self.0.lanes[label.owner.get()].gate.epoch() == before => self.release(slot),
            LEAVING => self.free(slot),
            FREEING if epoch(&self.0.cells[slot.block()]) == before => self.free(slot),
            _ => {}
        }
        self.end();
    }
}
