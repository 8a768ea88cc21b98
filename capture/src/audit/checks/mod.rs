//! The rules that a handover is judged by. Each passes only on evidence.

mod delivery;
mod downlink;
mod endpoints;
mod forwarding;
mod ledger;
mod paths;
mod signalling;
mod unconfirmed;
mod uplink;

use std::time::Duration;

pub(super) use self::ledger::Lost;
pub(super) use self::signalling::stray;
use super::calls::CallFlow;
use super::legs::{Leg, Legs};
use super::report::{Check, Direction, Finding, Path};
use super::time::Window;
use super::traffic::Settled;
use crate::At;

/// An expected message or packet is missing if the capture goes on this long without it.
const OVERDUE_AFTER: Duration = Duration::from_millis(500);

const ABANDONED: &str = "the handover was not carried out";

/// What the checks of one handover look at.
pub(super) struct Evidence<'a> {
    pub call: &'a CallFlow<'a>,
    pub legs: &'a Legs<'a>,
    pub traffic: &'a Settled<'a>,
    /// The time in which every file that shows the handover was being captured.
    pub sight: Window,
}

impl<'a> Evidence<'a> {
    /// One finding for each [`Check`], and the packets that were lost.
    pub(super) fn judge(&self) -> (Vec<Finding>, Vec<Lost>) {
        let ledger = self.ledger();
        let findings = vec![
            self.preparation(),
            self.status_transfer(),
            self.forwarded_sns(),
            self.flow_split(),
            self.end_marker(),
            self.data_after_marker(),
            ledger.loss(),
            ledger.duplicates(),
            ledger.reordering(),
            self.addressee(),
            self.error_indications(),
            self.forwarding_endpoints(),
            self.relay(),
            self.path_switch(),
        ];
        (findings, ledger.into_lost())
    }

    fn fault(&self, check: Check, detail: impl Into<String>) -> Finding {
        Finding::fault(check, self.call.protocol, detail.into())
    }

    fn goes_on_after(&self, at: At) -> bool {
        self.sight.to.since(at) >= OVERDUE_AFTER
    }

    /// The signalled downlink forwarding tunnels, with all their hops.
    fn agreed(&self) -> impl Iterator<Item = &'a Leg<'a>> + use<'a> {
        let legs = self.legs.iter();
        legs.filter(|leg| leg.forwards() && leg.direction == Direction::Dl && leg.purpose.is_some())
    }

    /// Whether the capture would show the packets of a forwarding leg: it has some, or others
    /// between the same two nodes.
    fn is_in_sight(&self, leg: &Leg<'_>) -> bool {
        let address = leg.id.address;
        let busy = || self.legs.iter().filter(|other| !other.is_empty());
        if leg.path == Path::Relay {
            return busy().any(|other| {
                other.id.address == address && other.path != Path::Forwarding
                    || other.path == Path::ToCore
                        && other.tunnel.is_some_and(|t| t.sender == Some(address))
            });
        }
        let is_source =
            |sender| busy().any(|old| old.path == Path::OldCore && Some(old.id.address) == sender);
        let during = Window { from: self.call.start(), to: self.call.end() };
        !leg.is_empty()
            || self
                .traffic
                .to_address(address)
                .any(|(_, tunnel)| is_source(tunnel.sender) && Settled::is_busy(tunnel, during))
    }

    fn describe(&self, leg: &Leg<'_>) -> String {
        match leg.purpose {
            Some(purpose) => format!("{} ({})", leg.id, self.call.name(purpose)),
            None => leg.id.to_string(),
        }
    }
}
