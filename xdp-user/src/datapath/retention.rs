//! The controller's use of the SDUs that the kernel retains for F1-U.

use std::sync::Arc;

use baton_ebpf::count::{Count, Sn, SnBits};
use baton_ebpf::maps::Maps;
use baton_ebpf::maps::bearer::{Bearer, Retained};
use baton_ebpf::maps::lane::Key;
use baton_ebpf::maps::pool::{ALL_CELLS, Label, Slot, Stage};
use baton_ebpf::maps::rule::{Options, Rule};
use baton_ebpf::pipeline::retain;
use baton_ebpf::wire::nru;
use baton_handover::Time;

use super::counters::Made;
use super::kernel::Kernel;
use super::lanes::LaneTable;
use super::packet::Packet;

/// Each bearer's list of retained SDUs. A bearer is named by its index.
pub(crate) struct Retention {
    kernel: Arc<Kernel>,
}

impl Retention {
    pub(super) fn new(kernel: Arc<Kernel>) -> Self {
        Self { kernel }
    }

    /// How many SDUs a bearer retains.
    pub(crate) fn count(&self, bearer: u32) -> u32 {
        self.kernel.arrays().bearers[bearer].retained.count()
    }

    /// When the oldest of them was sent. The kernel may be freeing it, so this is only a hint.
    pub(crate) fn oldest(&self, bearer: u32) -> Option<Time> {
        let arrays = self.kernel.arrays();
        Slot::linked(arrays.bearers[bearer].retained.head.load())
            .map(|slot| arrays.label(slot).time.get())
    }

    /// Makes or frees a bearer's copies. If the controller dies meanwhile, the next one clears up.
    pub(super) fn changing<R>(&self, bearer: u32, change: impl FnOnce() -> R) -> R {
        self.kernel.arrays().ledger().retaining.store(u64::from(bearer) + 1);
        let result = change();
        self.kernel.arrays().ledger().retaining.store(0);
        result
    }

    /// Frees the copies up to and including an SN.
    pub(crate) fn acknowledge(&self, bearer: u32, sn: Sn, bits: SnBits) {
        self.changing(bearer, || {
            self.kernel
                .with_state(|state| retain::acknowledge(&*self.kernel, bearer, state, sn, bits))
        });
    }

    fn listed(&self, list: &Retained) -> Vec<Slot> {
        std::iter::successors(Slot::linked(list.head.load()), |slot| {
            Slot::linked(self.kernel.arrays().label(*slot).next.load())
        })
        .collect()
    }

    /// Does something while the kernel leaves a bearer's list alone, and then acts on an
    /// acknowledgement that has come meanwhile.
    fn owning<R>(&self, bearer: u32, bits: SnBits, work: impl FnOnce(&Retained) -> R) -> R {
        let list = &self.kernel.arrays().bearers[bearer].retained;
        let catch_up = || {
            if list.acknowledged.load() != 0 {
                self.kernel
                    .with_state(|state| retain::trim(&*self.kernel, bearer, state, bits, u32::MAX));
            }
        };
        self.changing(bearer, || {
            catch_up();
            own(list);
            let result = work(list);
            list.length.clear(Retained::OWNED);
            catch_up();
            result
        })
    }

    /// Copies of what a bearer's DU has not acknowledged, in order: of those that are `wanted`, by
    /// their NR-U sequence numbers.
    pub(crate) fn unacknowledged(
        &self,
        (bearer, bits): (u32, SnBits),
        made: Made,
        wanted: impl Fn(u32) -> bool,
    ) -> Vec<Packet> {
        let next = Bearer::count(self.kernel.arrays().bearers[bearer].downlink.load());
        let copy = |slot| {
            let label = self.kernel.arrays().label(slot);
            wanted(label.key.get() as u32 & nru::MAX_NUMBER).then(|| {
                let (sn, count) = (Sn(label.number.get()), Count(label.count.get()));
                // An earlier release noted only the SN.
                let count = if count.sn(bits) == sn { count } else { next.nearest(sn, bits) };
                let mut copy = Packet::copy(label, made);
                (copy.count, copy.original) = (Some(count), Some(slot));
                self.kernel.arrays().read(slot, &mut copy.bytes);
                copy
            })
        };
        let mut copies: Vec<_> = self
            .owning(bearer, bits, |list| self.listed(list).into_iter().filter_map(copy).collect());
        // Two CPUs can append in another order than they numbered, and a crash can append twice.
        copies.sort_by_key(|copy| copy.sn().map(|sn| sn.0.wrapping_sub(next.0) & bits.max()));
        copies.dedup_by_key(|copy| copy.sn());
        copies
    }

    /// Notes the NR-U sequence numbers in which some copies have been sent again.
    pub(super) fn renumber<'a>(&self, rule: &Rule, sent: impl Iterator<Item = (&'a Packet, u32)>) {
        self.owning(rule.bearer, rule.sn_bits, |_| {
            for (copy, number) in sent {
                let label = copy.original.map(|slot| self.kernel.arrays().label(slot));
                let is_same = |label: &&Label| {
                    (label.stage.get(), label.owner.get()) == (Stage::Retained, rule.bearer)
                        && copy.sn() == Some(Sn(label.number.get()))
                };
                label.filter(is_same).inspect(|label| label.key.set(number.into()));
            }
        });
    }

    /// Frees the newest copies of a bearer, as far as they have these SNs. Its downlink lanes are
    /// taken.
    pub(super) fn withdraw(&self, bearer: u32, sns: &[Sn]) {
        let list = &self.kernel.arrays().bearers[bearer].retained;
        self.changing(bearer, || {
            own(list);
            let mut slots = self.listed(list);
            for sn in sns.iter().rev() {
                let slot =
                    slots.pop_if(|slot| self.kernel.arrays().label(*slot).number.get() == sn.0);
                slot.and_then(|slot| self.kernel.free(slot));
            }
            let last =
                slots.last().inspect(|last| self.kernel.arrays().label(**last).next.store(0));
            list.tail.store(last.map_or(0, |slot| slot.link()));
            list.head.store(slots.first().map_or(0, |slot| slot.link()));
            list.length.store(slots.len() as u64);
        });
    }

    /// Frees all copies of a bearer whose lanes are taken, or gone.
    pub(crate) fn clear(&self, bearer: u32) {
        let list = &self.kernel.arrays().bearers[bearer].retained;
        if list.length.load() | list.acknowledged.load() != 0 {
            self.changing(bearer, || {
                for slot in self.listed(list) {
                    self.kernel.free(slot);
                }
                empty(list);
            });
        }
    }

    /// Clears up after a controller that died among a bearer's copies, and rebuilds the list from
    /// the labels.
    pub(super) fn mend(&self, lanes: &LaneTable) {
        let Some(bearer) =
            self.kernel.arrays().ledger().retaining.load().checked_sub(1).map(|index| index as u32)
        else {
            return;
        };
        // With these lanes taken, the kernel frees no slot at all.
        lanes.take_now(lanes.select(|_, rule: Rule| {
            rule.bearer == bearer || rule.has(Options::RETAIN | Options::F1U_IN)
        }));
        self.free_unpublished();
        self.recount_copies(bearer);
        let own = self.kernel.arrays().slots().filter(|(_, label)| {
            label.stage.get() == Stage::Retained && label.owner.get() == bearer
        });
        let mut slots: Vec<_> =
            own.map(|(slot, label)| ((label.time.get(), label.key.get()), slot)).collect();
        slots.sort_by_key(|(order, _)| *order);
        let list = &self.kernel.arrays().bearers[bearer].retained;
        self.changing(bearer, || {
            empty(list);
            for (_, slot) in slots {
                retain::append(&*self.kernel, list, slot);
            }
        });
    }

    /// Frees the cells that were taken for a copy that was never finished, or only half freed.
    /// What the kernel has taken is published by the end of the wait.
    fn free_unpublished(&self) {
        let mut strays =
            Vec::from_iter(self.kernel.arrays().cells.iter().map(|cells| cells.load()));
        self.kernel.wait_for(u64::MAX, &[]);
        for (slot, label) in self.kernel.arrays().slots() {
            strays[slot.block() as usize] &= !slot.bits(label.length.get().into());
        }
        for (cells, strays) in self.kernel.arrays().cells.iter().zip(strays) {
            cells.clear(strays & ALL_CELLS);
        }
    }

    /// Takes an early copy that was counted and never published off its gate.
    fn recount_copies(&self, bearer: u32) {
        let index = self.kernel.arrays().bearers[bearer].copies.get();
        let lane = &self.kernel.arrays().lanes[index];
        let is_own =
            |label: &Label| label.stage.get() != Stage::Retained && label.owner.get() == index;
        let published = self.kernel.arrays().slots().filter(|(_, label)| is_own(label)).count();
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
