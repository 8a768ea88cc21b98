//! The monotonic clock, and waits that are polled by it.

use std::time::Duration;

use baton_handover::Time;
use nix::time::{ClockId, clock_gettime};

/// The shortest and the longest pause between two looks at something that the kernel is doing.
const PAUSES: (Time, Time) = (20_000, 2_000_000);

/// Monotonic nanoseconds, on the clock that the XDP program reads.
pub(crate) fn now() -> Time {
    let now = clock_gettime(ClockId::CLOCK_MONOTONIC).expect("Linux has a monotonic clock");
    Duration::from(now).as_nanos() as Time
}

/// The kernel has yet to finish something. Nobody is told when it has, so the caller asks again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Busy {
    /// When to ask again.
    pub(crate) until: Time,
}

impl Busy {
    /// A pause that grows with the time that has been waited.
    pub(crate) fn since(since: Time, now: Time) -> Self {
        Self { until: now + (now.saturating_sub(since) / 4).clamp(PAUSES.0, PAUSES.1) }
    }

    /// Lets this thread sleep through the pause.
    pub(crate) fn sleep(self) {
        std::thread::sleep(Duration::from_nanos(self.until.saturating_sub(now())));
    }
}

/// A bound on a wait that is polled. A long gap between two looks counts only in part, since the
/// whole machine may have stood still, and with it what is waited for.
#[derive(Clone, Copy, Debug)]
pub(super) struct Patience {
    left: Time,
    looked: Time,
}

impl Patience {
    /// The most that one gap counts for.
    pub(super) const GAP: Time = 5 * PAUSES.1;

    pub(super) fn new(length: Time, now: Time) -> Self {
        Self { left: length, looked: now }
    }

    /// Takes one more look, and says whether the wait has been long enough.
    pub(super) fn is_over(&mut self, now: Time) -> bool {
        let gap = now.saturating_sub(std::mem::replace(&mut self.looked, now));
        self.left = self.left.saturating_sub(gap.min(Self::GAP));
        self.left == 0
    }
}
