//! Warning of redirects that the kernel has lost.

use baton_handover::Time;
use tracing::warn;

/// For how long a loss is warned of, from when it is first noticed.
const REMEMBERED: Time = 60_000_000_000;

/// Follows the count of failed redirects.
pub(super) struct Losses {
    total: u64,
    /// The total before the present run of losses, and when the last of them was noticed.
    run: Option<(u64, Time)>,
}

impl Losses {
    /// Starts from the count that an earlier controller has left.
    pub(super) fn new(total: u64) -> Self {
        Self { total, run: None }
    }

    /// The warning that this count calls for, if any.
    pub(super) fn warning(&mut self, total: u64, now: Time) -> Option<String> {
        let earlier = self.run.filter(|(_, last)| now < last + REMEMBERED);
        let before = std::mem::replace(&mut self.total, total);
        self.run = match earlier {
            _ if total == before => earlier,
            _ => Some((earlier.map_or(before, |(start, _)| start), now)),
        };
        let warning = format!(
            "the kernel has lost {} packets after their redirect: the device's queue was full, or \
             it is down, or its far end has too small an MTU; `baton doctor` looks for the cause",
            total.saturating_sub(self.run?.0)
        );
        if earlier.is_none() {
            warn!("{warning}");
        }
        Some(warning)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_of_losses_is_warned_of_until_a_minute_after_its_last() {
        let mut losses = Losses::new(5);
        assert_eq!(losses.warning(5, 0), None);
        assert!(losses.warning(7, 1).unwrap().contains("lost 2 "));
        assert!(losses.warning(8, REMEMBERED).unwrap().contains("lost 3 "));
        assert!(losses.warning(8, 2 * REMEMBERED - 1).is_some());
        assert_eq!(losses.warning(8, 2 * REMEMBERED), None);
    }
}
