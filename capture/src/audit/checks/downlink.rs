//! Follows the downlink through the source, the relay and the target.

use std::collections::HashSet;
use std::time::Duration;

use baton_signalling::Kind;

use super::delivery::{Copies, Seen};
use super::evidence::Evidence;
use super::ledger::Ledger;
use super::sight::points;
use crate::audit::legs::Leg;
use crate::audit::report::Direction::Dl;
use crate::audit::report::Path::{self, *};
use crate::audit::traffic::Packet;

/// A source that has had the old path's End Marker has begun to forward within this time.
const FORWARDING_DELAY: Duration = Duration::from_millis(100);

const WRONG_ENDPOINT: &str = "forwarded to a wrong endpoint";

impl Evidence<'_> {
    /// Whether a tunnel that is in sight was agreed for a flow of an old core tunnel.
    fn is_to_be_forwarded(&self, old: &Leg<'_>, qfi: Option<u8>) -> bool {
        let call = self.call;
        let accepted =
            [Kind::Command, Kind::Acknowledge].into_iter().flat_map(|kind| call.sessions(kind));
        let session = old.session().or_else(|| {
            let mut ids = accepted.clone().map(|session| session.id);
            ids.next().filter(|&first| ids.all(|id| id == first))
        });
        let accepted = accepted.filter(|accepted| Some(accepted.id) == session);
        let flows =
            Vec::from_iter(accepted.flat_map(|session| &session.forwarded_qos_flows).copied());
        let mut first_hops =
            self.agreed().filter(|leg| leg.path == Forwarding && self.is_in_sight(leg));
        first_hops.any(|leg| {
            let Some(purpose) = leg.purpose.filter(|purpose| Some(purpose.session) == session)
            else {
                return false;
            };
            let mapped = purpose.bearer.map(|bearer| call.dl_flows(bearer)).unwrap_or_default();
            call.protocol.is_lte()
                || qfi.is_some_and(|qfi| flows.contains(&qfi) || mapped.contains(&qfi))
        })
    }
}

impl<'a> Ledger<'a> {
    fn down(&self, paths: &[Path]) -> Vec<&'a Leg<'a>> {
        self.legs(Dl, paths)
    }

    /// Whether the source will forward no more: all first hops have had their End Markers, or it
    /// has begun none, and both its release and the end of the old path are past.
    fn forwarding_has_ended(&self) -> bool {
        let Evidence { call, legs, sight, .. } = self.evidence;
        let (first_hops, old) = (legs.down(&[Forwarding]), legs.down(&[OldCore]));
        let has_old_end = |leg: &&Leg<'_>| {
            leg.marker().is_some_and(|marker| sight.to.since(marker.at) >= FORWARDING_DELAY)
        };
        !first_hops.is_empty() && first_hops.iter().all(|leg| leg.marker().is_some())
            || first_hops.iter().all(|leg| leg.is_empty())
                && call.release().is_some()
                && old.iter().any(has_old_end)
    }

    /// From the old core path into the forwarding tunnels. Once frozen, the source has to forward
    /// all of each flow that it forwards at all, or has agreed to.
    pub(super) fn at_source(&mut self) {
        const PLACE: &str = "core to forwarding";
        let (evidence, call) = (self.evidence, self.evidence.call);
        let (from, to) = (self.down(&[OldCore]), self.down(&[Forwarding]));
        let (sent, copies) = (Copies::on(&from).originals(), Copies::on(&to));
        let frozen_at = call.left_at();
        let flow = |seen: &Seen<'_>| (seen.leg.id, seen.packet.qfi);
        let mut forwarded =
            HashSet::<_>::from_iter(sent.iter().filter(|seen| copies.has(seen.packet)).map(flow));
        let mut asked = HashSet::new();
        let firsts = sent.iter().filter(|seen| asked.insert(flow(seen)));
        forwarded.extend(
            firsts.filter(|seen| evidence.is_to_be_forwarded(seen.leg, seen.packet.qfi)).map(flow),
        );

        let mut frozen = HashSet::new();
        let due = sent.iter().copied().filter(|seen| {
            let is_unnumbered =
                copies.of(seen.packet).first().is_some_and(|copy| copy.packet.sn.is_none());
            if is_unnumbered || frozen_at.is_some_and(|at| seen.packet.at > at) {
                frozen.insert(flow(seen));
            }
            let in_time = seen.leg.marker().is_none_or(|marker| seen.packet.at < marker.at);
            in_time && frozen.contains(&flow(seen)) && forwarded.contains(&flow(seen))
        });
        // A source may go on sending for a moment, and on ciphered F1-U that cannot be followed.
        let radio = evidence.legs.down(&[SourceRadio]);
        let last_hidden =
            radio.iter().filter(|leg| leg.is_ciphered()).filter_map(|leg| leg.data().next_back());
        let last_hidden = last_hidden.map(|packet| packet.at).max();
        let due = Vec::from_iter(
            due.filter(|seen| !call.is_abandoned() && Some(seen.packet.at) > last_hidden),
        );
        self.find_lost(PLACE, &due, &from, self.forwarding_has_ended());
        // SDUs that were forwarded early come again when the radio side hands them back.
        let early = evidence.forwards_early();
        self.compare(PLACE, &sent, &to, |packet| !early || packet.sn.is_none());
    }

    /// From the first hop of indirect forwarding to the last.
    pub(super) fn at_relay(&mut self) {
        const PLACE: &str = "through the relay";
        let evidence = self.evidence;
        for last in evidence.legs.iter().filter(|leg| leg.path == Relay) {
            let Some(first) = evidence.first_hop(last) else { continue };
            let (sent, passes_nothing) =
                (Copies::on(&[first]).originals(), evidence.passes_nothing(last));
            if passes_nothing || !last.is_empty() && !evidence.call.is_abandoned() {
                let mut upstream = self.legs(
                    last.direction,
                    &[OldCore, SourceRadio, HandBack, Forwarding, Relay, FromRadio],
                );
                upstream.retain(|leg| leg.id != last.id);
                let place = if evidence.is_wrong(first) { WRONG_ENDPOINT } else { PLACE };
                self.find_lost(place, &sent, &upstream, passes_nothing || last.marker().is_some());
            }
            self.compare(PLACE, &sent, &[last], |_| true);
        }
    }

    /// What the source forwards elsewhere than was agreed has no way to the UE.
    pub(super) fn misdirected(&mut self) {
        let evidence = self.evidence;
        let elsewhere = evidence.forwarded_elsewhere().filter(|_| !evidence.call.is_abandoned());
        let Some((_, used)) = elsewhere else { return };
        // An early copy is no loss if the source goes on to deliver the SDU.
        let mut due = Copies::on(&[used]).originals();
        due.retain(|seen| !evidence.call.forwards_early() || seen.packet.sn.is_none());
        let upstream = self.down(&[OldCore, SourceRadio, HandBack, Forwarding]);
        self.find_lost(WRONG_ENDPOINT, &due, &upstream, true);
    }

    /// From the source's point of capture to the target's, where forwarding is direct and the
    /// target's shows what the source sends.
    pub(super) fn in_transit(&mut self) {
        let evidence = self.evidence;
        let at_source = points(&evidence.legs.down(&[OldCore]));
        let at_target = &evidence.points_at_target() - &at_source;
        let is_there = |packet: &&Packet| at_target.contains(&packet.point);
        for leg in self
            .down(&[Forwarding])
            .into_iter()
            .filter(|_| !at_source.is_empty() && !evidence.call.is_abandoned())
        {
            let alongside = evidence.legs.iter().filter(|other| {
                (other.id.address, other.sender()) == (leg.id.address, leg.sender())
            });
            let seen = Vec::from_iter(
                alongside.flat_map(Leg::copies).filter(is_there).map(|packet| packet.at),
            );
            let Some(last) = seen.into_iter().max().filter(|_| !evidence.is_relayed(leg)) else {
                continue;
            };
            let arrived = HashSet::<_>::from_iter(
                leg.copies().iter().filter(is_there).map(|packet| packet.digest),
            );
            let is_overdue =
                |packet: &Packet| packet.at < last || evidence.goes_on_after(packet.at);
            let upstream = evidence.legs.down(&[OldCore, SourceRadio, HandBack, Forwarding]);
            for packet in leg
                .traceable()
                .filter(|packet| packet.at >= evidence.sight.from && is_overdue(packet))
            {
                if !arrived.contains(&packet.digest)
                    && !self.may_be_cut_later(leg, packet)
                    && !self.gets_beyond(packet, &upstream)
                {
                    self.lost.add("between source and target", Dl, packet, None);
                }
            }
        }
    }

    /// What the radio side hands back has not reached the UE, as far as anyone knows.
    pub(super) fn handed_back(&mut self) {
        let Evidence { call, legs, .. } = self.evidence;
        let first_hops = legs.down(&[Forwarding]);
        if call.is_abandoned() || !first_hops.iter().all(|leg| self.evidence.is_in_sight(leg)) {
            return;
        }
        let is_over = self.forwarding_has_ended()
            || first_hops.is_empty()
                && (call.release().is_some() || !self.down(&[TargetRadio]).is_empty());
        let due = Copies::on(&self.down(&[HandBack])).originals();
        self.find_lost(
            "handed back and not forwarded",
            &due,
            &self.down(&[OldCore, SourceRadio, HandBack]),
            is_over,
        );
    }

    /// From the core, or from as far back as the capture reaches, to the radio tunnels.
    pub(super) fn at_radio(&mut self) {
        const PLACE: &str = "downlink to radio";
        let call = self.evidence.call;
        let (at_source, at_target) = (self.down(&[SourceRadio]), self.down(&[TargetRadio]));
        if at_source.is_empty() && at_target.is_empty() {
            return;
        }
        let forwarded = Copies::on(&self.down(&[Forwarding, Relay]));
        let upstream = self.down(&[OldCore, HandBack, Forwarding, Relay, NewCore]);
        let sent = Copies::on(&self.down(&[OldCore, Forwarding, Relay, NewCore])).originals();
        let (first_sent, resent) = (Copies::on(&at_source), Copies::on(&at_target));

        // A packet may have taken a DRB that is ciphered, and there it cannot be followed.
        let radio = self.evidence.legs.down(&[SourceRadio, TargetRadio]);
        let is_clear = radio.iter().all(|leg| !leg.is_ciphered());
        // The target may rightly drop a numbered SDU, which the UE can have had from the source.
        let first_radio =
            at_source.iter().flat_map(|leg| leg.traceable().next()).map(|p| p.at).min();
        let is_served = |seen: &Seen<'_>| first_radio.is_some_and(|at| seen.packet.at > at);
        let is_due = |seen: &Seen<'_>| match forwarded.of(seen.packet) {
            _ if call.is_abandoned() => seen.leg.path == OldCore && is_served(seen),
            _ if at_target.is_empty() => false,
            [] => seen.leg.path == NewCore || is_served(seen),
            copies => copies.iter().all(|copy| copy.packet.sn.is_none()),
        };
        let due = Vec::from_iter(sent.iter().copied().filter(|seen| is_clear && is_due(seen)));
        self.find_lost(PLACE, &due, &upstream, false);
        if call.is_abandoned() {
            return self.compare(PLACE, &sent, &at_source, |_| false);
        }
        let early = self.evidence.forwards_early();
        let must_keep_order = |packet: &Packet| !early || !first_sent.has(packet);
        self.compare(PLACE, &sent, &at_source, |_| true);
        // A packet that is forwarded without an SN, and was not seen on the old core path, has no
        // known order among those that were: it may have waited since an earlier handover.
        let shows_core = upstream.iter().any(|leg| leg.path == OldCore);
        let has_known_order =
            |seen: &Seen<'_>| !shows_core || !seen.leg.forwards() || seen.packet.sn.is_some();
        let placed = Vec::from_iter(sent.iter().copied().filter(has_known_order));
        self.compare(PLACE, &placed, &at_target, must_keep_order);
        // With both ends of both nodes in sight, a handover that had nothing to forward is whole.
        self.has_crossed |=
            is_clear && shows_core && !at_source.is_empty() && !at_target.is_empty();

        // The UE discards an SDU that is sent again under its old SN, but not under a new one.
        for Seen { packet, .. } in &sent {
            let bearer = forwarded.of(packet).first().and_then(|copy| copy.leg.bearer());
            if let (Some(old), Some(new)) =
                (first_sent.of(packet).first(), resent.of(packet).first())
                && old.packet.sn != new.packet.sn
                && bearer.is_some_and(|bearer| call.dl_count(bearer).is_some())
                && !call.is_full_config()
            {
                self.duplicated.add(PLACE, Dl, new.packet, Some(old.packet));
            }
        }
    }
}

impl Evidence<'_> {
    /// Whether copies go to the target while the source still serves the UE: by Early Status
    /// Transfer, or by an agreement between the nodes of which the signalling knows nothing.
    fn forwards_early(&self) -> bool {
        self.call.forwards_early() || self.agreed().next().is_none()
    }
}
