//! The checks of a handover's signalling and of its forwarding tunnels.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use baton_ebpf::count::{Count, SnBits};
use baton_signalling::Kind;

use super::call_flow::{CallFlow, Side};
use super::legs::Leg;
use super::report::Verdict::{NotApplicable, NotObserved, Pass};
use super::report::{Check, Direction, Finding, Outcome, Path, counted};
use super::traffic::{Packet, TunnelId};
use crate::At;

/// An expected message or packet is missing if the capture goes on this long without it.
pub(super) const OVERDUE_AFTER: Duration = Duration::from_millis(500);

const ABANDONED: &str = "the handover was not carried out";
const NO_TUNNEL: &str = "no downlink forwarding tunnel was agreed";

/// What the checks of one handover look at.
struct Evidence<'a> {
    call: &'a CallFlow,
    legs: &'a [Leg<'a>],
    /// The end of the capture.
    end: Duration,
}

pub(super) fn judge(call: &CallFlow, legs: &[Leg<'_>], end: Duration) -> [Finding; 6] {
    let evidence = Evidence { call, legs, end };
    [
        evidence.preparation(),
        evidence.status_transfer(),
        evidence.forwarded_sns(),
        evidence.flow_split(),
        evidence.end_marker(),
        evidence.data_after_marker(),
    ]
}

/// The fault of a status that belongs to no handover.
pub(super) fn stray(call: &CallFlow) -> Finding {
    let signal = &call.steps[0].1;
    let (name, ids, from, to) =
        (signal.message.name, signal.message.ue_ids, signal.from.ip(), signal.to.ip());
    let detail = format!("{name} from {from} to {to} is for no prepared handover ({ids})");
    Finding::fault(Check::Preparation, call.protocol, detail)
        .in_frames(call.steps.iter().map(|(_, signal)| signal.at.frame))
}

impl<'a> Evidence<'a> {
    fn fault(&self, check: Check, detail: impl Into<String>) -> Finding {
        Finding::fault(check, self.call.protocol, detail)
    }

    fn goes_on_after(&self, at: At) -> bool {
        self.end.saturating_sub(at.time) >= OVERDUE_AFTER
    }

    /// The signalled downlink forwarding tunnels, with all their hops.
    fn downlink(&self) -> impl Iterator<Item = &'a Leg<'a>> + use<'a> {
        let legs = self.legs.iter();
        legs.filter(|leg| leg.forwards() && leg.direction == Direction::Dl && leg.purpose.is_some())
    }

    fn describe(&self, leg: &Leg<'_>) -> String {
        match leg.purpose {
            Some(why) => format!("{} ({})", leg.id, self.call.name(why.session, why.bearer)),
            None => leg.id.to_string(),
        }
    }

    /// The finding of a check that has no forwarded data to look at.
    fn nothing_forwarded(&self, check: Check, otherwise: &str) -> Finding {
        match (self.downlink().next(), self.call.prepared_at()) {
            (None, _) if self.call.is_abandoned() => Finding::new(check, NotApplicable, ABANDONED),
            (None, Some(_)) => Finding::new(check, NotApplicable, NO_TUNNEL),
            (None, None) => Finding::new(check, NotObserved, "the tunnels are not in the capture"),
            (Some(_), _) => Finding::new(check, NotObserved, otherwise),
        }
    }

    fn preparation(&self) -> Finding {
        let check = Check::Preparation;
        match self.call.prepared_at() {
            Some(at) => {
                Finding::new(check, Pass, "the target admitted the UE").in_frames([at.frame])
            }
            None if self.call.is_abandoned() => Finding::new(check, NotApplicable, ABANDONED),
            None => Finding::new(check, NotObserved, "the target's answer is not in the capture"),
        }
    }

    fn status_transfer(&self) -> Finding {
        let (check, call) = (Check::StatusTransfer, self.call);
        let [sent, relayed] =
            [Side::Source, Side::Target].map(|s| call.first_on(s, Kind::StatusTransfer));
        let frames = sent.into_iter().chain(relayed).map(|signal| signal.at.frame);
        let awaits_relay =
            call.first_on(Side::Target, Kind::Request).is_some() && !call.is_abandoned();
        let finding = match (sent, relayed) {
            (Some(sent), Some(relayed)) if sent.message.body != relayed.message.body => {
                self.fault(check, "the core changed the status on its way to the target")
            }
            (Some(_), None) if awaits_relay => {
                self.missing_status("no status transfer reached the target: the core kept it")
            }
            (None, None) => self.no_status(),
            _ => {
                let bearers = counted(call.status().len(), "bearer");
                Finding::new(check, Pass, format!("COUNTs were sent for {bearers}"))
            }
        };
        finding.in_frames(frames)
    }

    /// A status is owed only for bearers that keep their PDCP state, and only RRC says which do.
    /// Forwarding by bearer shows that there are some, unless all of it is seen to be unnumbered.
    fn no_status(&self) -> Finding {
        let check = Check::StatusTransfer;
        let keeps_state = |leg: &Leg<'_>| {
            leg.forwards()
                && leg.purpose.is_some_and(|purpose| purpose.bearer.is_some())
                && (leg.direction == Direction::Ul
                    || leg.data().next().is_none()
                    || leg.data().any(|packet| packet.sn.is_some()))
        };
        if self.call.is_abandoned() {
            Finding::new(check, NotApplicable, ABANDONED)
        } else if self.call.is_full_config() {
            Finding::new(check, NotApplicable, "the target uses Full Configuration")
        } else if self.legs.iter().any(keeps_state) {
            self.missing_status("no status transfer, although bearers were to be forwarded")
        } else {
            let detail = "no status transfer, and no sign of a bearer that needs one (RLC-AM)";
            Finding::new(check, NotObserved, detail)
        }
    }

    /// A fault, if the capture would have shown the status.
    fn missing_status(&self, detail: &str) -> Finding {
        let (check, call) = (Check::StatusTransfer, self.call);
        let forwarded = self.downlink().flat_map(Leg::data).filter(|_| !call.forwards_early());
        let underway =
            forwarded.map(|packet| packet.at).chain(call.arrival().map(|signal| signal.at));
        let overdue = underway.min().filter(|&at| self.goes_on_after(at));
        let overdue = call.release().map(|release| release.at).or(overdue);
        let shows_request = call.has(&[Kind::Required, Kind::Request]);
        match (overdue.filter(|_| shows_request), call.gap) {
            (Some(at), None) => self
                .fault(check, detail)
                .in_frames(call.prepared_at().into_iter().chain([at]).map(|at| at.frame)),
            (Some(_), Some(frame)) => {
                let detail = "the capture lacks a message that may have been the status";
                Finding::new(check, NotObserved, detail).in_frames([frame])
            }
            (None, _) => Finding::new(
                check,
                NotObserved,
                "the capture does not cover the time of the status",
            ),
        }
    }

    /// The DL COUNT is the first that the source did not use, so forwarded SNs lie in the window
    /// before it. Early forwarding may span many windows, and is followed from its first COUNT.
    fn forwarded_sns(&self) -> Finding {
        let check = Check::ForwardedSn;
        let mut checked = 0;
        for leg in self.downlink() {
            let Some(bearer) = leg.purpose.and_then(|purpose| purpose.bearer) else { continue };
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

    fn flow_split(&self) -> Finding {
        let check = Check::FlowSplit;
        let old_core = self.legs.iter().filter(|leg| leg.path == Path::OldCore);
        let origins: HashMap<_, _> =
            old_core.flat_map(|leg| leg.traceable().map(|p| (p.digest, (leg.id, p.qfi)))).collect();
        let flow_of = |leg: &Leg<'_>, packet: &Packet| {
            let (purpose, origin) = (leg.purpose?, origins.get(&packet.digest));
            if self.call.protocol.is_lte() {
                return Some(Flow::Erab(origin?.0));
            }
            let only = purpose.bearer.and_then(|bearer| self.call.only_dl_flow(bearer));
            let qfi = packet.qfi.or(origin.and_then(|origin| origin.1)).or(only)?;
            Some(Flow::Qos(purpose.session, qfi))
        };
        let mut flows: BTreeMap<_, Vec<(&Leg<'_>, u64)>> = BTreeMap::new();
        for leg in self.downlink() {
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

    fn end_marker(&self) -> Finding {
        let check = Check::EndMarker;
        if self.call.is_abandoned() {
            return Finding::new(check, NotApplicable, ABANDONED);
        }
        let (ended, open): (Vec<_>, Vec<_>) =
            self.downlink().partition(|leg| leg.marker().is_some());
        let missing: Vec<_> =
            open.iter().filter_map(|leg| Some((leg, self.marker_due(leg)?))).collect();
        if !missing.is_empty() {
            let names: Vec<_> = missing.iter().map(|(leg, _)| self.describe(leg)).collect();
            return self
                .fault(check, format!("no End Marker on {}", names.join(" or ")))
                .in_frames(missing.iter().map(|(_, since)| since.frame));
        }
        // One hop of indirect forwarding may be out of the capture's sight.
        let is_ended_on_other_hop = |leg: &&Leg<'_>| {
            leg.packets.is_empty() && ended.iter().any(|ended| ended.purpose == leg.purpose)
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
        let to_same_node = self.downlink().filter(|other| other.id.address == leg.id.address);
        let last =
            leg.packets.last().or(to_same_node.flat_map(|other| other.packets.last()).next())?.at;
        let old_core = self.legs.iter().filter(|leg| leg.path == Path::OldCore);
        let new_core = self.legs.iter().filter(|leg| leg.path == Path::NewCore);
        let signs =
            old_core.filter_map(Leg::marker).chain(new_core.flat_map(|leg| leg.data().next()));
        let completed = (self.call.outcome() == Outcome::Completed).then(|| self.call.end());
        let switched = signs.map(|packet| packet.at).chain(completed).min()?;
        let released = self.call.release().is_some_and(|release| release.at > last);
        (released || self.goes_on_after(switched.max(last))).then_some(last)
    }

    fn data_after_marker(&self) -> Finding {
        let check = Check::DataAfterEndMarker;
        let mut ended = 0;
        for leg in self.legs.iter().filter(|leg| leg.forwards() || leg.path == Path::OldCore) {
            let Some(marker) = leg.marker() else { continue };
            ended += 1;
            // Between 5GS and EPS a marker with a QFI ends only some flows (TS 38.300 9.3.2.5).
            let last_marker = leg.packets.iter().rfind(|packet| packet.is_marker).unwrap_or(marker);
            let goes_on = |packet: &Packet| {
                marker.qfi.is_some() && packet.qfi != marker.qfi && packet.at < last_marker.at
            };
            let late: Vec<_> = leg.data().filter(|p| p.at > marker.at && !goes_on(p)).collect();
            if !late.is_empty() {
                let (packets, tunnel) = (counted(late.len(), "packet"), self.describe(leg));
                return self
                    .fault(check, format!("{packets} after the End Marker on {tunnel}"))
                    .in_frames([marker].into_iter().chain(late).map(|packet| packet.at.frame));
            }
        }
        if ended == 0 {
            return Finding::new(check, NotObserved, "the capture has no End Marker");
        }
        Finding::new(check, Pass, format!("none, on {}", counted(ended, "ended tunnel")))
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
