//! The checks of the core's part: that it moves the downlink, and ends the old path.

use std::time::Duration;

use baton_signalling::Kind;

use super::evidence::{ABANDONED, Evidence, OVERDUE_AFTER};
use crate::At;
use crate::audit::legs::{Leg, TUNNEL_LIFE};
use crate::audit::report::Verdict::{NotApplicable, NotObserved, Pass};
use crate::audit::report::{Check, Finding, Path, counted};
use crate::audit::time::Window;
use crate::audit::traffic::{Packet, Settled, TunnelId};

/// How long packets may still come down the old path once the core has said that it is done.
const STRAGGLING: Duration = Duration::from_millis(200);

/// Packets after so long a silence may be another UE's, whose set-up is not in the capture.
const MAX_SILENCE: Duration = Duration::from_secs(2);

impl Evidence<'_> {
    pub(super) fn path_switch(&self) -> Finding {
        let check = Check::PathSwitch;
        if self.call.is_abandoned() {
            return Finding::new(check, NotApplicable, ABANDONED);
        }
        let (old, new) = (self.legs.down(&[Path::OldCore]), self.legs.down(&[Path::NewCore]));
        let moved = |leg: &Leg<'_>| leg.data().next().or(leg.resumption()).map(|packet| packet.at);
        let silent = Vec::from_iter(new.iter().copied().filter(|leg| moved(leg).is_none()));
        let astray =
            silent.iter().flat_map(|new| old.iter().filter_map(|old| self.gone_astray(old, new)));
        let swapped = new.iter().filter_map(|new| self.swapped(&old, new));
        if let Some(fault) = astray.chain(swapped).next() {
            return fault;
        }
        for leg in &old {
            let is_successor =
                |new: &&Leg<'_>| leg.session().is_none_or(|own| new.session() == Some(own));
            let has_moved = new.iter().any(is_successor) && !silent.iter().any(is_successor);
            let Some(overdue) = self.switch_overdue() else { continue };
            // A slow core ends the old path or uses the new one in the end.
            let is_ended = leg.packets().last().is_some_and(Packet::is_marker);
            let stays = leg.data().next_back().is_some_and(|last| last.at > overdue);
            let began =
                new.iter().filter(|new| is_successor(new)).filter_map(|new| moved(new)).max();
            let lingers =
                began.is_some_and(|began| goes_on(leg, began.later(STRAGGLING).max(overdue)));
            if stays && !is_ended && (!has_moved || lingers) {
                let since = self.call.arrival().or(self.call.release()).map(|signal| signal.at);
                let late = Vec::from_iter(leg.data().filter(|packet| Some(packet.at) > since));
                let (packets, tunnel) = (counted(late.len(), "packet"), self.describe(leg));
                let how = if has_moved { "moved only in part" } else { "never moved" };
                let detail =
                    format!("the downlink {how}: {packets} stayed on the old path, {tunnel}");
                return self
                    .fault(check, detail)
                    .in_frames(late.iter().map(|packet| packet.at.frame));
            }
        }
        match new.iter().filter_map(|leg| moved(leg)).min() {
            Some(first) => Finding::new(check, Pass, "the downlink reached the target")
                .in_frames([first.frame]),
            None => Finding::new(check, NotObserved, "no downlink is seen on the new path"),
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

    /// The fault of a core that sends a session's downlink neither down the old path nor down the
    /// silent new one: it has changed only the TEID or the address, or one of them wrongly.
    fn gone_astray(&self, old: &Leg<'_>, new: &Leg<'_>) -> Option<Finding> {
        let mixes = [
            (
                TunnelId { teid: new.id.teid, ..old.id },
                "the target's TEID at the source's address".into(),
            ),
            (
                TunnelId { teid: old.id.teid, ..new.id },
                "the source's TEID at the target's address".into(),
            ),
        ];
        // Behind a NAT, the right TEID is at another address. The target's signalling and its other
        // tunnels with the core would then be too.
        let is_untranslated = self.legs.iter().filter(|leg| !leg.is_empty()).any(|leg| {
            leg.id.address == new.id.address && leg.sender() == old.sender()
                || leg.path == Path::ToCore && leg.sender() == Some(new.id.address)
        });
        let may_be_translated = |id: TunnelId| {
            id.teid == new.id.teid
                && !is_untranslated
                && self.call.target().is_none_or(|target| target.ip() != new.id.address)
        };
        let for_ue = old.user().into_iter().flat_map(|user| self.traffic.to_user(user));
        let for_ue = for_ue.filter(|(id, tunnel)| {
            tunnel.sender == old.sender() && !tunnel.is_f1u && !may_be_translated(*id)
        });
        let others = for_ue.map(|(id, _)| (id, format!("and not to {}", new.id)));

        let prepared = self.call.prepared_at().unwrap_or(self.call.start());
        let since = Window {
            from: prepared,
            to: self.call.next.unwrap_or(self.call.end().later(TUNNEL_LIFE)),
        };
        let is_own_session = old.session().is_none_or(|own| new.session() == Some(own));
        let mut candidates =
            mixes.into_iter().chain(others).filter(|(id, _)| is_own_session && !self.legs.has(*id));
        candidates.find_map(|(id, what)| {
            let tunnel = self.traffic.get(id)?;
            let is_others = Settled::is_busy(tunnel, Window { from: At::default(), to: prepared })
                || self.assignments.around(id, since.to).0.is_some_and(|given| given > prepared)
                || old.user().is_some_and(|user| tunnel.user != Some(user));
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

    /// The fault of a core that sends one session's downlink into another's new tunnel.
    fn swapped(&self, old: &[&Leg<'_>], new: &Leg<'_>) -> Option<Finding> {
        let (user, first) = (new.user()?, new.data().next()?);
        let own = old.iter().find(|old| old.session() == new.session())?.user()?;
        let other = old.iter().find(|old| old.user() == Some(user) && own != user)?.purpose?;
        let detail =
            format!("the downlink of {} went to {}", self.call.name(other), self.describe(new));
        Some(self.fault(Check::PathSwitch, detail).in_frames([first.at.frame]))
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
}

/// Whether a leg's data runs on past a point.
fn goes_on(leg: &Leg<'_>, past: At) -> bool {
    let mut pairs = leg.data().zip(leg.data().skip(1));
    pairs.any(|(last, next)| {
        last.at <= past && next.at > past && next.at.since(last.at) < MAX_SILENCE
    })
}
