//! The check of the core as the relay of indirect forwarding.

use std::collections::HashMap;
use std::time::Duration;

use baton_signalling::Kind;

use super::evidence::{Evidence, OVERDUE_AFTER};
use crate::audit::legs::Leg;
use crate::audit::report::Verdict::{NotApplicable, NotObserved, Pass};
use crate::audit::report::{Check, Finding, Path, counted};
use crate::audit::traffic::Packet;

/// A relay that has had a whole tunnel, up to its End Marker, passes its first packet on by now.
const RELAY_DELAY: Duration = Duration::from_millis(50);

/// Reads what a relay must pass on with a packet.
type Field = fn(&Packet) -> Option<u32>;

impl Evidence<'_> {
    /// The first hop that leads to a later one.
    pub(super) fn first_hop(&self, last: &Leg<'_>) -> Option<&Leg<'_>> {
        let mut first_hops = self.legs.iter().filter(|leg| leg.path == Path::Forwarding);
        first_hops.find(|leg| leg.purpose.is_some() && leg.purpose == last.purpose)
    }

    /// Whether a first hop leads to a relay, or may.
    pub(super) fn is_relayed(&self, first: &Leg<'_>) -> bool {
        let call = self.call;
        let mut later = self.legs.iter().filter(|leg| leg.path == Path::Relay);
        call.protocol.via_core() && !call.is_e1() && !call.has(&[Kind::Acknowledge])
            || first.purpose.is_some() && later.any(|last| last.purpose == first.purpose)
    }

    /// Whether a later hop is known to have had none of the data on the first.
    pub(super) fn passes_nothing(&self, last: &Leg<'_>) -> bool {
        let Some(first) = self.first_hop(last).filter(|_| last.path == Path::Relay) else {
            return false;
        };
        let Some(packet) = first.data().next() else { return false };
        let fresh =
            self.legs.down(&[Path::NewCore]).into_iter().filter_map(|leg| leg.data().next_back());
        let is_overdue = last.marker().is_some()
            || self.goes_on_after(packet.at)
            || first.marker().is_some() && self.sight.to.since(packet.at) >= RELAY_DELAY
            || fresh.into_iter().any(|later| later.at.since(packet.at) >= OVERDUE_AFTER);
        !last.has_data()
            && !self.call.is_abandoned()
            && (self.is_refused(first) || self.is_in_sight(last) && is_overdue)
    }

    pub(super) fn relay(&self) -> Finding {
        let check = Check::Relay;
        let relays = Vec::from_iter(self.legs.iter().filter(|leg| leg.path == Path::Relay));
        let first_hops =
            Vec::from_iter(self.legs.iter().filter(|leg| leg.path == Path::Forwarding));
        if let Some(first) = relays
            .iter()
            .filter(|last| self.passes_nothing(last))
            .find_map(|last| self.first_hop(last))
        {
            if self.is_wrong(first) {
                return Finding::new(check, NotApplicable, "the forwarding endpoint is no relay's");
            }
            let packets = counted(first.data().count(), "packet");
            let detail =
                format!("the relay passed on none of the {packets} on {}", self.describe(first));
            return self.fault(check, detail).in_frames(first.data().map(|packet| packet.at.frame));
        }

        // Early forwarding may send a packet once without an SN and once with one.
        let mut entering = HashMap::<_, Vec<_>>::new();
        for packet in first_hops.iter().flat_map(|leg| leg.traceable()) {
            entering.entry(packet.digest).or_default().push(packet);
        }
        let passed = relays.iter().flat_map(|leg| leg.traceable());
        let passed = Vec::from_iter(
            passed.filter_map(|packet| Some((entering.get(&packet.digest)?, packet))),
        );
        let fields: [(_, Field); 2] = [
            ("PDCP SN", |packet| packet.sn.map(|sn| sn.0)),
            ("QFI", |packet| packet.qfi.map(u32::from)),
        ];
        let (mut details, mut frames) = (Vec::new(), Vec::new());
        for (name, field) in fields {
            let is_spoilt = |(before, after): &&(&Vec<&Packet>, &Packet)| {
                before.iter().all(|before| field(before).is_some() && field(before) != field(after))
            };
            let spoilt = Vec::from_iter(passed.iter().filter(is_spoilt));
            let verb = if spoilt.iter().all(|(_, after)| field(after).is_none()) {
                "strips"
            } else {
                "changes"
            };
            details.extend((!spoilt.is_empty()).then(|| {
                format!("the relay {verb} the {name} of {}", counted(spoilt.len(), "packet"))
            }));
            frames.extend(
                spoilt.iter().flat_map(|(before, after)| [before[0].at.frame, after.at.frame]),
            );
        }
        let is_direct = !self.call.protocol.via_core()
            || self.call.is_e1()
            || self.call.has(&[Kind::Command]) && self.call.has(&[Kind::Acknowledge]);
        if !details.is_empty() {
            self.fault(check, details.join("; ")).in_frames(frames)
        } else if !passed.is_empty() {
            Finding::new(
                check,
                Pass,
                format!("{} kept their SNs and QFIs", counted(passed.len(), "packet")),
            )
        } else if relays.is_empty() && is_direct || self.call.is_abandoned() {
            Finding::new(check, NotApplicable, "nothing is forwarded through the core")
        } else {
            Finding::new(check, NotObserved, "the capture shows no packet on both hops")
        }
    }
}
