//! The controller's use of the SDUs that the kernel retains for F1-U.

use baton_ebpf::count::{Sn, SnBits};
use baton_ebpf::maps::bearer::Retained;
use baton_ebpf::maps::pool::{Slot, Stage};
use baton_ebpf::maps::rule::Rule;
use baton_ebpf::pipeline::retain;

use super::packet::Body;
use super::{Datapath, Made, Packet};

impl Datapath {
    /// Changes a bearer's list. If the controller dies meanwhile, the next one rebuilds it.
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
            // The kernel owns the list only for as long as it takes to act on one packet.
            while list.length.set(Retained::OWNED) & Retained::OWNED != 0 {
                std::hint::spin_loop();
            }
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

    /// Rebuilds, from the labels, the list that an earlier controller died changing.
    pub(super) fn mend_retained(&mut self) {
        let Some(bearer) =
            self.arrays.ledger().retaining.load().checked_sub(1).map(|place| place as u32)
        else {
            return;
        };
        // A blank rule keeps even delivery status away. The plan puts the right one back.
        let lanes = || {
            self.arrays
                .lanes
                .iter()
                .filter(|lane| lane.key().is_used() && lane.rule.get().bearer == bearer)
        };
        lanes().for_each(|lane| lane.gate.close());
        self.host.wait_for(u64::MAX);
        lanes().for_each(|lane| lane.rule.set(Rule { bearer, ..Rule::default() }));
        self.host.wait_for(u64::MAX);
        let own = self.arrays.slots().filter(|(_, label)| {
            label.stage.get() == Stage::Retained && label.owner.get() == bearer
        });
        let mut slots: Vec<_> = own.map(|(slot, label)| (label.time.get(), slot)).collect();
        slots.sort_by_key(|(time, _)| *time);
        let list = &self.arrays.bearers[bearer].retained;
        self.retaining(bearer, || {
            empty(list);
            for (_, slot) in slots {
                retain::append(self, list, slot);
            }
        });
    }
}

fn empty(list: &Retained) {
    for word in [&list.head, &list.tail, &list.length, &list.acknowledged] {
        word.store(0);
    }
}
