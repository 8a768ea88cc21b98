//! What all checks have to go on.

use std::time::Duration;

use crate::At;
use crate::audit::calls::{Assignments, CallFlow};
use crate::audit::legs::{Leg, Legs};
use crate::audit::report::{Check, Direction, Finding};
use crate::audit::sights::{Sights, Timing};
use crate::audit::time::Window;
use crate::audit::traffic::Settled;

/// An expected message or packet is missing if the capture goes on this long without it.
pub(super) const OVERDUE_AFTER: Duration = Duration::from_millis(500);

pub(super) const ABANDONED: &str = "the handover was not carried out";

/// What the checks of one handover look at.
pub(crate) struct Evidence<'a> {
    pub call: &'a CallFlow<'a>,
    pub legs: &'a Legs<'a>,
    pub traffic: &'a Settled<'a>,
    pub assignments: &'a Assignments,
    pub sights: &'a Sights,
    /// The time in which every file that shows the handover was being captured.
    pub sight: Window,
    pub timing: Timing,
}

impl<'a> Evidence<'a> {
    pub(super) fn fault(&self, check: Check, detail: impl Into<String>) -> Finding {
        Finding::fault(check, self.call.protocol, detail.into())
    }

    pub(super) fn goes_on_after(&self, at: At) -> bool {
        self.sight.to.since(at) >= OVERDUE_AFTER
    }

    /// The signalled downlink forwarding tunnels, with all their hops.
    pub(super) fn agreed(&self) -> impl Iterator<Item = &'a Leg<'a>> + use<'a> {
        let legs = self.legs.iter();
        legs.filter(|leg| leg.forwards() && leg.direction == Direction::Dl && leg.purpose.is_some())
    }

    pub(super) fn describe(&self, leg: &Leg<'_>) -> String {
        match leg.purpose {
            Some(purpose) => format!("{} ({})", leg.id, self.call.name(purpose)),
            None => leg.id.to_string(),
        }
    }
}
