//! The checks of the downlink forwarding tunnels.

use std::collections::{BTreeMap, HashMap};

use baton_ebpf::count::{Count, SnBits};

use super::evidence::{ABANDONED, Evidence};
use crate::At;
use crate::audit::legs::Leg;
use crate::audit::report::Verdict::{NotApplicable, NotObserved, Pass};
use crate::audit::report::{Check, Finding, Outcome, Path, counted};
use crate::audit::traffic::{Packet, TunnelId};

impl Evidence<'_> {
    /// The finding of a check that has no forwarded data to look at.
    fn nothing_forwarded(&self, check: Check, otherwise: &'static str) -> Finding {
        let (verdict, detail) = match (self.agreed().next(), self.call.prepared_at()) {
            (None, _) if self.call.is_abandoned() => (NotApplicable, ABANDONED),
            (None, Some(_)) => (NotApplicable, "no downlink forwarding tunnel was agreed"),
            (None, None) => (NotObserved, "the forwarding tunnels are not in the capture"),
            (Some(_), _) => (NotObserved, otherwise),
        };
        Finding::new(check, verdict, detail)
    }

    /// The DL COUNT is the first that the source did not use, so forwarded SNs lie in the window
    /// before it. Early forwarding may span many windows, and is followed from its first COUNT.
    pub(super) fn forwarded_sns(&self) -> Finding {
        let check = Check::ForwardedSn;
        let mut checked = 0;
        for leg in self.agreed() {
            let Some(bearer) = leg.bearer() else { continue };
            let next = self.call.dl_count(bearer);
            let first = self.call.first_dl_counts().find(|first| first.0 == bearer).map(|f| f.1);
            let Some(anchor) = first.or(next) else { continue };
            let (bits, mut near) = (SnBits(anchor.sn_bits), Count(anchor.value));
            let mut wrong = Vec::new();
            let numbered = leg.data().filter_map(|packet| Some((packet.at.frame, packet.sn?)));
            for (index, (frame, sn)) in numbered.enumerate() {
                let count = near.nearest(sn, bits);
                near = if first.is_some() { count } else { near };
                if let Some(first) = first.filter(|f| index == 0 && count.since(Count(f.value)) < 0)
                {
                    wrong.push((frame, format!("{} is before the first DL COUNT {first}", sn.0)));
                } else if sn.0 > bits.max() {
                    wrong.push((frame, format!("{} does not fit in {} bits", sn.0, bits.0)));
                } else if let Some(next) = next.filter(|next| count.since(Count(next.value)) >= 0) {
                    wrong.push((frame, format!("{} is not before the DL COUNT {next}", sn.0)));
                }
                checked += usize::from(leg.path == Path::Forwarding);
            }
            if let Some((_, how)) = wrong.first() {
                let (tunnel, packets) = (self.describe(leg), counted(wrong.len(), "packet"));
                let detail = format!("forwarded SN {how}, on {tunnel}; {packets} in all");
                return self.fault(check, detail).in_frames(wrong.iter().map(|wrong| wrong.0));
            }
        }
        if checked == 0 {
            return self.nothing_forwarded(check, "the capture has no forwarded SN with its COUNT");
        }
        Finding::new(
            check,
            Pass,
            format!("{} in agreement with the COUNTs", counted(checked, "SN")),
        )
    }

    pub(super) fn flow_split(&self) -> Finding {
        let check = Check::FlowSplit;
        let old_core = self.legs.iter().filter(|leg| leg.path == Path::OldCore);
        let origins: HashMap<_, _> =
            old_core.flat_map(|leg| leg.traceable().map(|p| (p.digest, (leg.id, p.qfi)))).collect();
        let bearers = self.agreed().filter_map(Leg::bearer);
        let only_flows = HashMap::<_, _>::from_iter(bearers.filter_map(|bearer| {
            <[u8; 1]>::try_from(self.call.dl_flows(bearer)).ok().map(|[qfi]| (bearer, qfi))
        }));
        let flow_of = |leg: &Leg<'_>, packet: &Packet| {
            let (purpose, origin) = (leg.purpose?, origins.get(&packet.digest));
            if self.call.protocol.is_lte() {
                return Some(Flow::Erab(origin?.0));
            }
            let only = purpose.bearer.and_then(|bearer| only_flows.get(&bearer).copied());
            let qfi = packet.qfi.or(origin.and_then(|origin| origin.1)).or(only)?;
            Some(Flow::Qos(purpose.session, qfi))
        };
        let mut flows: BTreeMap<_, Vec<(&Leg<'_>, u64)>> = BTreeMap::new();
        for leg in self.agreed() {
            for packet in leg.data() {
                let Some(flow) = flow_of(leg, packet) else { continue };
                let tunnels = flows.entry(flow).or_default();
                if tunnels.iter().all(|(known, _)| known.purpose != leg.purpose) {
                    tunnels.push((leg, packet.at.frame));
                }
            }
        }
        if let Some((flow, tunnels)) = flows.iter().find(|(_, tunnels)| tunnels.len() > 1) {
            let names: Vec<_> = tunnels.iter().map(|(leg, _)| self.describe(leg)).collect();
            let detail = format!("{flow} is split over {}", names.join(" and "));
            return self.fault(check, detail).in_frames(tunnels.iter().map(|tunnel| tunnel.1));
        }
        if flows.is_empty() {
            return self
                .nothing_forwarded(check, "the capture shows the flow of no forwarded packet");
        }
        Finding::new(check, Pass, format!("{}, each on one tunnel", counted(flows.len(), "flow")))
    }

    pub(super) fn end_marker(&self) -> Finding {
        let check = Check::EndMarker;
        if self.call.is_abandoned() {
            return Finding::new(check, NotApplicable, ABANDONED);
        }
        let old_ends = self.legs.down(&[Path::OldCore]).into_iter().filter_map(Leg::marker);
        let old_ends = Vec::from_iter(old_ends.map(|marker| marker.at.frame));
        if self.agreed().next().is_none() && !old_ends.is_empty() {
            return Finding::new(check, Pass, "the old path ended").in_frames(old_ends);
        }
        let (ended, open): (Vec<_>, Vec<_>) = self.agreed().partition(|leg| leg.marker().is_some());
        // A relay that passes nothing is a fault of its own.
        let awaited = open.iter().filter(|leg| !self.passes_nothing(leg));
        let missing: Vec<_> =
            awaited.filter_map(|leg| Some((leg, self.marker_due(leg)?))).collect();
        if !missing.is_empty() {
            let names: Vec<_> = missing.iter().map(|(leg, _)| self.describe(leg)).collect();
            return self
                .fault(check, format!("no End Marker on {}", names.join(" or ")))
                .in_frames(missing.iter().map(|(_, since)| since.frame));
        }
        // One hop of indirect forwarding may be out of the capture's sight.
        let is_ended_on_other_hop = |leg: &&Leg<'_>| {
            leg.is_empty()
                && !self.passes_nothing(leg)
                && ended.iter().any(|ended| ended.purpose == leg.purpose)
        };
        if ended.is_empty() || !open.iter().all(is_ended_on_other_hop) {
            return self
                .nothing_forwarded(check, "the capture does not show the end of every tunnel");
        }
        Finding::new(check, Pass, format!("{} ended", counted(ended.len(), "forwarding tunnel")))
            .in_frames(ended.iter().filter_map(|leg| Some(leg.marker()?.at.frame)))
    }

    /// If the capture would have shown a tunnel's End Marker, the last packet before it was due.
    fn marker_due(&self, leg: &Leg<'_>) -> Option<At> {
        let to_same_node = self.agreed().filter(|other| other.id.address == leg.id.address);
        // A relay owes the marker that it has had, though no data came before it.
        let given = self.first_hop(leg).and_then(Leg::marker).filter(|_| self.is_in_sight(leg));
        let last = leg.packets().last().or(given);
        let last = last.or(to_same_node.flat_map(|other| other.packets().last()).next());
        // A source owes the marker that the core has given it.
        let old_end = self.legs.down(&[Path::OldCore]).into_iter().find_map(Leg::marker);
        let last =
            last.or(old_end.filter(|_| leg.path == Path::Forwarding && self.is_in_sight(leg)))?.at;
        let old_core = self.legs.iter().filter(|leg| leg.path == Path::OldCore);
        let new_core = self.legs.iter().filter(|leg| leg.path == Path::NewCore);
        let signs =
            old_core.filter_map(Leg::marker).chain(new_core.flat_map(|leg| leg.data().next()));
        let completed = (self.call.outcome() == Outcome::Completed).then(|| self.call.end());
        let switched = signs.map(|packet| packet.at).chain(completed).min()?;
        let released = self.call.release().is_some_and(|release| release.at > last);
        (released || self.goes_on_after(switched.max(last))).then_some(last)
    }
}

/// What has to stay on one forwarding tunnel.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Flow {
    /// A session and a QFI.
    Qos(u8, u8),
    /// Known by its tunnel from the core.
    Erab(TunnelId),
}

impl std::fmt::Display for Flow {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Qos(session, qfi) => write!(f, "QoS flow {qfi} of session {session}"),
            Self::Erab(tunnel) => write!(f, "the E-RAB of {tunnel}"),
        }
    }
}
