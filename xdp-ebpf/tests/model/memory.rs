//! What one side writes, the other reads whole: a packet in a slot, and the rule of a lane.

use loom::sync::{Arc, Mutex};
use loom::thread;

use crate::always;
use crate::gate::Gate;
use crate::shared::{Bytes, Published, Record, Shared, Word};

/// A pool of one slot.
#[derive(Default)]
struct Pool {
    taken: Word,
    published: Shared<bool>,
    number: Shared<u8>,
    data: Bytes<2>,
}

impl Pool {
    /// Holds a packet whose every octet is its number, if the slot is free.
    fn hold(&self, number: u8) {
        if self.taken.replace(0, 1) {
            self.number.set(number);
            self.data.fill::<16>(0, 16, |room| {
                room.fill(number);
                Some(())
            });
            self.published.set(true);
        }
    }

    /// Takes the packet out, if there is one, and says whether it was whole.
    fn release(&self, frees_early: bool) -> bool {
        if !self.published.get() {
            return true;
        }
        self.published.set(false);
        if frees_early {
            self.taken.clear(1);
        }
        let (number, mut packet) = (self.number.get(), [[0; 8]; 2]);
        self.data.read(0, &mut packet);
        self.taken.clear(1);
        number != 0 && packet == [[number; 8]; 2]
    }
}

fn slot_reuse(frees_early: bool) -> bool {
    let pool = Arc::new(Pool::default());
    let kernel = pool.clone();
    let cpu = thread::spawn(move || (1..=2).for_each(|number| kernel.hold(number)));
    let whole = pool.release(frees_early) & pool.release(frees_early);
    cpu.join().unwrap();
    whole
}

#[derive(Clone, Copy)]
struct Rule([u64; 2]);

// SAFETY: it is nothing but words.
unsafe impl Record for Rule {}

#[derive(Default)]
struct Lane {
    gate: Gate,
    rule: Published<Rule, 2>,
    softirq: Mutex<()>,
}

fn rule_change(takes_the_lane: bool) -> bool {
    let lane = Arc::new(Lane::default());
    let kernel = lane.clone();
    let cpu = thread::spawn(move || {
        let _softirq = kernel.softirq.lock().unwrap();
        kernel.gate.enter(1).then(|| kernel.rule.view().0)
    });
    lane.gate.close();
    if takes_the_lane && lane.gate.take_cpus() != 0 {
        drop(lane.softirq.lock());
    }
    lane.rule.set(Rule([7, 7]));
    lane.gate.open();
    cpu.join().unwrap().is_none_or(|[first, second]| first == second)
}

#[test]
fn a_held_packet_is_read_whole_although_its_slot_is_used_again() {
    assert!(always(|| slot_reuse(false)));
    assert!(!always(|| slot_reuse(true)), "the model finds a slot that is freed too early");
}

#[test]
fn the_kernel_never_sees_half_of_a_rule() {
    assert!(always(|| rule_change(true)));
    assert!(!always(|| rule_change(false)), "the model finds a lane that was not taken");
}
