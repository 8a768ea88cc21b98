//! The rules that a handover is judged by. Each passes only on evidence.

mod delivery;
mod downlink;
mod endpoints;
mod evidence;
mod forwarding;
mod ledger;
mod paths;
mod relay;
mod sight;
mod signalling;
mod unconfirmed;
mod uplink;

pub(super) use self::evidence::Evidence;
pub(super) use self::ledger::Lost;
pub(super) use self::signalling::stray;
use super::report::{Check, Finding, Verdict};
use super::sights::Timing;

impl Evidence<'_> {
    /// One finding for each [`Check`](super::Check), and the packets that were lost.
    pub(super) fn judge(&self) -> (Vec<Finding>, Vec<Lost>) {
        let ledger = self.ledger();
        let mut findings = vec![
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
        if self.timing == Timing::Unknown {
            findings.iter_mut().for_each(withhold_if_timed);
            return (findings, Vec::new());
        }
        (findings, ledger.into_lost())
    }
}

/// Takes back a verdict that rests on when packets came.
fn withhold_if_timed(finding: &mut Finding) {
    let is_timed = matches!(
        finding.check,
        Check::EndMarker
            | Check::DataAfterEndMarker
            | Check::Loss
            | Check::Duplicates
            | Check::Reordering
            | Check::Relay
            | Check::PathSwitch
    );
    if is_timed && finding.verdict != Verdict::NotApplicable {
        let detail = "the clocks of the GTP-U are not known well enough";
        *finding = Finding::new(finding.check, Verdict::NotObserved, detail);
    }
}
