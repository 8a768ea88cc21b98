//! The legs that no message names, found by following user packets from tunnel to tunnel.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};
use std::net::IpAddr;
use std::time::Duration;

use baton_signalling::Kind;

use super::{Finder, Leg, Legs};
use crate::At;
use crate::audit::calls::{CallFlow, is_named};
use crate::audit::report::{Direction, Node, Path};
use crate::audit::time::Window;
use crate::audit::traffic::{Digest, TunnelId};

/// A packet on more tunnels than this is a test pattern, and no sign that they are of one UE.
const MAX_LEGS_OF_PACKET: usize = 12;
/// How many handovers before and after one are asked whether an End Marker is theirs.
const MAX_NEIGHBOURS: usize = 16;
/// A tunnel that is silent for this long after its End Marker may since have been given out again.
const REUSE_DELAY: Duration = Duration::from_millis(300);
/// The core sends its End Marker within this time of hearing that the UE has arrived.
const MARKER_DELAY: Duration = Duration::from_secs(1);

impl<'a> Finder<'a> {
    pub(super) fn infer(&self, call: &CallFlow<'_>, legs: &mut Legs<'a>, window: Window) {
        let forwarded = first_sightings(legs.iter().filter(|leg| leg.forwards()));
        // Without the preparation, the role of a tunnel that shares packets would be a guess.
        let follow = |legs: &mut Legs<'a>, next| {
            if call.prepared_at().is_some() || call.is_e1() {
                self.follow(call, legs, next, &forwarded, window);
            }
        };
        follow(legs, 0);
        if legs.down(&[Path::OldCore]).iter().all(|leg| leg.purpose.is_none() && leg.is_empty()) {
            let (known, mut old) = (legs.0.len(), self.old_core_by_user(legs, window));
            if old.is_empty() {
                old = self.old_core_by_marker(call, legs, window);
            }
            legs.0.extend(old);
            follow(legs, known);
        }
        mark_hand_backs(legs);
        pair_hops(call, legs);
        let unnamed =
            legs.0.iter_mut().filter(|leg| leg.path == Path::OldCore && leg.purpose.is_none());
        unnamed.for_each(|leg| keep_own_use(call, leg));
        self.find_f1u(call, legs, window);

        let served =
            legs.down(&[Path::TargetRadio]).iter().filter_map(|leg| leg.tunnel?.sender).collect();
        let unnamed = |leg: &&mut Leg<'_>| leg.path == Path::FromRadio && leg.purpose.is_none();
        legs.0.iter_mut().filter(unnamed).for_each(|leg| leg.node = receiver(call, leg, &served));
    }

    /// Adds the tunnels that share packets with the legs from `next` on, and so on from those.
    fn follow(
        &self,
        call: &CallFlow<'_>,
        legs: &mut Legs<'a>,
        mut next: usize,
        forwarded: &Sightings,
        window: Window,
    ) {
        let mut known: HashSet<_> = legs.iter().map(|leg| leg.id).collect();
        let (named, fresh) = (legs.0.len(), OnceCell::new());
        while let Some(from) = legs.0.get(next) {
            next += 1;
            let carriers = from.traceable().map(|packet| self.traffic.carrying(packet.digest));
            let found = carriers.filter(|ids| ids.len() <= MAX_LEGS_OF_PACKET).flatten();
            let found =
                found.filter(|&id| known.insert(id) && !self.assignments.is_for_forwarding(id));
            let found =
                found.map(|id| Leg::new(self.traffic, id, from.path, from.direction, window));
            for mut leg in Vec::from_iter(found.filter(Leg::has_data)) {
                let new = legs.0[..named].iter().filter(|leg| leg.path == Path::NewCore);
                let fresh = fresh.get_or_init(|| first_sightings(new));
                leg.path = classify(call, legs, &leg, forwarded, fresh);
                leg.node = leg.path.node();
                legs.0.push(leg);
            }
        }
    }

    fn is_spare(&self, id: TunnelId, legs: &Legs<'_>) -> bool {
        !legs.has(id)
            && !self.assignments.is_for_forwarding(id)
            && self.traffic.get(id).is_some_and(|tunnel| !tunnel.is_f1u)
    }

    /// A tunnel as the old path, if it has an End Marker and no SNs.
    fn as_old_core(&self, id: TunnelId, window: Window) -> Option<Leg<'a>> {
        let leg = Leg::new(self.traffic, id, Path::OldCore, Direction::Dl, window);
        (leg.marker().is_some() && leg.data().all(|packet| packet.sn.is_none())).then_some(leg)
    }

    /// With nothing forwarded, no packet links the old core tunnel to the new one. It is then
    /// known by its End Marker, and by carrying packets for the same UE address.
    fn old_core_by_user(&self, legs: &Legs<'_>, window: Window) -> Vec<Leg<'a>> {
        let new = legs.down(&[Path::NewCore]);
        let users = Vec::from_iter(
            new.iter().filter(|leg| !leg.is_empty()).filter_map(|leg| leg.tunnel?.user),
        );
        let mut ids = Vec::from_iter(
            users.iter().flat_map(|&user| self.traffic.to_user(user)).map(|found| found.0),
        );
        ids.sort_unstable();
        ids.dedup();
        let spare = ids.into_iter().filter(|&id| self.is_spare(id, legs));
        let old = Vec::from_iter(spare.filter_map(|id| self.as_old_core(id, window)));
        // More such tunnels than the UE has sessions means that other UEs have the same address.
        if old.len() <= users.len() { old } else { Vec::new() }
    }

    /// An idle UE's old path has only its End Marker. Those are taken that follow the UE's arrival
    /// and precede that of any other, on tunnels that the signalling has not given out.
    fn old_core_by_marker(
        &self,
        call: &CallFlow<'_>,
        legs: &Legs<'_>,
        window: Window,
    ) -> Vec<Leg<'a>> {
        // A capture at the source has no news of the arrival but the release.
        let since = |call: &CallFlow<'_>| {
            call.arrival()
                .map(|signal| signal.at)
                .or(call.release().and(call.frozen_at().or(call.prepared_at())))
        };
        let Some(arrival) = since(call) else { return Vec::new() };
        let own = self.calls.partition_point(|other| other.start() < call.start());
        let near = &self.calls
            [own.saturating_sub(MAX_NEIGHBOURS)..self.calls.len().min(own + MAX_NEIGHBOURS)];
        let last = call.arrival().or(call.release()).map_or(arrival, |signal| signal.at);
        let to = near
            .iter()
            .filter_map(since)
            .filter(|&at| at > arrival)
            .fold(last.later(MARKER_DELAY), At::min);

        let new = legs.down(&[Path::NewCore]);
        let is_target = |address| new.iter().any(|leg| leg.id.address == address);
        let mut ids = Vec::new();
        for &(at, id) in self.traffic.markers(Window { from: arrival, to }) {
            let user = self.traffic.get(id).and_then(|tunnel| tunnel.user);
            let is_others = user.is_some()
                && new.iter().any(|leg| {
                    leg.tunnel.is_some_and(|t| t.user.is_some_and(|own| Some(own) != user))
                });
            let is_unknown = self.assignments.around(id, at).0.is_none() && self.is_spare(id, legs);
            if is_unknown && !is_others && !is_target(id.address) && !ids.contains(&id) {
                ids.push(id);
            }
        }
        ids.into_iter()
            .filter_map(|id| self.as_old_core(id, window))
            .take(new.len().max(1))
            .collect()
    }
}

/// Where no message says when an old path was given out, its End Markers tell its uses apart.
fn keep_own_use(call: &CallFlow<'_>, leg: &mut Leg<'_>) {
    let packets = leg.packets();
    let earlier_end =
        packets.iter().rfind(|packet| packet.is_marker() && packet.at < call.start()).map(|p| p.at);
    let own_end = packets.iter().position(|packet| packet.is_marker() && packet.at > call.start());
    let after = packets[own_end.unwrap_or(packets.len())..].windows(2);
    let reuse = after
        .into_iter()
        .find(|pair| pair[1].at.since(pair[0].at) >= REUSE_DELAY)
        .map(|pair| pair[1].at);
    if earlier_end.or(reuse).is_some() {
        leg.retain(|packet| {
            Some(packet.at) > earlier_end && reuse.is_none_or(|reuse| packet.at < reuse)
        });
    }
}

/// When each packet was first seen on some legs.
type Sightings = HashMap<Digest, At>;

fn first_sightings<'l>(legs: impl IntoIterator<Item = &'l Leg<'l>>) -> Sightings {
    let mut times = Sightings::new();
    for packet in legs.into_iter().flat_map(Leg::traceable) {
        let first = times.entry(packet.digest).or_insert(packet.at);
        *first = packet.at.min(*first);
    }
    times
}

/// The Command names the first hop of indirect forwarding, and the Acknowledge the last. Where the
/// capture lacks one of them, the other hop is the tunnel that has the same packets.
fn pair_hops(call: &CallFlow<'_>, legs: &mut Legs<'_>) {
    let is_commanded = call.has(&[Kind::Command]);
    if !call.protocol.via_core() || is_commanded && call.has(&[Kind::Acknowledge]) {
        return;
    }
    let hops = (0..legs.0.len()).filter(|&index| legs.0[index].forwards());
    let (named, mut unnamed): (Vec<_>, Vec<_>) =
        hops.partition(|&index| legs.0[index].purpose.is_some());
    for named in named {
        let (seen, purpose) = (first_sightings([&legs.0[named]]), legs.0[named].purpose);
        unnamed.retain(|&other| {
            let leg = &mut legs.0[other];
            let is_earlier = leg.traceable().find_map(|p| Some(p.at < *seen.get(&p.digest)?));
            if is_earlier != Some(!is_commanded) {
                return true;
            }
            (leg.path, leg.purpose) = (Path::Forwarding, purpose);
            legs.0[if is_commanded { other } else { named }].path = Path::Relay;
            false
        });
    }
}

/// The role of a tunnel that no message named, judged by its ends, SNs, End Marker and timing.
fn classify(
    call: &CallFlow<'_>,
    legs: &Legs<'_>,
    leg: &Leg<'_>,
    forwarded: &Sightings,
    fresh: &Sightings,
) -> Path {
    let (packets, numbered) =
        (leg.traceable().count(), leg.traceable().filter(|p| p.sn.is_some()).count());
    let is_radio = leg.is_f1u() || (numbered > 0 && numbered == packets);
    let shared =
        leg.traceable().filter_map(|packet| Some(packet.at < *forwarded.get(&packet.digest)?));
    let (before, after) =
        shared.fold((0, 0), |(a, b), is_before| if is_before { (a + 1, b) } else { (a, b + 1) });
    let is_ended = leg.marker().is_some();
    let starts_before = |at: At| leg.packets().first().is_some_and(|first| first.at < at);

    let at = |path, address: Option<IpAddr>| {
        legs.iter().any(|known| known.path == path && Some(known.id.address) == address)
    };
    let is_from_source = at(Path::OldCore, leg.tunnel.and_then(|tunnel| tunnel.sender));
    let is_between_nodes = is_from_source && at(Path::NewCore, Some(leg.id.address));
    let radio_is_f1u =
        legs.down(&[Path::SourceRadio, Path::TargetRadio]).iter().any(|leg| leg.is_f1u());
    // Nodes may forward by an agreement of their own, or a source to the wrong place.
    if !leg.is_f1u() && after == 0 && !starts_before(call.start()) {
        let is_passed_on = is_from_source && !is_radio && leg.direction == Direction::Dl;
        if is_between_nodes || is_passed_on || radio_is_f1u && numbered > 0 {
            return Path::Forwarding;
        }
    }
    if leg.direction == Direction::Ul {
        return match (is_radio, after == packets) {
            (true, true) if !leg.is_f1u() => Path::Relay,
            (true, _) => Path::FromRadio,
            (false, _) => Path::ToCore,
        };
    }
    if is_radio && leg.traceable().any(|packet| fresh.contains_key(&packet.digest)) {
        return Path::TargetRadio;
    }
    if !is_radio && numbered > 0 || after == packets && (is_ended || !is_radio) {
        return Path::Relay;
    }
    let at_source = if is_ended || starts_before(call.prepared_at().unwrap_or(call.start())) {
        true
    } else if before + after > 0 {
        before > after
    } else if leg.is_f1u() && !legs.down(&[Path::SourceRadio]).is_empty() {
        legs.down(&[Path::SourceRadio]).iter().any(|known| known.id.address == leg.id.address)
    } else {
        let status = call.frozen_at().filter(|_| !call.forwards_early());
        call.is_abandoned() || status.is_some_and(starts_before)
    };
    match (at_source, is_radio) {
        (true, false) => Path::OldCore,
        (true, true) => Path::SourceRadio,
        (false, false) => Path::NewCore,
        (false, true) => Path::TargetRadio,
    }
}

/// The base station that an uplink radio tunnel leads to. `served` are the addresses from which the
/// target sends to its radio side.
fn receiver(call: &CallFlow<'_>, leg: &Leg<'_>, served: &HashSet<IpAddr>) -> Node {
    let is_target = served.contains(&leg.id.address)
        || call.target().is_some_and(|target| is_named(target) && target.ip() == leg.id.address);
    let since = call.frozen_at().or(call.prepared_at()).unwrap_or(call.start());
    let is_late = leg.packets().first().is_some_and(|first| first.at > since);
    if is_target || is_late && !call.is_abandoned() { Node::Target } else { Node::Source }
}

/// The radio side's hand-back looks like a radio tunnel, but starts with a packet that the source
/// has sent before. A DU hands nothing back.
fn mark_hand_backs(legs: &mut Legs<'_>) {
    let at_source = legs.down(&[Path::SourceRadio]);
    let ends = |leg: &Leg<'_>| (leg.tunnel.and_then(|tunnel| tunnel.sender), Some(leg.id.address));
    let ways_back = Vec::from_iter(at_source.iter().map(|leg| (ends(leg).1, ends(leg).0)));
    let sent = first_sightings(at_source);
    for leg in legs.0.iter_mut().filter(|leg| !leg.is_f1u()) {
        let is_back = leg.path == Path::SourceRadio
            || (leg.path == Path::TargetRadio || leg.path == Path::Relay && leg.purpose.is_none())
                && ways_back.contains(&ends(leg));
        let first = leg.traceable().next();
        if is_back
            && first.is_some_and(|first| sent.get(&first.digest).is_some_and(|&at| at < first.at))
        {
            (leg.path, leg.node) = (Path::HandBack, Node::Source);
        }
    }
}
