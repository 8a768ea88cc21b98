//! Learning that the XDP runs which were under way on other CPUs have finished.
//!
//! A driver runs XDP and flushes its redirects with preemption off. So once a thread has run on a
//! CPU, whatever was in progress there before is over. Such a visit takes microseconds. An RCU
//! grace period gives the same promise for all CPUs, takes milliseconds, and needs none of them.

use std::collections::HashMap;
use std::io;
use std::sync::atomic::{Ordering, fence};

use baton_handover::Time;
use nix::sched::sched_getcpu;
use parking_lot::Mutex;

use super::clock::Busy;
use super::packet_socket::PacketSocket;
use super::preemption;
use super::scheduling::cpu_list;
use super::worker::{Ticket, Worker};

/// How long a visit may take before a grace period is begun beside it.
const LONGEST_VISIT: Time = 1_000_000;

/// The threads that visit CPUs, and the one that waits for grace periods.
pub(super) struct Barrier {
    /// Every CPU that can ever be online.
    possible: Vec<usize>,
    /// Those that were online at the last look.
    online: Mutex<Vec<usize>>,
    /// CPUs set aside for real-time work, which must not be disturbed.
    isolated: Vec<usize>,
    /// False where softirqs can be preempted, or the CPUs are not known.
    visits_prove: bool,
    visitors: Mutex<HashMap<usize, Worker>>,
    grace: Worker,
}

/// One wait for softirqs.
pub(super) struct Crossing {
    began: Time,
    /// The CPUs that are visited, each with its ticket unless the wait began there.
    visits: Vec<(usize, Option<Ticket>)>,
    /// Whether those visits are all that it takes.
    visits_suffice: bool,
    grace: Option<Ticket>,
}

impl Barrier {
    /// Learns the host's CPUs and preemption model.
    pub(super) fn new() -> io::Result<Self> {
        let possible = cpu_list("possible");
        Ok(Self {
            visits_prove: possible.is_some() && !preemption::is_real_time(),
            possible: possible.unwrap_or_default(),
            online: Mutex::default(),
            isolated: cpu_list("isolated").unwrap_or_default(),
            visitors: Mutex::default(),
            grace: Worker::spawn("grace".into(), grace_period)?,
        })
    }

    /// Begins to wait for the softirqs in progress on each CPU whose number, modulo 64, is a bit
    /// of `cpus`. Later runs see everything that was written before the call.
    pub(super) fn begin(&self, cpus: u64, now: Time) -> Crossing {
        fence(Ordering::SeqCst);
        let (here, mut visits_suffice) = (sched_getcpu().ok(), self.visits_prove);
        let mut visits = Vec::new();
        for cpu in self.online_among(cpus) {
            match Some(cpu) == here {
                true => visits.push((cpu, None)),
                false => match self.visit(cpu) {
                    Some(ticket) => visits.push((cpu, Some(ticket))),
                    None => visits_suffice = false,
                },
            }
        }
        let grace = (!visits_suffice).then(|| self.grace.ask());
        Crossing { began: now, visits, visits_suffice, grace }
    }

    fn online_among(&self, cpus: u64) -> Vec<usize> {
        let mut among = self.possible.clone();
        among.retain(|cpu| cpus >> (cpu % 64) & 1 != 0);
        let mut online = self.online.lock();
        if among.iter().any(|cpu| !online.contains(cpu)) {
            *online = cpu_list("online").unwrap_or_else(|| self.possible.clone());
            among.retain(|cpu| online.contains(cpu));
        }
        among
    }

    fn visit(&self, cpu: usize) -> Option<Ticket> {
        let mut visitors = self.visitors.lock();
        if !visitors.contains_key(&cpu) && !self.isolated.contains(&cpu) {
            visitors.insert(cpu, Worker::spawn_on(cpu, "visit", || ()).ok()?);
        }
        visitors.get(&cpu).map(Worker::ask)
    }

    /// Once the softirqs are over, gives the CPUs that may be visited, though some visits may be late.
    pub(super) fn poll(&self, crossing: &mut Crossing, now: Time) -> Result<Vec<usize>, Busy> {
        let Crossing { began, visits, visits_suffice, grace } = crossing;
        let are_done = visits.iter().flat_map(|(_, ticket)| ticket).all(Ticket::is_done);
        if *visits_suffice && are_done || grace.as_ref().is_some_and(Ticket::is_done) {
            return Ok(visits.iter().map(|(cpu, _)| *cpu).collect());
        }
        if now >= *began + LONGEST_VISIT {
            grace.get_or_insert_with(|| self.grace.ask());
        }
        Err(Busy::since(*began, now))
    }
}

/// Waits for an RCU grace period, which outlasts every softirq in progress.
fn grace_period() -> bool {
    // SAFETY: the call takes no pointer.
    let refused = unsafe { libc::syscall(libc::SYS_membarrier, libc::MEMBARRIER_CMD_GLOBAL, 0, 0) };
    // A kernel with `nohz_full` CPUs has no such command. Closing a packet socket waits likewise.
    while refused != 0 && PacketSocket::open().is_err() {
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    true
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;
    use std::thread;

    use super::*;
    use crate::host::clock;
    use crate::host::packet_socket::PacketSocket;
    use crate::host::scheduling::move_to;
    use crate::host::testing::*;

    /// Catches XDP in the middle of a run on another CPU, and expects that run to be over after `wait`.
    fn outlasts_a_run(wait: impl Fn(u64) + Send) {
        isolated(move || {
            veth("out", "in");
            let read = run_slowly_on("in");
            let there = stay_and_find_another_cpu();
            let (done, out) = (AtomicBool::new(false), interface("out").index);
            thread::scope(|scope| {
                scope.spawn(|| {
                    move_to(there).unwrap();
                    let socket = PacketSocket::open().unwrap();
                    for _ in (0..100_000).take_while(|_| !done.load(Ordering::Relaxed)) {
                        socket.send(out, &[[&[2; 60], &[]]]).unwrap();
                    }
                });
                let outlasted = (0..20).all(|_| {
                    let mut during = 0;
                    eventually("a run is under way", || {
                        during = read();
                        during % 2 == 1
                    });
                    wait(1 << (there % 64));
                    read() > during
                });
                done.store(true, Ordering::Relaxed);
                assert!(outlasted);
            });
        });
    }

    fn cross(barrier: &Barrier, cpus: u64) {
        let mut crossing = barrier.begin(cpus, clock::now());
        // A sleep would outlast the run by itself.
        while barrier.poll(&mut crossing, clock::now()).is_err() {
            thread::yield_now();
        }
    }

    #[test]
    fn a_visit_outlasts_a_run() {
        let barrier = Barrier::new().unwrap();
        outlasts_a_run(|cpus| cross(&barrier, cpus));
    }

    #[test]
    fn both_grace_periods_outlast_a_run() {
        let barrier = Barrier::new().unwrap();
        let isolated = Barrier { isolated: barrier.possible.clone(), ..barrier };
        outlasts_a_run(|cpus| cross(&isolated, cpus));
        outlasts_a_run(|_| drop(PacketSocket::open().unwrap()));
    }
}
