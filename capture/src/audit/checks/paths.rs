//! The checks of the core's part: that it moves the downlink, ends the old path, and relays.

use std::collections::HashMap;
use std::time::Duration;

use baton_signalling::Kind;

use super::{ABANDONED, Evidence, OVERDUE_AFTER};
use crate::At;
use crate::audit::legs::Leg;
use crate::audit::report::Verdict::{NotApplicable, NotObserved, Pass};
use crate::audit::report::{Check, Finding, Path, counted};
use crate::audit::time::Window;
use crate::audit::traffic::{Packet, Settled, TunnelId};

/// How long packets may still come down the old path once the core has said that it is done.
const STRAGGLING: Duration = Duration::from_millis(200);

impl Evidence<'_> {
    pub(super) fn path_switch(&self) -> Finding {
        let check = Check::PathSwitch;
        if self.call.is_abandoned() {
            return Finding::new(check, NotApplicable, ABANDONED);
        }
        let (old, new) = (self.legs.down(&[Path::OldCore]), self.legs.down(&[Path::NewCore]));
        let moved = |leg: &Leg<'_>| leg.data().next().map(|packet| packet.at).or(leg.resumes);
        let silent = new.iter().filter(|leg| moved(leg).is_none());
        if let Some(fault) =
            silent.flat_map(|new| old.iter().filter_map(|old| self.mixed_up(old, new))).next()
        {
            return fault;
        }
        for leg in &old {
            let session = |leg: &Leg<'_>| leg.purpose.map(|purpose| purpose.session);
            let mut successors =
                new.iter().filter(|new| session(leg).is_none() || session(new) == session(leg));
            let Some(overdue) = self.switch_overdue() else { continue };
            // A slow core ends the old path or uses the new one in the end.
            let is_ended = leg.packets().last().is_some_and(Packet::is_marker);
            let stays = leg.data().next_back().is_some_and(|last| last.at > overdue);
            if stays && !is_ended && !successors.any(|new| moved(new).is_some()) {
                let since = self.call.arrival().or(self.call.release()).map(|signal| signal.at);
                let late = Vec::from_iter(leg.data().filter(|packet| Some(packet.at) > since));
                let (packets, tunnel) = (counted(late.len(), "packet"), self.describe(leg));
                let detail =
                    format!("the downlink never moved: {packets} stayed on the old path, {tunnel}");
                return self
                    .fault(check, detail)
                    .in_frames(late.iter().map(|packet| packet.at.frame));
            }
        }
        match new.iter().filter_map(|leg| moved(leg)).min() {
            Some(first) => Finding::new(check, Pass, "the downlink reached the target")
                .in_frames([first.frame]),
            None => Finding::new(check, NotObserved, "the capture has no downlink on the new path"),
        }
    }

    /// When the core should long have switched the path.
    fn switch_overdue(&self) -> Option<At> {
        let done = self.call.first(&[Kind::PathSwitchAcknowledge]).or(self.call.release());
        let asked = self.call.first(&[Kind::Notify, Kind::PathSwitch]);
        let times = [
            done.map(|signal| signal.at.later(STRAGGLING)),
            asked.map(|signal| signal.at.later(OVERDUE_AFTER)),
        ];
        times.into_iter().flatten().min()
    }

    /// The fault of a core that changes only the TEID, or only the address.
    fn mixed_up(&self, old: &Leg<'_>, new: &Leg<'_>) -> Option<Finding> {
        let mixes = [
            (TunnelId { teid: new.id.teid, ..old.id }, "the target's TEID at the source's address"),
            (TunnelId { teid: old.id.teid, ..new.id }, "the source's TEID at the target's address"),
        ];
        let prepared = self.call.prepared_at().unwrap_or(self.call.start());
        let since = Window {
            from: prepared,
            to: self.call.next.unwrap_or(self.sight.to.later(Duration::ZERO)),
        };
        mixes.into_iter().filter(|(id, _)| !self.legs.has(*id)).find_map(|(id, what)| {
            let tunnel = self.traffic.get(id)?;
            let is_others = Settled::is_busy(tunnel, Window { from: At::default(), to: prepared })
                || old
                    .tunnel
                    .and_then(|old| old.user)
                    .is_some_and(|user| tunnel.user != Some(user));
            let packets = since.of(self.traffic.packets(tunnel), |packet| packet.at);
            let frames =
                Vec::from_iter(packets.iter().filter(|p| !p.is_marker()).map(|p| p.at.frame));
            let detail = format!(
                "the downlink never moved: {} went to {id}, {what}",
                counted(frames.len(), "packet")
            );
            (!is_others && !frames.is_empty())
                .then(|| self.fault(Check::PathSwitch, detail).in_frames(frames))
        })
    }

    pub(super) fn data_after_marker(&self) -> Finding {
        let check = Check::DataAfterEndMarker;
        let mut ended = 0;
        for leg in self.legs.iter().filter(|leg| leg.forwards() || leg.path == Path::OldCore) {
            let Some(marker) = leg.marker() else { continue };
            ended += 1;
            // Between 5GS and EPS a marker with a QFI ends only some flows (TS 38.300 9.3.2.5).
            let last_marker =
                leg.packets().iter().rfind(|packet| packet.is_marker()).unwrap_or(marker);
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
            return Finding::new(
                check,
                NotObserved,
                "none of this handover's tunnels is seen to end",
            );
        }
        Finding::new(check, Pass, format!("none, on {}", counted(ended, "ended tunnel")))
    }

    /// The first hop that leads to a signalled later one.
    pub(super) fn first_hop(&self, last: &Leg<'_>) -> Option<&Leg<'_>> {
        let mut first_hops = self.legs.iter().filter(|leg| leg.path == Path::Forwarding);
        first_hops.find(|leg| leg.purpose.is_some() && leg.purpose == last.purpose)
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
        let fields: [(_, fn(&Packet) -> Option<u32>); 2] = [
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
