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
pub struct Barrier {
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
    pub fn new() -> Self {
        let softirqs_run_to_the_end =
            uname().is_ok_and(|name| !name.version().to_string_lossy().contains("PREEMPT_RT"));
        Self {
            possible: cpu_list("possible").filter(|_| softirqs_run_to_the_end),
            isolated: cpu_list("isolated").unwrap_or_default(),
        }
    }

    /// Returns once every softirq has finished that was in progress on a CPU whose number, modulo
    /// 64, is a bit of `cpus`. Later runs see everything that was written before the call.
    pub fn wait(&self, cpus: u64) -> io::Result<()> {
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
fn move_to(cpu: usize) -> nix::Result<()> {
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
