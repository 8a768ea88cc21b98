//! The check of where a source is told to forward, and where it does.

use baton_signalling::{Endpoint, Kind};

use super::evidence::{ABANDONED, Evidence};
use crate::audit::calls::Purpose;
use crate::audit::legs::Leg;
use crate::audit::report::Verdict::{NotApplicable, NotObserved, Pass};
use crate::audit::report::{Check, Direction, Finding, Path, counted};
use crate::audit::traffic::TunnelId;

impl Evidence<'_> {
    pub(super) fn forwarding_endpoints(&self) -> Finding {
        let (check, call) = (Check::ForwardingEndpoint, self.call);
        let first_hops = || call.named(Path::Forwarding);
        let mut faults = Vec::from_iter(first_hops().filter_map(|hop| {
            let (name, endpoint) = (call.name(hop.purpose), hop.endpoint);
            let why = self.why_wrong(hop.purpose, endpoint)?;
            Some((format!("the forwarding endpoint of {name}, {endpoint}, {why}"), hop.at.frame))
        }));
        faults.extend(self.dropped());
        faults.extend(self.forwarded_elsewhere().and_then(|(meant, used)| {
            let detail =
                format!("the source forwards to {}, and not to {}", used.id, self.describe(meant));
            Some((detail, used.data().next()?.at.frame))
        }));
        if !faults.is_empty() {
            let (details, frames): (Vec<_>, Vec<_>) = faults.into_iter().unzip();
            return self.fault(check, details.join("; ")).in_frames(frames);
        }
        let sees_all = call.has(&[Kind::Acknowledge])
            && (call.has(&[Kind::Command]) || !call.protocol.via_core() || call.is_e1());
        match first_hops().count() {
            _ if call.is_abandoned() => Finding::new(check, NotApplicable, ABANDONED),
            _ if !sees_all => {
                Finding::new(check, NotObserved, "a part of the preparation is not in the capture")
            }
            0 => Finding::new(check, NotApplicable, "the target offered no forwarding tunnel"),
            hops => Finding::new(
                check,
                Pass,
                format!("{} for the source, as the target offered", counted(hops, "tunnel")),
            ),
        }
    }

    pub(super) fn is_wrong(&self, first_hop: &Leg<'_>) -> bool {
        let endpoint = Endpoint::new(first_hop.id.address, first_hop.id.teid);
        first_hop.purpose.is_some_and(|purpose| self.why_wrong(purpose, endpoint).is_some())
    }

    /// What speaks against an endpoint as the first hop of forwarding.
    fn why_wrong(&self, purpose: Purpose, endpoint: Endpoint) -> Option<&'static str> {
        let call = self.call;
        let is = |path| call.named(path).any(|named| TunnelId::overlap(named.endpoint, endpoint));
        let offers = call.forwarding(Kind::Acknowledge);
        let offered = |own: bool| {
            offers.iter().filter(move |offer| (offer.0 == purpose) == own).map(|offer| offer.1)
        };
        let is_at =
            |other: Endpoint| other.addresses().any(|ip| endpoint.addresses().any(|own| own == ip));
        if endpoint.teid == 0 || endpoint.addresses().all(|address| address.is_unspecified()) {
            Some("names no tunnel")
        } else if is(Path::ToCore) {
            Some("is the session's uplink endpoint")
        } else if offered(true).any(|offer| TunnelId::overlap(offer, endpoint)) {
            None
        } else if is(Path::OldCore) {
            Some("is the source's own downlink endpoint")
        } else if is(Path::NewCore) {
            Some("is the target's endpoint for the core")
        } else if offered(false).any(|offer| TunnelId::overlap(offer, endpoint)) {
            Some("is the one that the target offered for something else")
        } else if call.named(Path::ToCore).all(|named| !is_at(named.endpoint))
            && offered(true).any(is_at)
        {
            Some("has the target's address, and a TEID that it did not offer")
        } else {
            None
        }
    }

    /// The downlink tunnels that the target offers and the Command lacks.
    fn dropped(&self) -> Option<(String, u64)> {
        let call = self.call;
        let command = call.first(&[Kind::Command])?;
        let released = &command.decoded().body.resources()?.not_admitted;
        let commanded = call.forwarding(Kind::Command);
        let is_dropped = |(purpose, _): &(Purpose, Endpoint)| {
            let mut asked = call.sessions(Kind::Request).iter().filter(|s| s.id == purpose.session);
            purpose.direction == Direction::Dl
                && commanded.iter().all(|given| given.0 != *purpose)
                && !released.contains(&purpose.session)
                && !asked.any(|session| session.forwarding_not_possible)
        };
        let dropped = call.forwarding(Kind::Acknowledge).into_iter().filter(is_dropped);
        let names =
            Vec::from_iter(dropped.map(|(purpose, end)| format!("{} ({end})", call.name(purpose))));
        let detail = format!(
            "the core dropped the forwarding tunnel that the target offered for {}",
            names.join(" and ")
        );
        (!names.is_empty()).then_some((detail, command.at.frame))
    }

    /// An agreed tunnel, if none gets any downlink, and the one on which the source passes that on.
    pub(super) fn forwarded_elsewhere(&self) -> Option<(&Leg<'_>, &Leg<'_>)> {
        let first_hops = self.legs.down(&[Path::Forwarding]);
        let (agreed, others): (Vec<_>, Vec<_>) =
            first_hops.into_iter().partition(|leg| leg.purpose.is_some());
        let (meant, used) = (agreed.first()?, others.first()?);
        // The agreed TEID at an address of no known node may be the view from behind a NAT.
        let is_translated = agreed.iter().any(|leg| leg.id.teid == used.id.teid)
            && self.legs.iter().all(|leg| leg.id == used.id || leg.id.address != used.id.address);
        // A Command that the capture lacks may have named a relay.
        let may_be_relay = self.call.protocol.via_core()
            && !self.call.has(&[Kind::Command])
            && used.id.address != meant.id.address;
        let is_unused = agreed.iter().all(|leg| !leg.has_data());
        (is_unused && !is_translated && !may_be_relay).then_some((*meant, *used))
    }
}
