//! Finds the tunnels of each handover, and the part that each plays.
//!
//! Signalling names the forwarding tunnels and some ends of the core's. The rest are found by
//! following the same user packets from tunnel to tunnel.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Duration;

use baton_ebpf::count::SnBits;
use baton_signalling::{Endpoint, Kind};

use super::call_flow::{CallFlow, Purpose, Signal};
use super::report::{Direction, Path};
use super::traffic::{Digest, Packet, Traffic, Tunnel, TunnelId};
use crate::At;

/// The traffic that is looked at before a handover's first message, and after its last activity.
const MARGIN_BEFORE: Duration = Duration::from_secs(1);
const MARGIN_AFTER: Duration = Duration::from_secs(2);
/// This long after a handover's last message, its forwarding TEIDs may serve something else.
const TUNNEL_LIFE: Duration = Duration::from_secs(10);
/// A packet on more tunnels than this is a test pattern, and no sign that they are of one UE.
const MAX_LEGS_OF_PACKET: usize = 12;

/// A tunnel as one handover uses it.
#[derive(Clone)]
pub(super) struct Leg<'a> {
    pub id: TunnelId,
    pub path: Path,
    pub direction: Direction,
    /// What it was signalled for, if it was.
    pub purpose: Option<Purpose>,
    pub packets: &'a [Packet],
    pub sn_bits: SnBits,
}

impl<'a> Leg<'a> {
    pub(super) fn data(&self) -> impl DoubleEndedIterator<Item = &'a Packet> + use<'a> {
        self.packets.iter().filter(|packet| !packet.is_marker)
    }

    /// The user packets that were captured in full, and so can be recognised on other tunnels.
    pub(super) fn traceable(&self) -> impl Iterator<Item = &'a Packet> + use<'a> {
        self.packets.iter().filter(|packet| packet.is_traceable)
    }

    pub(super) fn marker(&self) -> Option<&'a Packet> {
        self.packets.iter().find(|packet| packet.is_marker)
    }

    pub(super) fn forwards(&self) -> bool {
        matches!(self.path, Path::Forwarding | Path::Relay)
    }

    pub(super) fn shares_packets(&self, digests: &HashSet<Digest>) -> bool {
        self.traceable().any(|packet| digests.contains(&packet.digest))
    }
}

/// A stretch of the capture.
#[derive(Clone, Copy)]
struct Window {
    from: At,
    to: At,
}

/// The legs of each call flow.
pub(super) fn find<'a>(calls: &[CallFlow], traffic: &'a Traffic) -> Vec<Vec<Leg<'a>>> {
    let mut signalled: HashMap<TunnelId, Vec<At>> = HashMap::new();
    for call in calls {
        for (_, _, endpoint) in forwarding_hops(call) {
            for id in ids(endpoint) {
                signalled.entry(id).or_default().extend(call.prepared_at());
            }
        }
    }
    let finder = Finder { traffic, signalled };
    let forwarding: Vec<_> = calls.iter().map(|call| finder.forwarding(call)).collect();
    let last_activity = |index: usize| {
        let ends = forwarding[index].iter().filter_map(|leg| leg.packets.last());
        ends.map(|packet| packet.at).fold(calls[index].end(), At::max)
    };
    let legs_in = |index: usize, window| finder.legs(&calls[index], &forwarding[index], window);

    let wide = |index: usize| Window {
        from: At { time: calls[index].start().time.saturating_sub(MARGIN_BEFORE), frame: 0 },
        to: after(last_activity(index), MARGIN_AFTER),
    };
    let mut users: HashMap<TunnelId, Vec<usize>> = HashMap::new();
    let mut all: Vec<_> = (0..calls.len()).map(|index| legs_in(index, wide(index))).collect();
    for (index, legs) in all.iter().enumerate().filter(|(i, _)| !calls[*i].is_abandoned()) {
        for leg in legs.iter().filter(|leg| !leg.packets.is_empty()) {
            users.entry(leg.id).or_default().push(index);
        }
    }
    // Handovers that share a tunnel are of one UE, and each gets only its own stretch of time.
    for (index, legs) in all.iter_mut().enumerate() {
        let sharers = legs.iter().filter_map(|leg| users.get(&leg.id)).flatten();
        let (call, mut window) = (&calls[index], wide(index));
        for &other in sharers.collect::<BTreeSet<_>>() {
            if calls[other].end() < call.start() {
                window.from = window.from.max(last_activity(other).min(call.start()));
            } else if call.end() < calls[other].start() {
                window.to = window.to.min(calls[other].start());
            }
        }
        if (window.from, window.to) != (wide(index).from, wide(index).to) {
            *legs = legs_in(index, window);
        }
    }
    all
}

fn after(at: At, time: Duration) -> At {
    At { time: at.time.saturating_add(time), frame: u64::MAX }
}

fn ids(endpoint: Endpoint) -> impl Iterator<Item = TunnelId> {
    endpoint.addresses().map(move |address| TunnelId { address, teid: endpoint.teid })
}

/// The source sends to the endpoints of the Command. With indirect forwarding those of the
/// Acknowledge are a later hop.
fn forwarding_hops(call: &CallFlow) -> Vec<(Path, Purpose, Endpoint)> {
    let commanded = call.forwarding(Kind::Command);
    let mut hops: Vec<_> =
        commanded.iter().map(|&(why, end)| (Path::Forwarding, why, end)).collect();
    for (purpose, endpoint) in call.forwarding(Kind::Acknowledge) {
        match commanded.iter().find(|first| first.0 == purpose) {
            Some(first) if ids(first.1).any(|id| ids(endpoint).any(|same| same == id)) => {}
            Some(_) => hops.push((Path::Relay, purpose, endpoint)),
            // The core did not pass the offer on, so nothing will come.
            None if call.has(&[Kind::Command]) => {}
            None => hops.push((Path::Forwarding, purpose, endpoint)),
        }
    }
    hops
}

/// The ends of core tunnels that the signalling names.
fn core_ends(call: &CallFlow) -> impl Iterator<Item = (Path, Purpose, Endpoint)> {
    call.steps.iter().flat_map(|(_, signal): &(_, Signal)| {
        let downlink = if signal.kind() == Kind::Request { Path::OldCore } else { Path::NewCore };
        signal.sessions().iter().flat_map(move |session| {
            let purpose = |direction| Purpose { direction, session: session.id, bearer: None };
            let down = session.downlink.map(|end| (downlink, purpose(Direction::Dl), end));
            down.into_iter()
                .chain(session.uplink.map(|end| (Path::ToCore, purpose(Direction::Ul), end)))
        })
    })
}

struct Finder<'a> {
    traffic: &'a Traffic,
    /// When each forwarding endpoint was given out.
    signalled: HashMap<TunnelId, Vec<At>>,
}

impl<'a> Finder<'a> {
    fn leg(&self, id: TunnelId, path: Path, direction: Direction, window: Window) -> Leg<'a> {
        let tunnel = self.traffic.get(id);
        let packets = tunnel.map_or(&[][..], |tunnel| tunnel.between(window.from, window.to));
        let sn_bits = tunnel.map_or(SnBits(18), Tunnel::sn_bits);
        Leg { id, path, direction, purpose: None, packets, sn_bits }
    }

    /// The leg of a signalled endpoint. If that has IPv4 and IPv6, the busier address counts.
    fn signalled_leg(
        &self,
        (path, purpose, end): (Path, Purpose, Endpoint),
        window: Window,
    ) -> Option<Leg<'a>> {
        let legs = ids(end).map(|id| self.leg(id, path, purpose.direction, window));
        let leg = legs.min_by_key(|leg| std::cmp::Reverse(leg.packets.len()))?;
        Some(Leg { purpose: Some(purpose), ..leg })
    }

    fn forwarding(&self, call: &CallFlow) -> Vec<Leg<'a>> {
        let Some(from) = call.prepared_at() else { return Vec::new() };
        let leg = |hop: (Path, Purpose, Endpoint)| {
            let reuses = ids(hop.2).filter_map(|id| self.signalled.get(&id)).flatten();
            let to = reuses
                .filter(|&&at| at > from)
                .fold(after(call.end(), TUNNEL_LIFE), |a, b| a.min(*b));
            // Some targets offer their core tunnel for forwarding too, and the two cannot be told apart.
            let is_core = core_ends(call).any(|end| end.0 == Path::NewCore && end.2 == hop.2);
            self.signalled_leg(hop, Window { from, to: if is_core { from } else { to } })
        };
        forwarding_hops(call).into_iter().filter_map(leg).collect()
    }

    fn legs(&self, call: &CallFlow, forwarding: &[Leg<'a>], window: Window) -> Vec<Leg<'a>> {
        let mut legs = forwarding.to_vec();
        for leg in core_ends(call).filter_map(|end| self.signalled_leg(end, window)) {
            if !legs.iter().any(|known| (known.id, known.path) == (leg.id, leg.path)) {
                legs.push(leg);
            }
        }
        // Without the preparation, the role of any other tunnel would be a guess.
        if call.prepared_at().is_none() {
            return legs;
        }
        let forwarded = Forwarded::new(forwarding);
        self.follow(call, &mut legs, 0, &forwarded, window);
        if !legs.iter().any(|leg| leg.path == Path::OldCore && !leg.packets.is_empty()) {
            let known = legs.len();
            legs.extend(self.old_core_by_address(&legs, window));
            self.follow(call, &mut legs, known, &forwarded, window);
        }
        mark_hand_backs(&mut legs);
        legs.sort_by_key(|leg| (leg.direction, leg.path));
        legs
    }

    /// Adds the tunnels that share packets with `legs[next..]`, and so on from those.
    fn follow(
        &self,
        call: &CallFlow,
        legs: &mut Vec<Leg<'a>>,
        mut next: usize,
        forwarded: &Forwarded,
        window: Window,
    ) {
        let mut known: HashSet<_> = legs.iter().map(|leg| leg.id).collect();
        while let Some(from) = legs.get(next).cloned() {
            next += 1;
            let carriers = from.traceable().map(|packet| self.traffic.carrying(packet.digest));
            for id in carriers.filter(|ids| ids.len() <= MAX_LEGS_OF_PACKET).flatten() {
                if !known.insert(id) || self.signalled.contains_key(&id) {
                    continue;
                }
                let leg = self.leg(id, from.path, from.direction, window);
                let is_f1u = self.traffic.get(id).is_some_and(|tunnel| tunnel.is_f1u);
                if leg.data().next().is_some() {
                    legs.push(Leg { path: classify(call, &leg, is_f1u, forwarded), ..leg });
                }
            }
        }
    }

    /// With nothing forwarded, no packet links the old core tunnel to the new one. It is then
    /// known by its End Marker, and by carrying packets for the same UE address.
    fn old_core_by_address(&self, legs: &[Leg<'a>], window: Window) -> Vec<Leg<'a>> {
        let new = legs.iter().filter(|leg| leg.path == Path::NewCore && !leg.packets.is_empty());
        let addresses: Vec<_> = new.filter_map(|leg| self.traffic.get(leg.id)?.user).collect();
        if addresses.is_empty() {
            return Vec::new();
        }
        let to_ue = self.traffic.iter().filter(|(id, tunnel)| {
            tunnel.user.is_some_and(|user| addresses.contains(&user))
                && !tunnel.is_f1u
                && !self.signalled.contains_key(id)
                && legs.iter().all(|leg| leg.id != *id)
        });
        let old = to_ue.map(|(id, _)| self.leg(id, Path::OldCore, Direction::Dl, window));
        let old: Vec<_> = old
            .filter(|leg| leg.marker().is_some() && leg.data().all(|p| p.sn.is_none()))
            .collect();
        // More such tunnels than the UE has sessions means that other UEs have the same address.
        if old.len() <= addresses.len() { old } else { Vec::new() }
    }
}

/// When each forwarded packet was first seen on a forwarding tunnel.
struct Forwarded(HashMap<Digest, At>);

impl Forwarded {
    fn new(forwarding: &[Leg<'_>]) -> Self {
        let mut times = HashMap::new();
        for packet in forwarding.iter().flat_map(Leg::traceable) {
            let first = times.entry(packet.digest).or_insert(packet.at);
            *first = packet.at.min(*first);
        }
        Self(times)
    }

    /// How many packets of a leg come before they are forwarded, and how many after.
    fn compare(&self, leg: &Leg<'_>) -> (usize, usize) {
        let shared =
            leg.traceable().filter_map(|packet| Some(packet.at < *self.0.get(&packet.digest)?));
        shared.fold((0, 0), |(a, b), before| if before { (a + 1, b) } else { (a, b + 1) })
    }
}

/// The role of a tunnel that no message named, judged by its SNs, End Marker and timing.
fn classify(call: &CallFlow, leg: &Leg<'_>, is_f1u: bool, forwarded: &Forwarded) -> Path {
    let (packets, numbered) =
        (leg.traceable().count(), leg.traceable().filter(|p| p.sn.is_some()).count());
    let is_radio = is_f1u || (numbered > 0 && numbered == packets);
    let (before, after) = forwarded.compare(leg);
    let is_ended = leg.marker().is_some();
    let starts_before = |at: At| leg.packets.first().is_some_and(|first| first.at < at);

    if leg.direction == Direction::Ul {
        return match (is_radio, after == packets) {
            (true, true) => Path::Relay,
            (true, false) => Path::FromRadio,
            (false, _) => Path::ToCore,
        };
    }
    if !is_radio && numbered > 0 || after == packets && (is_ended || !is_radio) {
        return Path::Relay;
    }
    let at_source = if is_ended || starts_before(call.prepared_at().unwrap_or(call.start())) {
        true
    } else if before + after > 0 {
        before > after
    } else {
        let status = call.first(&[Kind::StatusTransfer]).filter(|_| !call.forwards_early());
        call.is_abandoned() || status.is_some_and(|status| starts_before(status.at))
    };
    match (at_source, is_radio) {
        (true, false) => Path::OldCore,
        (true, true) => Path::SourceRadio,
        (false, false) => Path::NewCore,
        (false, true) => Path::TargetRadio,
    }
}

/// The radio side's hand-back looks like a radio tunnel, but starts with a packet sent before.
fn mark_hand_backs(legs: &mut [Leg<'_>]) {
    for index in 0..legs.len() {
        let Some(first) = legs[index].traceable().next() else { continue };
        let mut radio =
            legs.iter().filter(|leg| leg.path == Path::SourceRadio).flat_map(Leg::traceable);
        if legs[index].path == Path::SourceRadio
            && radio.any(|packet| packet.digest == first.digest && packet.at < first.at)
        {
            legs[index].path = Path::HandBack;
        }
    }
}
