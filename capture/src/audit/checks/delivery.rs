//! Loss, duplicates and reordering between any two sides of a node.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use baton_ebpf::count::Count;

use super::evidence::{Evidence, OVERDUE_AFTER};
use super::ledger::Ledger;
use crate::audit::legs::Leg;
use crate::audit::report::{Direction, Path};
use crate::audit::traffic::{Digest, Notice, Packet};

/// An Error Indication or ICMP answers a packet that is at most this much older.
const MAX_REFUSAL_DELAY: Duration = Duration::from_secs(1);

/// A packet on a leg.
#[derive(Clone, Copy)]
pub(super) struct Seen<'a> {
    pub leg: &'a Leg<'a>,
    pub packet: &'a Packet,
}

/// Every appearance of each packet on some legs, leg by leg.
pub(super) struct Copies<'a>(Vec<Seen<'a>>);

impl<'a> Copies<'a> {
    pub(super) fn on(legs: &[&'a Leg<'a>]) -> Self {
        let all =
            legs.iter().flat_map(|&leg| leg.traceable().map(move |packet| Seen { leg, packet }));
        let mut all = Vec::from_iter(all);
        all.sort_by_key(|seen| seen.packet.digest);
        Self(all)
    }

    pub(super) fn of(&self, packet: &Packet) -> &[Seen<'a>] {
        let from = &self.0[self.0.partition_point(|seen| seen.packet.digest < packet.digest)..];
        &from[..from
            .iter()
            .take_while(|seen| seen.packet.digest == packet.digest)
            .take(MAX_COPIES)
            .count()]
    }

    pub(super) fn has(&self, packet: &Packet) -> bool {
        !self.of(packet).is_empty()
    }

    /// The packets where they first appear, in the order in which the UE should get them. One whose
    /// octets come twice on that leg is left out, since its copies cannot be told apart.
    pub(super) fn originals(&self) -> Vec<Seen<'a>> {
        let alike = self.0.chunk_by(|a, b| a.packet.digest == b.packet.digest);
        let single = alike.filter(|all| all.get(1).is_none_or(|next| next.leg.id != all[0].leg.id));
        let mut sent = Vec::from_iter(single.map(|all| all[0]));
        // Numbered SDUs that are first seen as they are forwarded are the oldest of all.
        sent.sort_by_key(|Seen { leg, packet }| {
            (leg.path == Path::NewCore, packet.sn.is_none(), packet.at)
        });
        sent
    }
}

/// Of a test pattern, only this many appearances are looked at.
const MAX_COPIES: usize = 64;

impl Evidence<'_> {
    /// Whether Error Indications refuse a leg's user data. One that answers an End Marker or a DU's
    /// report does no harm, nor does one for the copies of a handover that was given up.
    pub(super) fn is_refused(&self, leg: &Leg<'_>) -> bool {
        let is_unseen = leg.is_empty() && !leg.is_f1u() && leg.refusals().next().is_some();
        self.is_in_use(leg) && (is_unseen || !refused_packets(leg, Notice::Refused).is_empty())
    }

    fn is_in_use(&self, leg: &Leg<'_>) -> bool {
        !self.call.is_abandoned()
            || matches!(leg.path, Path::OldCore | Path::SourceRadio | Path::ToCore)
    }

    pub(super) fn cut_packets(&self) -> BTreeMap<(Direction, u16), u8> {
        let mut cut = BTreeMap::new();
        for leg in self.legs.iter() {
            for packet in leg.data().filter(|packet| packet.is_cut) {
                let stage = cut.entry((leg.direction, packet.length)).or_default();
                *stage = leg.stage().max(*stage);
            }
        }
        cut
    }
}

/// The packets from the first that gets such an `answer` to the last. Nodes limit how many they
/// send, so not each has its own.
fn refused_packets<'l>(leg: &'l Leg<'_>, answer: Notice) -> Vec<&'l Packet> {
    let (packets, mut answered) = (leg.packets(), None);
    let mut unanswered = packets.len();
    for refusal in leg.times_of(answer).rev() {
        let before = unanswered.min(packets.partition_point(|packet| packet.at < refusal));
        if before > 0 && refusal.since(packets[before - 1].at) <= MAX_REFUSAL_DELAY {
            unanswered = before - 1;
            answered =
                Some(unanswered..answered.map_or(before, |later: std::ops::Range<_>| later.end));
        }
    }
    packets[answered.unwrap_or_default()].iter().filter(|packet| !packet.is_marker()).collect()
}

impl<'a> Ledger<'a> {
    /// The legs on some paths that have packets which can be followed.
    pub(super) fn legs(&self, direction: Direction, paths: &[Path]) -> Vec<&'a Leg<'a>> {
        let mut legs = self.evidence.legs.on(direction, paths);
        legs.retain(|leg| leg.traceable().next().is_some());
        legs
    }

    /// Whether a packet is seen on a tunnel that is none of `legs`.
    pub(super) fn gets_beyond(&self, packet: &Packet, legs: &[&Leg<'_>]) -> bool {
        self.evidence.traffic.carrying(packet.digest).any(|id| legs.iter().all(|leg| leg.id != id))
    }

    /// Whether a packet may be one that the snap length has cut further on. Headers differ from
    /// tunnel to tunnel, so it can be whole on one and cut on the next.
    pub(super) fn may_be_cut_later(&self, leg: &Leg<'_>, packet: &Packet) -> bool {
        let mut lengths = packet.lengths_elsewhere();
        lengths.any(|length| self.cut.get(&(leg.direction, length)) >= Some(&leg.stage()))
    }

    pub(super) fn refused(&mut self) {
        let evidence = self.evidence;
        for leg in evidence.legs.iter().filter(|leg| evidence.is_in_use(leg)) {
            let is_upstream =
                |other: &&Leg<'_>| other.direction == leg.direction && other.stage() <= leg.stage();
            let upstream = Vec::from_iter(evidence.legs.iter().filter(is_upstream));
            for (answer, place) in [
                (Notice::Refused, "refused by Error Indications"),
                (Notice::Unreachable, "answered by ICMP Destination Unreachable"),
            ] {
                for packet in refused_packets(leg, answer) {
                    // The UE sends again what the radio side could not pass on.
                    if leg.path != Path::FromRadio && !self.gets_beyond(packet, &upstream) {
                        self.lost.add(place, leg.direction, packet, None);
                    }
                }
            }
        }
    }

    /// `due` are the packets that must get beyond the `upstream` legs. One that is never seen there
    /// is lost if their way is `closed`, if a later packet is seen there, or if the capture goes on
    /// for long enough with none.
    pub(super) fn find_lost(
        &mut self,
        place: &'static str,
        due: &[Seen<'_>],
        upstream: &[&Leg<'_>],
        closed: bool,
    ) {
        let Evidence { legs, sight, .. } = self.evidence;
        let mut overtaken = HashSet::new();
        // What has come another way goes before the new path's packets of its flow, or never.
        let mut on_new_path = HashSet::new();
        let is_left_behind = |on_new_path: &HashSet<_>, leg: &Leg<'_>, packet: &Packet| {
            let agree =
                |one: Option<u8>, other| one.zip(other).is_none_or(|(one, other)| one == other);
            leg.path != Path::NewCore
                && on_new_path
                    .iter()
                    .any(|&(session, qfi)| agree(session, leg.session()) && agree(qfi, packet.qfi))
        };
        let is_stuck = |leg: &Leg<'_>, packet: &Packet| {
            let downstream = legs
                .iter()
                .filter(|other| other.direction == leg.direction && other.stage() > leg.stage());
            let mut moving = downstream.filter(|other| other.node == leg.node || leg.forwards());
            // A node that is still sending when the capture ends may have a long queue.
            let progress = moving.find_map(Leg::resumption);
            sight.to.since(packet.at) >= 2 * OVERDUE_AFTER && progress.is_none()
        };
        for Seen { leg, packet } in due.iter().rev().filter(|seen| seen.packet.at >= sight.from) {
            if self.gets_beyond(packet, upstream) {
                overtaken.insert((leg.id, packet.qfi));
                on_new_path
                    .extend((leg.path == Path::NewCore).then_some((leg.session(), packet.qfi)));
            } else if !self.may_be_cut_later(leg, packet)
                && (closed
                    || overtaken.contains(&(leg.id, packet.qfi))
                    || is_left_behind(&on_new_path, leg, packet)
                    || is_stuck(leg, packet))
            {
                self.lost.add(place, leg.direction, packet, None);
            }
        }
    }

    /// Looks on each of the legs `to` for copies of `sent`, and at their order within each flow:
    /// by SN, and on the wire for those that are `ordered` there.
    pub(super) fn compare(
        &mut self,
        place: &'static str,
        sent: &[Seen<'_>],
        to: &[&Leg<'_>],
        ordered: impl Fn(&Packet) -> bool,
    ) {
        let ranks: HashMap<Digest, usize> =
            sent.iter().enumerate().map(|(rank, s)| (s.packet.digest, rank)).collect();
        for leg in to {
            let (mut firsts, mut packets) = (vec![None; sent.len()], Vec::new());
            for (packet, &rank) in
                leg.traceable().filter_map(|packet| Some((packet, ranks.get(&packet.digest)?)))
            {
                self.compared.add(place, packet);
                self.has_crossed |= leg.path != Path::SourceRadio
                    && leg.direction == Direction::Dl
                    && sent[rank].leg.path != Path::NewCore;
                let first: &Packet = firsts[rank].get_or_insert(packet);
                if first.at == packet.at {
                    packets.push((packet, rank));
                } else if ordered(packet) || first.sn != packet.sn && !leg.forwards() {
                    self.duplicated.add(place, leg.direction, packet, Some(first));
                }
            }
            let on_wire =
                Vec::from_iter(packets.iter().copied().filter(|(packet, _)| ordered(packet)));
            for order in [on_wire, by_sn(&packets, leg)] {
                let mut latest = HashMap::new();
                for (packet, rank) in order {
                    // The target puts numbered SDUs first, whenever they come.
                    let flow = (sent[rank].packet.qfi, packet.sn.is_some());
                    let latest = latest.entry(flow).or_insert((rank, packet));
                    if rank < latest.0 {
                        self.reordered.add(place, leg.direction, packet, Some(latest.1));
                    } else {
                        *latest = (rank, packet);
                    }
                }
            }
        }
    }
}

impl Leg<'_> {
    /// How far along its way a packet on this leg is.
    fn stage(&self) -> u8 {
        match self.path {
            Path::OldCore | Path::FromRadio => 0,
            Path::SourceRadio => 1,
            Path::HandBack => 2,
            Path::Forwarding => 3,
            Path::Relay | Path::NewCore => 4,
            Path::TargetRadio | Path::ToCore => 5,
        }
    }
}

/// The numbered packets of a leg in the order of their COUNTs.
fn by_sn<'p>(packets: &[(&'p Packet, usize)], leg: &Leg<'_>) -> Vec<(&'p Packet, usize)> {
    let mut count = Count(1 << 31);
    let counted = packets.iter().filter_map(|&entry| {
        count = count.nearest(entry.0.sn?, leg.sn_bits);
        Some((count.0, entry))
    });
    let mut counted = Vec::from_iter(counted);
    counted.sort_by_key(|&(count, _)| count);
    counted.into_iter().map(|(_, entry)| entry).collect()
}
