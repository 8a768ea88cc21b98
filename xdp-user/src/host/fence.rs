//! Learning that the frames which XDP has redirected have left.
//!
//! The kernel reports no completion for them, so a fence has three stages:
//!
//! 1. The [`Barrier`]: the softirqs have ended, and so the drivers have the frames.
//! 2. On a veth, a probe follows them through the ring of each CPU, and does have a completion.
//!    A CPU that is busy is waited for too, since the thread that polls its ring may be stuck there.
//! 3. The guard time, for the queues that a probe cannot reach.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use baton_handover::Time;
use parking_lot::Mutex;

use super::barrier::{Barrier, Crossing};
use super::clock::{self, Busy, Patience};
use super::transmit::{Flight, LONGEST_FLIGHT};
use super::worker::{Ticket, Worker};

/// The EtherType that IEEE 802 sets aside for local experiments.
const PROBE_TYPE: [u8; 2] = [0x88, 0xb5];
/// With more threads for probes than this, they are dismissed. Most are then for devices long gone.
const PROBERS: usize = 256;

/// A wait for what XDP has sent.
pub(crate) trait Fence: Send {
    /// Succeeds once the wait is over.
    fn passed(&mut self, now: Time) -> Result<(), Busy>;
}

/// A veth that XDP sends into.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Veth {
    pub(crate) index: u32,
    pub(crate) mac: [u8; 6],
}

/// What all fences share.
pub(crate) struct Fences {
    barrier: Barrier,
    probers: Mutex<HashMap<(usize, Veth), Worker>>,
    guard: Time,
}

impl Fences {
    /// `guard` is the guard time.
    pub(crate) fn new(guard: Time) -> io::Result<Arc<Self>> {
        Ok(Arc::new(Self { barrier: Barrier::new()?, probers: Mutex::default(), guard }))
    }

    /// Begins a wait for what these CPUs have sent. `veths` are those among the devices that they
    /// can have sent to, and `None` says that there is no such device at all.
    pub(crate) fn begin(self: &Arc<Self>, cpus: u64, veths: Option<Vec<Veth>>) -> Box<dyn Fence> {
        let stage = Stage::Softirqs(self.barrier.begin(cpus, clock::now()));
        Box::new(Raised { fences: self.clone(), veths, stage })
    }

    fn probe(&self, cpu: usize, veth: Veth) -> Option<Ticket> {
        let mut probers = self.probers.lock();
        if !probers.contains_key(&(cpu, veth)) {
            if probers.len() >= PROBERS {
                probers.clear();
            }
            let mut flight = None;
            let job = move || {
                flight = flight.take().or_else(|| Flight::open().ok());
                flight.iter_mut().for_each(|flight| send_probe(flight, veth));
            };
            probers.insert((cpu, veth), Worker::spawn_on(cpu, "probe", job).ok()?);
        }
        probers.get(&(cpu, veth)).map(Worker::ask)
    }
}

/// Sends a frame from a veth's address to the same, which its far end discards, and waits for that.
fn send_probe(flight: &mut Flight<()>, Veth { index, mac }: Veth) {
    let (probe, began) = ([&mac[..], &mac, &PROBE_TYPE, &[0; 46]].concat(), clock::now());
    let mut patience = Patience::new(LONGEST_FLIGHT, began);
    let drain = |flight: &mut Flight<()>| {
        while let Err(busy) = flight.departed((), clock::now()) {
            busy.sleep();
        }
    };
    drain(flight);
    while flight.send(index, (), &[[&probe, &[]]]).is_ok_and(|sent| sent == 0)
        && !patience.is_over(clock::now())
    {
        Busy::since(began, clock::now()).sleep();
    }
    drain(flight);
}

enum Stage {
    Softirqs(Crossing),
    Probes { since: Time, patience: Patience, tickets: Vec<Ticket> },
    Guard { until: Time },
}

struct Raised {
    fences: Arc<Fences>,
    veths: Option<Vec<Veth>>,
    stage: Stage,
}

impl Fence for Raised {
    fn passed(&mut self, now: Time) -> Result<(), Busy> {
        loop {
            self.stage = match &mut self.stage {
                Stage::Softirqs(crossing) => {
                    let cpus = self.fences.barrier.poll(crossing, now)?;
                    let Some(veths) = &self.veths else { return Ok(()) };
                    let rings = cpus.iter().flat_map(|cpu| veths.iter().map(|veth| (*cpu, *veth)));
                    let tickets = rings.filter_map(|(cpu, veth)| self.fences.probe(cpu, veth));
                    let patience = Patience::new(LONGEST_FLIGHT, now);
                    Stage::Probes { since: now, patience, tickets: tickets.collect() }
                }
                Stage::Probes { since, patience, tickets } => {
                    if tickets.iter().any(Ticket::is_expected) && !patience.is_over(now) {
                        return Err(Busy::since(*since, now));
                    }
                    tickets.iter().for_each(Ticket::give_up);
                    // This thread may have been off its CPU since `now` was read.
                    Stage::Guard { until: clock::now() + self.fences.guard }
                }
                &mut Stage::Guard { until } => {
                    return if now < until { Err(Busy { until }) } else { Ok(()) };
                }
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
    use std::thread;
    use std::time::{Duration, Instant};

    use super::*;
    use crate::host::scheduling::{Priority, move_to, raise_priority};
    use crate::host::testing::*;

    /// Far enough ahead that the guard time is over. Patience lasts while the time stays at this.
    const LATER: Time = Time::MAX / 2;

    #[test]
    fn the_ring_of_a_busy_cpu_is_waited_for_but_only_once() {
        isolated(|| {
            veth("out", "in");
            let out = Veth { index: interface("out").index, mac: [2; 6] };
            let (fences, there) = (Fences::new(0).unwrap(), stay_and_find_another_cpu());
            let begin = || fences.begin(1 << (there % 64), Some(vec![out]));
            let (is_busy, start) = (AtomicBool::new(false), Instant::now());
            thread::scope(|scope| {
                scope.spawn(|| {
                    assert!(move_to(there).is_ok() && raise_priority(Priority::Sender));
                    is_busy.store(true, SeqCst);
                    while is_busy.load(SeqCst) && start.elapsed() < Duration::from_secs(20) {
                        std::hint::spin_loop();
                    }
                });
                eventually("the CPU is busy", || is_busy.load(SeqCst));
                let (mut first, mut now) = (begin(), LATER);
                eventually("the probe is given up", || {
                    now += Patience::GAP;
                    first.passed(now).is_ok()
                });
                let mut second = begin();
                eventually("the next is not waited for", || second.passed(LATER).is_ok());
                is_busy.store(false, SeqCst);
                assert!(now - LATER >= LONGEST_FLIGHT, "the first probe was not waited for");
            });
        });
    }
}
