//! The two races that decide the order on the wire: the freeze, and the reopening of a gate.
//!
//! The device has a queue for XDP and one for the controller. Each is polled as late as can be:
//! when somebody waits for it, or else at the end, with XDP's first.

use loom::sync::{Arc, Mutex};
use loom::thread;

use crate::{always, gate::Gate, shared::Word};

/// A packet: its CPU, and its place among that CPU's.
type Packet = (usize, u32);

/// What stands for an End Marker.
const MARKER: Packet = (usize::MAX, 0);

/// Packets, each with its COUNT.
type Frames = Vec<(Packet, u64)>;

#[derive(Default)]
struct Device {
    kernel: Frames,
    controller: Frames,
    wire: Frames,
}

/// The waits of the controller. The model must fail without any one of them.
#[derive(Clone, Copy, PartialEq)]
enum Wait {
    Softirqs,
    KernelsQueue,
    OwnQueue,
}

#[derive(Default)]
struct Host {
    /// The wait that the controller leaves out.
    skipped: Option<Wait>,
    gate: Gate,
    next_count: Word,
    /// Held by a CPU from the start of a softirq until its redirects are flushed.
    softirqs: [Mutex<()>; 2],
    pool: Mutex<Vec<Packet>>,
    device: Mutex<Device>,
}

impl Host {
    fn new(skipped: Option<Wait>) -> Arc<Self> {
        Arc::new(Self { skipped, ..Self::default() })
    }

    /// One softirq, with one packet.
    fn receive(&self, packet: Packet) {
        let _softirq = self.softirqs[packet.0].lock().unwrap();
        if self.gate.enter(1 << packet.0) {
            let count = self.next_count.add(1);
            self.device.lock().unwrap().kernel.push((packet, count));
        } else {
            self.gate.hold();
            self.pool.lock().unwrap().push(packet);
        }
    }

    fn take(&self) {
        self.gate.close();
        let cpus = self.gate.take_cpus();
        for (cpu, softirq) in self.softirqs.iter().enumerate() {
            if self.skipped != Some(Wait::Softirqs) && cpus >> cpu & 1 != 0 {
                drop(softirq.lock());
            }
        }
        if self.skipped != Some(Wait::KernelsQueue) && cpus != 0 {
            let Device { kernel, wire, .. } = &mut *self.device.lock().unwrap();
            wire.append(kernel);
        }
    }

    /// Sends frames from the controller, and waits until they have left.
    fn send(&self, frames: Frames) {
        let Device { controller, wire, .. } = &mut *self.device.lock().unwrap();
        controller.extend(frames);
        if self.skipped != Some(Wait::OwnQueue) {
            wire.append(controller);
        }
    }

    fn release(&self) {
        self.take();
        let held = std::mem::take(&mut *self.pool.lock().unwrap());
        self.send(held.iter().map(|packet| (*packet, self.next_count.add(1))).collect());
        held.iter().for_each(|_| self.gate.release());
        self.gate.open();
    }

    /// What the far end has in the end.
    fn received(&self) -> Frames {
        let Device { kernel, controller, wire } = &*self.device.lock().unwrap();
        [&wire[..], kernel, controller].concat()
    }
}

fn cpu(host: &Arc<Host>, cpu: usize, packets: std::ops::Range<u32>) -> thread::JoinHandle<()> {
    let host = host.clone();
    thread::spawn(move || packets.for_each(|number| host.receive((cpu, number))))
}

/// Whether the COUNT that a freeze reads is the first unused one, and the End Marker comes last.
fn freeze(skipped: Option<Wait>) -> bool {
    let host = Host::new(skipped);
    let cpus = [cpu(&host, 0, 0..2), cpu(&host, 1, 0..1)];
    host.take();
    let status = host.next_count.load();
    host.send(vec![(MARKER, status)]);
    cpus.into_iter().for_each(|cpu| cpu.join().unwrap());
    let received = host.received();
    status == host.next_count.load() && received.get(status as usize) == Some(&(MARKER, status))
}

/// Whether a CPU's packets arrive in order, also of COUNT, while the gate closes and opens.
fn reopening(skipped: Option<Wait>) -> bool {
    let host = Host::new(skipped);
    host.receive((0, 0));
    host.gate.close();
    host.receive((0, 1));
    let cpus = [cpu(&host, 0, 2..4), cpu(&host, 1, 0..1)];
    host.release();
    cpus.into_iter().for_each(|cpu| cpu.join().unwrap());
    host.release();
    let received = host.received();
    assert!(host.gate.is_open() && received.len() == 5, "{received:?}");
    let of_first_cpu = Vec::from_iter(received.iter().filter(|((cpu, _), _)| *cpu == 0));
    of_first_cpu.iter().map(|((_, number), _)| *number).eq(0..4)
        && of_first_cpu.is_sorted_by_key(|(_, count)| count)
}

#[test]
fn no_count_is_given_after_the_freeze_and_nothing_follows_the_marker() {
    assert!(always(|| freeze(None)));
}

#[test]
fn no_packet_overtakes_a_held_one_when_the_gate_reopens() {
    assert!(always(|| reopening(None)));
}

#[test]
fn the_model_finds_a_race_if_any_wait_is_left_out() {
    assert!(!always(|| freeze(Some(Wait::Softirqs))));
    assert!(!always(|| freeze(Some(Wait::KernelsQueue))));
    assert!(!always(|| reopening(Some(Wait::KernelsQueue))));
    assert!(!always(|| reopening(Some(Wait::OwnQueue))));
}
