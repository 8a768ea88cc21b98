//! The two races that matter, in every interleaving with up to three preemptions:
//! the freeze, and the reopening of a
//! gate. The gate is the real one, built here on loom's atomics.

#[path = "../src/maps/gate.rs"]
#[expect(dead_code, unreachable_pub, reason = "the model needs only a part of the file")]
mod gate;

use loom::sync::{Arc, Mutex};
use loom::thread;

use self::{gate::Gate, shared::Word};

/// A word as x86-64 treats it: loads acquire, and a locked instruction is a full fence.
mod shared {
    use loom::sync::atomic::{AtomicU64, Ordering::*, fence};

    #[derive(Debug, Default)]
    pub(crate) struct Word(AtomicU64);

    impl Word {
        pub(crate) const EPOCH: u64 = 1 << 63;

        pub(crate) fn load(&self) -> u64 {
            self.0.load(Acquire)
        }

        fn locked(&self, change: impl Fn(&AtomicU64) -> u64) -> u64 {
            let old = change(&self.0);
            fence(SeqCst);
            old
        }

        pub(crate) fn swap(&self, value: u64) -> u64 {
            self.locked(|word| word.swap(value, AcqRel))
        }

        pub(crate) fn add(&self, value: u64) -> u64 {
            self.locked(|word| word.fetch_add(value, AcqRel))
        }

        pub(crate) fn set(&self, bits: u64) -> u64 {
            self.locked(|word| word.fetch_or(bits, AcqRel))
        }

        pub(crate) fn clear(&self, bits: u64) -> u64 {
            self.locked(|word| word.fetch_and(!bits, AcqRel))
        }
    }
}

/// A packet: its CPU, and its place among that CPU's.
type Packet = (usize, u32);

#[derive(Default)]
struct Host {
    gate: Gate,
    next_count: Word,
    /// Held by a CPU from the start of a softirq until its redirects are flushed.
    softirqs: [Mutex<()>; 2],
    pool: Mutex<Vec<Packet>>,
    wire: Mutex<Vec<(Packet, u64)>>,
}

impl Host {
    /// One softirq, with one packet.
    fn receive(&self, packet: Packet) {
        let _softirq = self.softirqs[packet.0].lock().unwrap();
        if self.gate.enter(1 << packet.0) {
            let count = self.next_count.add(1);
            self.wire.lock().unwrap().push((packet, count));
        } else {
            self.gate.hold();
            self.pool.lock().unwrap().push(packet);
        }
    }

    fn take(&self, waits: bool) {
        self.gate.close();
        let cpus = self.gate.take_cpus();
        for (cpu, softirq) in self.softirqs.iter().enumerate() {
            if waits && cpus >> cpu & 1 != 0 {
                drop(softirq.lock());
            }
        }
    }

    fn release(&self) {
        self.take(true);
        let held = std::mem::take(&mut *self.pool.lock().unwrap());
        for packet in held {
            let count = self.next_count.add(1);
            self.wire.lock().unwrap().push((packet, count));
            self.gate.release();
        }
        self.gate.open();
    }
}

fn cpu(host: &Arc<Host>, cpu: usize, packets: std::ops::Range<u32>) -> thread::JoinHandle<()> {
    let host = host.clone();
    thread::spawn(move || packets.for_each(|number| host.receive((cpu, number))))
}

fn check(model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(model);
}

/// Whether the COUNT that a freeze reads was the first unused one, with all before it sent.
fn freeze_is_exact(waits: bool) -> bool {
    let host = Arc::new(Host::default());
    let cpus = [cpu(&host, 0, 0..2), cpu(&host, 1, 0..1)];
    host.take(waits);
    let (status, sent) = (host.next_count.load(), host.wire.lock().unwrap().len());
    cpus.into_iter().for_each(|cpu| cpu.join().unwrap());
    status == host.next_count.load() && sent as u64 == status
}

#[test]
fn no_count_is_given_or_sent_after_the_freeze() {
    check(|| assert!(freeze_is_exact(true)));
}

#[test]
fn the_model_finds_the_race_if_the_controller_does_not_wait() {
    static FOUND: std::sync::atomic::AtomicBool = std::sync::atomic::AtomicBool::new(false);
    check(|| _ = FOUND.fetch_or(!freeze_is_exact(false), std::sync::atomic::Ordering::Relaxed));
    assert!(FOUND.load(std::sync::atomic::Ordering::Relaxed));
}

#[test]
fn no_packet_overtakes_a_held_one_when_the_gate_reopens() {
    check(|| {
        let host = Arc::new(Host::default());
        host.gate.close();
        host.receive((0, 0));
        let cpus = [cpu(&host, 0, 1..3), cpu(&host, 1, 0..1)];
        host.release();
        cpus.into_iter().for_each(|cpu| cpu.join().unwrap());
        host.release();
        assert!(host.gate.is_open());
        let wire = host.wire.lock().unwrap();
        let of_first_cpu = Vec::from_iter(wire.iter().filter(|((cpu, _), _)| *cpu == 0));
        assert!(of_first_cpu.iter().map(|((_, number), _)| *number).eq(0..3), "{wire:?}");
        assert!(of_first_cpu.is_sorted_by_key(|(_, count)| count) && wire.len() == 4, "{wire:?}");
    });
}
