//! The controller's use of the SDUs that the kernel retains for F1-U.

use baton_ebpf::count::{Sn, SnBits};
use baton_ebpf::maps::bearer::Retained;
use baton_ebpf::maps::lane::Key;
use baton_ebpf::maps::pool::{ALL_CELLS, Label, Slot, Stage};
use baton_ebpf::maps::rule::{Options, Rule};
use baton_ebpf::pipeline::retain;

use super::packet::Body;
use super::{Datapath, Made, Packet};

impl Datapath {
    /// Makes or frees a bearer's copies. If the controller dies meanwhile, the next one clears up.
    pub(super) fn retaining<R>(&self, bearer: u32, change: impl FnOnce() -> R) -> R {
        self.arrays.ledger().retaining.store(u64::from(bearer) + 1);
        let result = change();
        self.arrays.ledger().retaining.store(0);
        result
    }

    /// Frees the copies up to and including an SN.
    pub(crate) fn acknowledge(&self, bearer: u32, sn: Sn, bits: SnBits) {
        let list = &self.arrays.bearers[bearer].retained;
        self.retaining(bearer, || {
            self.with_work(|work| retain::acknowledge(self, list, work, sn, bits))
        });
    }

    fn listed(&self, list: &Retained) -> Vec<Slot> {
        std::iter::successors(Slot::linked(list.head.load()), |slot| {
            Slot::linked(self.arrays.label(*slot).next.load())
        })
        .collect()
    }

    /// Copies of what a bearer's DU has not acknowledged, in order. Its downlink lanes are taken.
    pub(crate) fn unacknowledged(&self, bearer: u32, bits: SnBits, made: Made) -> Vec<Packet> {
        let list = &self.arrays.bearers[bearer].retained;
        let mut copies = self.retaining(bearer, || {
            if list.acknowledged.load() != 0 {
                self.with_work(|work| retain::trim(self, list, work, bits, u32::MAX));
            }
            own(list);
            let copy = |slot| Packet {
                body: Some(Box::new(Body {
                    bytes: self.slot_bytes(slot).to_vec(),
                    parts: Vec::new(),
                })),
                ..Packet::copy(self.arrays.label(slot), made)
            };
            let copies: Vec<_> = self.listed(list).into_iter().map(copy).collect();
            list.length.clear(Retained::OWNED);
            copies
        });
        // Two CPUs can append in another order than they numbered, and a crash can append twice.
        let next = self.downlink(bearer);
        copies.sort_by_key(|copy| copy.sn().map(|sn| sn.0.wrapping_sub(next.0) & bits.max()));
        copies.dedup_by_key(|copy| copy.sn());
        copies
    }

    /// Frees the newest copies of a bearer, as far as they have these SNs. Its downlink lanes are
    /// taken.
    pub(super) fn withdraw_copies(&self, bearer: u32, sns: &[Sn]) {
        let list = &self.arrays.bearers[bearer].retained;
        self.retaining(bearer, || {
            own(list);
            let mut slots = self.listed(list);
            for sn in sns.iter().rev() {
                let slot = slots.pop_if(|slot| self.arrays.label(*slot).number.get() == sn.0);
                slot.and_then(|slot| slot.free(self));
            }
            let last = slots.last().inspect(|last| self.arrays.label(**last).next.store(0));
            list.tail.store(last.map_or(0, |slot| slot.link()));
            list.head.store(slots.first().map_or(0, |slot| slot.link()));
            list.length.store(slots.len() as u64);
        });
    }

    /// Frees all copies of a bearer that no lane uses any more.
    pub(crate) fn clear_retained(&self, bearer: u32) {
        let list = &self.arrays.bearers[bearer].retained;
        if list.length.load() | list.acknowledged.load() != 0 {
            self.retaining(bearer, || {
                for slot in self.listed(list) {
                    slot.free(self);
                }
                empty(list);
            });
        }
    }

    /// Clears up after a controller that died among a bearer's copies, and rebuilds the list from
    /// the labels.
    pub(super) fn mend_retained(&mut self) {
        let Some(bearer) =
            self.arrays.ledger().retaining.load().checked_sub(1).map(|place| place as u32)
        else {
            return;
        };
        // With these lanes taken, the kernel frees no slot at all.
        let frees =
            |rule: Rule| rule.bearer == bearer || rule.has(Options::RETAIN | Options::F1U_IN);
        let arrays = self.arrays.clone();
        let used = (0..).zip(arrays.lanes.iter()).filter(|(_, lane)| lane.key().is_used());
        let lanes = Vec::from_iter(used.filter(|(_, lane)| frees(lane.rule.get())));
        self.take_lanes_now(lanes.iter().map(|(place, _)| *place));
        self.free_unpublished();
        self.recount_copies(bearer);
        let own = self.arrays.slots().filter(|(_, label)| {
            label.stage.get() == Stage::Retained && label.owner.get() == bearer
        });
        let mut slots: Vec<_> =
            own.map(|(slot, label)| ((label.time.get(), label.key.get()), slot)).collect();
        slots.sort_by_key(|(order, _)| *order);
        let list = &self.arrays.bearers[bearer].retained;
        self.retaining(bearer, || {
            empty(list);
            for (_, slot) in slots {
                retain::append(self, list, slot);
            }
        });
    }

    /// Frees the cells that were taken for a copy that was never finished, or only half freed.
    /// What the kernel has taken is published by the end of the wait.
    fn free_unpublished(&mut self) {
        let mut strays = Vec::from_iter(self.arrays.cells.iter().map(|cells| cells.load()));
        self.wait_for(u64::MAX, &[]);
        for (slot, label) in self.arrays.slots() {
            strays[slot.block() as usize] &= !slot.bits(label.length.get().into());
        }
        for (cells, strays) in self.arrays.cells.iter().zip(strays) {
            cells.clear(strays & ALL_CELLS);
        }
    }

    /// Takes an early copy that was counted and never published off its gate.
    fn recount_copies(&self, bearer: u32) {
        let place = self.arrays.bearers[bearer].copies.get();
        let lane = &self.arrays.lanes[place];
        let is_own = |label: &Label| label.stage.get() == Stage::Copy && label.owner.get() == place;
        let published = self.arrays.slots().filter(|(_, label)| is_own(label)).count();
        if lane.key() == Key::copies(lane.key().teid())
            && lane.rule.get().bearer == bearer
            && lane.gate.held() as usize > published
        {
            lane.gate.release();
        }
    }
}

/// The kernel owns a list only for as long as it takes to act on one packet.
fn own(list: &Retained) {
    while list.length.set(Retained::OWNED) & Retained::OWNED != 0 {
        std::hint::spin_loop();
    }
}

fn empty(list: &Retained) {
    for word in [&list.head, &list.tail, &list.length, &list.acknowledged] {
        word.store(0);
    }
}
