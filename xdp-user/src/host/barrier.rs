//! Waiting until the XDP runs that are under way on other CPUs have finished.
//!
//! A driver runs XDP and flushes its redirects with preemption off. So once this thread has run on
//! a CPU, whatever was in progress there before is over. Visiting a CPU takes microseconds, where
//! an RCU grace period, which gives the same promise for all CPUs, takes milliseconds.

use std::ops::RangeInclusive;
use std::sync::atomic::{Ordering, fence};
use std::{fs, io};

use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use nix::sys::utsname::uname;
use nix::unistd::Pid;

use super::transmit::packet_socket;

const THIS_THREAD: Pid = Pid::from_raw(0);

/// Waits for softirqs on chosen CPUs.
#[derive(Debug)]
pub(crate) struct Barrier {
    /// Every CPU that can ever be online; `None` where a visit would prove nothing.
    possible: Option<Vec<usize>>,
    /// CPUs set aside for real-time work, which must not be disturbed and might never yield.
    isolated: Vec<usize>,
}

impl Default for Barrier {
    fn default() -> Self {
        Self::new()
    }
}

impl Barrier {
    /// Learns the host's CPUs and preemption model.
    pub(crate) fn new() -> Self {
        let softirqs_run_to_the_end =
            uname().is_ok_and(|name| !name.version().to_string_lossy().contains("PREEMPT_RT"));
        Self {
            possible: cpu_list("possible").filter(|_| softirqs_run_to_the_end),
            isolated: cpu_list("isolated").unwrap_or_default(),
        }
    }

    /// Returns once every softirq has finished that was in progress on a CPU whose number, modulo
    /// 64, is a bit of `cpus`. Later runs see everything that was written before the call.
    pub(crate) fn wait(&self, cpus: u64) -> io::Result<()> {
        fence(Ordering::SeqCst);
        if cpus == 0 || self.visit(cpus)? { Ok(()) } else { grace_period() }
    }

    /// Runs on each of the CPUs; false if that cannot be done.
    fn visit(&self, cpus: u64) -> io::Result<bool> {
        let Some(possible) = &self.possible else { return Ok(false) };
        let here = sched_getcpu()?;
        let mut others =
            possible.iter().copied().filter(|&cpu| cpu != here && (cpus >> (cpu % 64)) & 1 == 1);
        if others.clone().next().is_none() {
            return Ok(true);
        }
        if others.clone().any(|cpu| self.isolated.contains(&cpu)) {
            return Ok(false);
        }
        let Ok(allowed) = sched_getaffinity(THIS_THREAD) else { return Ok(false) };
        let _urgent = Urgency::claim();
        let visited = others.all(|cpu| move_to(cpu).is_ok() || is_offline(cpu));
        sched_setaffinity(THIS_THREAD, &allowed)?;
        Ok(visited)
    }
}

/// Real-time priority until dropped, so that a visit does not queue behind a CPU's ordinary work.
struct Urgency;

impl Urgency {
    /// `None` without CAP_SYS_NICE, or if the operator has chosen another policy.
    fn claim() -> Option<Self> {
        // SAFETY: the call takes no pointer.
        let ordinary = unsafe { libc::sched_getscheduler(0) } == libc::SCHED_OTHER;
        (ordinary && Self::schedule(libc::SCHED_FIFO, 1)).then(|| Self)
    }

    fn schedule(policy: i32, sched_priority: i32) -> bool {
        // SAFETY: the parameters outlive the call, which only reads them.
        unsafe { libc::sched_setscheduler(0, policy, &libc::sched_param { sched_priority }) == 0 }
    }
}

impl Drop for Urgency {
    fn drop(&mut self) {
        // Giving up priority is always allowed, and restores the thread's nice value.
        Self::schedule(libc::SCHED_OTHER, 0);
    }
}

/// The kernel returns from this only when the thread is running on `cpu`.
pub(super) fn move_to(cpu: usize) -> nix::Result<()> {
    let mut only = CpuSet::new();
    only.set(cpu)?;
    sched_setaffinity(THIS_THREAD, &only)
}

fn is_offline(cpu: usize) -> bool {
    cpu_list("online").is_some_and(|online| !online.contains(&cpu))
}

/// Waits for an RCU grace period, which outlasts every softirq in progress.
fn grace_period() -> io::Result<()> {
    // SAFETY: the call takes no pointer.
    if unsafe { libc::syscall(libc::SYS_membarrier, libc::MEMBARRIER_CMD_GLOBAL, 0, 0) } == 0 {
        return Ok(());
    }
    // A kernel with `nohz_full` CPUs has no such command. Closing a packet socket waits likewise.
    packet_socket().map(drop)
}

fn cpu_list(name: &str) -> Option<Vec<usize>> {
    parse_cpu_list(&fs::read_to_string(format!("/sys/devices/system/cpu/{name}")).ok()?)
}

/// Reads a list such as `0-3,8`.
fn parse_cpu_list(text: &str) -> Option<Vec<usize>> {
    let range = |item: &str| -> Option<RangeInclusive<usize>> {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        Some(first.parse().ok()?..=last.parse().ok()?)
    };
    let ranges = text.trim().split_terminator(',').map(range).collect::<Option<Vec<_>>>()?;
    Some(ranges.into_iter().flatten().collect())
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;
    use std::thread;

    use super::*;
    use crate::host::testing::*;
    use crate::host::transmit::Transmitter;

    /// Catches XDP in the middle of a run on another CPU, and expects that run to be over after `wait`.
    fn outlasts_a_run(wait: impl Fn(u64) + Send) {
        isolated(move || {
            veth("out", "in");
            let read = run_slowly_on("in");
            let allowed = sched_getaffinity(THIS_THREAD).unwrap();
            let here = stay_on_this_cpu();
            let there =
                (0..CpuSet::count()).find(|&cpu| cpu != here && allowed.is_set(cpu) == Ok(true));
            let there = there.expect("this test needs two CPUs");
            let (done, out) = (AtomicBool::new(false), interface("out").index);
            thread::scope(|scope| {
                scope.spawn(|| {
                    move_to(there).unwrap();
                    let mut transmitter = Transmitter::open().unwrap();
                    for _ in (0..100_000).take_while(|_| !done.load(Ordering::Relaxed)) {
                        transmitter.send(&[(out, &[2; 60], &[])]).unwrap();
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

    #[test]
    fn a_visit_outlasts_a_run_and_leaves_the_thread_as_it_was() {
        let barrier = Barrier::new();
        outlasts_a_run(|cpus| {
            let before = sched_getaffinity(THIS_THREAD);
            barrier.wait(cpus).unwrap();
            assert_eq!(sched_getaffinity(THIS_THREAD), before);
            assert!(Urgency::claim().is_some(), "the thread is still real-time");
        });
    }

    #[test]
    fn both_grace_periods_outlast_a_run() {
        let real_time = Barrier { possible: None, isolated: Vec::new() };
        outlasts_a_run(|cpus| real_time.wait(cpus).unwrap());
        outlasts_a_run(|_| drop(packet_socket().unwrap()));
    }

    #[test]
    fn reads_cpu_lists() {
        assert_eq!(parse_cpu_list("0-2,8,64-65\n"), Some(vec![0, 1, 2, 8, 64, 65]));
        assert_eq!(parse_cpu_list("\n"), Some(vec![]));
        assert_eq!(parse_cpu_list("(null)\n"), None);
    }
}
