//! Loss, duplicates and reordering, wherever the capture shows both sides of a node.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use baton_ebpf::count::{Count, SnBits};
use baton_signalling::Kind;

use super::call_flow::CallFlow;
use super::legs::Leg;
use super::report::Path::{self, *};
use super::report::{Check, Direction, Finding, Verdict, counted};
use super::rules::OVERDUE_AFTER;
use super::traffic::{Digest, Packet, Traffic};

/// A packet on a leg.
#[derive(Clone, Copy)]
struct Seen<'a> {
    leg: &'a Leg<'a>,
    packet: &'a Packet,
}

/// The packets that break one rule, each once, and where.
#[derive(Default)]
struct Violations {
    frames: BTreeMap<Digest, Vec<u64>>,
    places: BTreeSet<&'static str>,
}

impl Violations {
    fn add(&mut self, place: &'static str, packet: &Packet, other: Option<&Packet>) {
        self.frames.entry(packet.digest).or_insert_with(|| {
            self.places.insert(place);
            other.into_iter().chain([packet]).map(|packet| packet.at.frame).collect()
        });
    }
}

struct Audit<'a> {
    call: &'a CallFlow,
    legs: &'a [Leg<'a>],
    traffic: &'a Traffic,
    /// The packets that were seen both entering and leaving a node, and the places where.
    compared: HashSet<Digest>,
    places: Vec<&'static str>,
    lost: Violations,
    duplicated: Violations,
    reordered: Violations,
}

pub(super) fn judge(call: &CallFlow, legs: &[Leg<'_>], traffic: &Traffic) -> [Finding; 3] {
    let (compared, places, lost, duplicated, reordered) = Default::default();
    let mut audit = Audit { call, legs, traffic, compared, places, lost, duplicated, reordered };
    audit.at_source();
    audit.at_relay();
    audit.at_radio();
    audit.uplink();
    [
        audit.finding(Check::Loss, &audit.lost, "lost"),
        audit.finding(Check::Duplicates, &audit.duplicated, "duplicated"),
        audit.finding(Check::Reordering, &audit.reordered, "out of order"),
    ]
}

impl<'a> Audit<'a> {
    fn finding(&self, check: Check, violations: &Violations, what: &str) -> Finding {
        if !violations.frames.is_empty() {
            let places = Vec::from_iter(violations.places.iter().copied()).join("; ");
            let detail = format!("{} {what}: {places}", counted(violations.frames.len(), "packet"));
            let frames = violations.frames.values().flatten().copied();
            Finding::fault(check, self.call.protocol, detail).in_frames(frames)
        } else if self.compared.is_empty() {
            let detail = "the capture shows no packet both entering and leaving a node";
            Finding::new(check, Verdict::NotObserved, detail)
        } else {
            let packets = counted(self.compared.len(), "packet");
            Finding::new(
                check,
                Verdict::Pass,
                format!("none in {packets}: {}", self.places.join("; ")),
            )
        }
    }

    fn legs(&self, direction: Direction, paths: &[Path]) -> Vec<&'a Leg<'a>> {
        let chosen = |leg: &&Leg<'_>| leg.direction == direction && paths.contains(&leg.path);
        self.legs.iter().filter(chosen).filter(|leg| leg.traceable().next().is_some()).collect()
    }

    /// From the old core path into the forwarding tunnels. Once frozen, the source has to forward
    /// all of each flow that it forwards at all.
    fn at_source(&mut self) {
        const PLACE: &str = "core to forwarding";
        let (from, to) =
            (self.legs(Direction::Dl, &[OldCore]), self.legs(Direction::Dl, &[Forwarding]));
        let (sent, copies) = (originals(&from), copies(&to));
        let status = self.call.first(&[Kind::StatusTransfer]).map(|status| status.at);
        let flow = |seen: &Seen<'_>| (seen.leg.id, seen.packet.qfi);
        let forwarded = sent.iter().filter(|seen| copies.contains_key(&seen.packet.digest));
        let forwarded: HashSet<_> = forwarded.map(flow).collect();
        let mut frozen = HashSet::new();
        let due = sent.iter().copied().filter(|seen| {
            let copy = copies.get(&seen.packet.digest).map(|copies| copies[0].packet);
            if copy.is_some_and(|copy| copy.sn.is_none())
                || status.is_some_and(|at| seen.packet.at > at)
            {
                frozen.insert(flow(seen));
            }
            let in_time = seen.leg.marker().is_none_or(|marker| seen.packet.at < marker.at);
            in_time && frozen.contains(&flow(seen)) && forwarded.contains(&flow(seen))
        });
        let due: Vec<_> = due.filter(|_| !self.call.is_abandoned()).collect();
        self.find_lost(PLACE, &due, &from);
        // SDUs that were forwarded early come again when the radio side hands them back.
        let early = self.call.forwards_early();
        self.compare(PLACE, &sent, &to, |packet| !early || packet.sn.is_none());
    }

    /// From the first hop of indirect forwarding to the last.
    fn at_relay(&mut self) {
        const PLACE: &str = "through the relay";
        for last in self.legs.iter().filter(|leg| leg.path == Relay && leg.purpose.is_some()) {
            let first =
                self.legs.iter().find(|leg| leg.path == Forwarding && leg.purpose == last.purpose);
            let sent = originals(first.as_slice());
            if !last.packets.is_empty() && !self.call.is_abandoned() {
                let upstream = [OldCore, SourceRadio, HandBack, Forwarding, Relay, FromRadio];
                let mut upstream = self.legs(last.direction, &upstream);
                upstream.retain(|leg| leg.id != last.id);
                self.find_lost(PLACE, &sent, &upstream);
            }
            self.compare(PLACE, &sent, &[last], |_| true);
        }
    }

    /// From the core, or from as far back as the capture reaches, to the radio tunnels.
    fn at_radio(&mut self) {
        const PLACE: &str = "downlink to radio";
        let dl = |paths: &[Path]| self.legs(Direction::Dl, paths);
        let (at_source, at_target) = (dl(&[SourceRadio]), dl(&[TargetRadio]));
        let forwarded = copies(&dl(&[Forwarding, Relay]));
        let upstream = dl(&[OldCore, HandBack, Forwarding, Relay, NewCore]);
        let sent = originals(&dl(&[OldCore, Forwarding, Relay, NewCore]));
        let (first_sent, resent) = (copies(&at_source), copies(&at_target));

        // The target may rightly drop a numbered SDU, which the UE can have had from the source.
        let first_radio =
            at_source.iter().flat_map(|leg| leg.traceable().next()).map(|p| p.at).min();
        let is_due = |seen: &Seen<'_>| match forwarded.get(&seen.packet.digest) {
            _ if self.call.is_abandoned() && seen.leg.path != OldCore => false,
            _ if self.call.is_abandoned() => first_radio.is_some_and(|at| seen.packet.at > at),
            _ if at_target.is_empty() => false,
            Some(copies) => copies.iter().all(|copy| copy.packet.sn.is_none()),
            None => seen.leg.path == NewCore || first_radio.is_some_and(|at| seen.packet.at > at),
        };
        let due: Vec<_> = sent.iter().copied().filter(is_due).collect();
        self.find_lost(PLACE, &due, &upstream);
        if self.call.is_abandoned() {
            return self.compare(PLACE, &sent, &at_source, |_| false);
        }
        let early = self.call.forwards_early();
        let must_keep_order = |packet: &Packet| !early || !first_sent.contains_key(&packet.digest);
        self.compare(PLACE, &sent, &at_source, |_| true);
        // A packet that is forwarded without an SN, and was not seen on the old core path, has no
        // known order among those that were: it may have waited since an earlier handover.
        let shows_core = upstream.iter().any(|leg| leg.path == OldCore);
        let has_known_order =
            |seen: &Seen<'_>| !shows_core || !seen.leg.forwards() || seen.packet.sn.is_some();
        let placed: Vec<_> = sent.iter().copied().filter(has_known_order).collect();
        self.compare(PLACE, &placed, &at_target, must_keep_order);

        // The UE discards an SDU that is sent again under its old SN, but not under a new one.
        for Seen { packet: Packet { digest, .. }, .. } in &sent {
            let bearer = forwarded.get(digest).and_then(|copies| copies[0].leg.purpose?.bearer);
            let keeps_sns = bearer.is_some_and(|bearer| self.call.dl_count(bearer).is_some());
            if let (Some(old), Some(new)) = (first_sent.get(digest), resent.get(digest))
                && keeps_sns
                && !self.call.is_full_config()
                && old[0].packet.sn != new[0].packet.sn
            {
                self.duplicated.add(PLACE, new[0].packet, Some(old[0].packet));
            }
        }
    }

    /// From both radio sides to the core. The UE sends some SDUs twice, and in any order.
    fn uplink(&mut self) {
        const PLACE: &str = "uplink to core";
        let ul = |paths: &[Path]| self.legs(Direction::Ul, paths);
        let (upstream, to) = (ul(&[FromRadio, Forwarding, Relay]), ul(&[ToCore]));
        let (heard, delivered) = (copies(&upstream), copies(&to));
        // The same octets under two SNs are two SDUs, which cannot be told apart at the core.
        let is_one_sdu = |digest: &Digest| {
            heard.get(digest).is_some_and(|all| all.iter().all(|c| c.packet.sn == all[0].packet.sn))
        };
        for leg in ul(&[FromRadio]) {
            let due = leg.traceable().skip_while(|packet| !delivered.contains_key(&packet.digest));
            let due: Vec<_> = due.map(|packet| Seen { leg, packet }).collect();
            self.find_lost(PLACE, &due, &upstream);
        }
        for leg in to {
            let mut highest: HashMap<_, &Packet> = HashMap::new();
            for packet in leg.traceable().filter(|packet| is_one_sdu(&packet.digest)) {
                self.note_compared(PLACE, packet);
                let first = delivered[&packet.digest].iter().map(|c| c.packet).min_by_key(|p| p.at);
                if let Some(first) = first.filter(|first| first.at < packet.at) {
                    self.duplicated.add(PLACE, packet, Some(first));
                    continue;
                }
                let highest = highest.entry(packet.qfi).or_insert(packet);
                if is_numbered_before(&heard[&packet.digest], &heard[&highest.digest]) {
                    self.reordered.add(PLACE, packet, Some(highest));
                } else {
                    *highest = packet;
                }
            }
        }
    }

    /// `due` are the packets that must get beyond the `upstream` legs. One that is never seen there
    /// is lost, if a later packet is seen there or the capture goes on for long enough.
    fn find_lost(&mut self, place: &'static str, due: &[Seen<'_>], upstream: &[&Leg<'_>]) {
        let mut overtaken = HashSet::new();
        // With no forwarding, what the source has not sent when the new path is in use stays unsent.
        let forwards = self.legs.iter().any(|leg| leg.forwards() && leg.direction == Direction::Dl);
        let mut left_behind = false;
        for Seen { leg, packet } in due.iter().rev() {
            let mut tunnels = self.traffic.carrying(packet.digest);
            if tunnels.any(|id| upstream.iter().all(|leg| leg.id != id)) {
                overtaken.insert((leg.id, packet.qfi));
                left_behind |= leg.path == NewCore && !forwards;
            } else if overtaken.contains(&(leg.id, packet.qfi))
                || left_behind && leg.path == OldCore
                || self.traffic.end.saturating_sub(packet.at.time) >= 2 * OVERDUE_AFTER
            {
                self.lost.add(place, packet, None);
            }
        }
    }

    /// Looks on each of the legs `to` for copies of `sent`, and at their order within each flow:
    /// by SN, and on the wire for those that are `ordered` there.
    fn compare(
        &mut self,
        place: &'static str,
        sent: &[Seen<'_>],
        to: &[&Leg<'_>],
        ordered: impl Fn(&Packet) -> bool,
    ) {
        let ranks: HashMap<_, _> = sent
            .iter()
            .enumerate()
            .map(|(rank, s)| (s.packet.digest, (rank, s.packet.qfi)))
            .collect();
        for leg in to {
            let (mut firsts, mut packets) = (HashMap::new(), Vec::new());
            for packet in leg.traceable().filter(|packet| ranks.contains_key(&packet.digest)) {
                self.note_compared(place, packet);
                let first: &Packet = firsts.entry(packet.digest).or_insert(packet);
                if first.at == packet.at {
                    packets.push(packet);
                } else if ordered(packet) || first.sn != packet.sn && !leg.forwards() {
                    self.duplicated.add(place, packet, Some(first));
                }
            }
            let on_wire: Vec<_> =
                packets.iter().copied().filter(|packet| ordered(packet)).collect();
            for order in [on_wire, by_sn(&packets, leg.sn_bits)] {
                let mut latest = HashMap::new();
                for packet in order {
                    let (rank, qfi) = ranks[&packet.digest];
                    // The target puts numbered SDUs first, whenever they come.
                    let latest = latest.entry((qfi, packet.sn.is_some())).or_insert((rank, packet));
                    if rank < latest.0 {
                        self.reordered.add(place, packet, Some(latest.1));
                    } else {
                        *latest = (rank, packet);
                    }
                }
            }
        }
    }

    fn note_compared(&mut self, place: &'static str, packet: &Packet) {
        self.compared.insert(packet.digest);
        if !self.places.contains(&place) {
            self.places.push(place);
        }
    }
}

/// The packets of `legs` where they first appear, in the order in which the UE should get them.
/// One whose octets come twice on that leg is left out, since its copies cannot be told apart.
fn originals<'a>(legs: &[&'a Leg<'a>]) -> Vec<Seen<'a>> {
    let is_original =
        |all: &Vec<Seen<'_>>| all.get(1).is_none_or(|next| next.leg.id != all[0].leg.id);
    let mut sent: Vec<_> =
        copies(legs).into_values().filter(is_original).map(|all| all[0]).collect();
    // Numbered SDUs that are first seen as they are forwarded are the oldest of all.
    sent.sort_by_key(|Seen { leg, packet }| (leg.path == NewCore, packet.sn.is_none(), packet.at));
    sent
}

/// Every appearance of each packet on `legs`, leg by leg.
fn copies<'a>(legs: &[&'a Leg<'a>]) -> HashMap<Digest, Vec<Seen<'a>>> {
    let mut copies: HashMap<_, Vec<_>> = HashMap::new();
    for &leg in legs {
        for packet in leg.traceable() {
            copies.entry(packet.digest).or_default().push(Seen { leg, packet });
        }
    }
    copies
}

/// The numbered packets in the order of their COUNTs.
fn by_sn<'a>(packets: &[&'a Packet], bits: SnBits) -> Vec<&'a Packet> {
    let mut count = Count(1 << 31);
    let counted = packets.iter().filter_map(|&packet| {
        count = count.nearest(packet.sn?, bits);
        Some((count.0, packet))
    });
    let mut counted: Vec<_> = counted.collect();
    counted.sort_by_key(|&(count, _)| count);
    counted.into_iter().map(|(_, packet)| packet).collect()
}

/// Whether one uplink SDU has a lower SN than another. SNs can be compared on one radio tunnel,
/// and across the handover if the bearer's uplink is forwarded, for then it keeps its numbering.
fn is_numbered_before(one: &[Seen<'_>], other: &[Seen<'_>]) -> bool {
    let comparable = one.iter().any(|a| other.iter().any(|b| a.leg.id == b.leg.id))
        || one.iter().chain(other).any(|seen| seen.leg.forwards());
    let bits = SnBits(one.iter().chain(other).map(|seen| seen.leg.sn_bits.0).fold(0, u8::max));
    let sns = one[0].packet.sn.zip(other[0].packet.sn);
    comparable
        && sns.is_some_and(|(sn, other)| Count(other.0).nearest(sn, bits).since(Count(other.0)) < 0)
}
