//! The host's CPUs, and where and how urgently a thread runs.

use std::fs;
use std::ops::RangeInclusive;

use nix::sched::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use nix::unistd::Pid;

const THIS_THREAD: Pid = Pid::from_raw(0);

/// Real-time priorities. They come before all ordinary work, and after a DU's.
#[derive(Clone, Copy)]
pub(super) enum Priority {
    Worker = 1,
    /// A pinned thread pushes one of the same priority off its CPU, so this is above a worker's.
    Sender = 2,
}

/// Makes this thread real-time. False without CAP_SYS_NICE, or if the operator has chosen another
/// policy.
pub(super) fn raise_priority(priority: Priority) -> bool {
    // SAFETY: the call takes no pointer.
    let is_ordinary = unsafe { libc::sched_getscheduler(0) } == libc::SCHED_OTHER;
    is_ordinary && set_policy(libc::SCHED_FIFO, priority as i32)
}

fn set_policy(policy: i32, sched_priority: i32) -> bool {
    // SAFETY: the parameters outlive the call, which only reads them.
    unsafe { libc::sched_setscheduler(0, policy, &libc::sched_param { sched_priority }) == 0 }
}

/// The kernel returns from this only when the thread is running on `cpu`.
pub(super) fn move_to(cpu: usize) -> nix::Result<()> {
    let mut only = CpuSet::new();
    only.set(cpu)?;
    sched_setaffinity(THIS_THREAD, &only)
}

/// Keeps this thread on its CPU until dropped.
///
/// Real-time priority does that, and still lets the thread move away from a more urgent one. A
/// pinned thread has to wait for such a one, so pinning is the second choice.
pub(super) enum Stay {
    ByPriority,
    /// With the CPUs that the thread was allowed before.
    ByAffinity(Option<CpuSet>),
}

impl Stay {
    pub(super) fn here() -> Self {
        if raise_priority(Priority::Sender) {
            return Self::ByPriority;
        }
        let allowed = sched_getaffinity(THIS_THREAD).ok();
        Self::ByAffinity(allowed.filter(|_| sched_getcpu().and_then(move_to).is_ok()))
    }
}

impl Drop for Stay {
    fn drop(&mut self) {
        match self {
            // Giving up priority is always allowed, and restores the thread's nice value.
            Self::ByPriority => _ = set_policy(libc::SCHED_OTHER, 0),
            Self::ByAffinity(Some(allowed)) => _ = sched_setaffinity(THIS_THREAD, allowed),
            Self::ByAffinity(None) => {}
        }
    }
}

/// One of the kernel's lists of CPUs, such as `online`.
pub(super) fn cpu_list(name: &str) -> Option<Vec<usize>> {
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
    use super::*;

    #[test]
    fn a_stay_leaves_the_thread_as_it_was() {
        let before = sched_getaffinity(THIS_THREAD);
        let (outer, inner) = (Stay::here(), Stay::here());
        assert!(matches!((&outer, &inner), (Stay::ByPriority, Stay::ByAffinity(Some(_)))));
        drop((inner, outer));
        assert_eq!(sched_getaffinity(THIS_THREAD), before);
        assert!(matches!(Stay::here(), Stay::ByPriority), "the thread is still real-time");
    }

    #[test]
    fn reads_cpu_lists() {
        assert_eq!(parse_cpu_list("0-2,8,64-65\n"), Some(vec![0, 1, 2, 8, 64, 65]));
        assert_eq!(parse_cpu_list("\n"), Some(vec![]));
        assert_eq!(parse_cpu_list("(null)\n"), None);
    }
}
