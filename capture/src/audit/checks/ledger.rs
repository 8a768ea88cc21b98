//! The account of a handover's packets: which were seen on both sides of a node, and which of them
//! were lost, duplicated or reordered.

use std::collections::{BTreeMap, HashSet};

use super::evidence::Evidence;
use super::sight::points;
use crate::At;
use crate::audit::interruption;
use crate::audit::legs::Leg;
use crate::audit::report::{Check, Direction, Finding, Node, Path, Verdict, counted};
use crate::audit::sights::Timing;
use crate::audit::traffic::{Digest, Packet};

/// A packet where it was last due to be passed on.
#[derive(Clone, Copy)]
pub(crate) struct Lost {
    pub packet: Packet,
    pub direction: Direction,
}

/// The packets that break one rule, each once, with where and with a frame that shows it besides.
#[derive(Default)]
pub(super) struct Violations(BTreeMap<Digest, (&'static str, Lost, Option<u64>)>);

impl Violations {
    pub(super) fn add(
        &mut self,
        place: &'static str,
        direction: Direction,
        packet: &Packet,
        other: Option<&Packet>,
    ) {
        let entry = (place, Lost { packet: *packet, direction }, other.map(|other| other.at.frame));
        self.0.entry(packet.digest).or_insert(entry);
    }

    fn places(&self) -> String {
        let mut counts = BTreeMap::<_, usize>::new();
        self.0.values().for_each(|(place, ..)| *counts.entry(*place).or_default() += 1);
        let is_one = counts.len() == 1;
        let places = counts
            .into_iter()
            .map(|(place, count)| if is_one { place.into() } else { format!("{place} ({count})") });
        Vec::<String>::from_iter(places).join("; ")
    }
}

/// Packets that bear witness to a rule, and the places where.
#[derive(Default)]
pub(super) struct Witnesses {
    packets: HashSet<Digest>,
    places: Vec<&'static str>,
}

impl Witnesses {
    pub(super) fn add(&mut self, place: &'static str, packet: &Packet) {
        self.packets.insert(packet.digest);
        if !self.places.contains(&place) {
            self.places.push(place);
        }
    }
}

pub(super) struct Ledger<'a> {
    pub evidence: &'a Evidence<'a>,
    /// The packets that were seen both entering and leaving a node.
    pub compared: Witnesses,
    /// Those of which F1-U shows only that they were not lost.
    pub counted: Witnesses,
    /// Whether the capture shows what became of downlink on its way from the source to the target.
    pub has_crossed: bool,
    /// Whether the SNs on ciphered F1-U account for all the downlink that the source got.
    pub is_balanced: bool,
    /// By direction and length, the last stage at which the snap length has cut a packet.
    pub cut: BTreeMap<(Direction, u16), u8>,
    pub lost: Violations,
    pub duplicated: Violations,
    pub reordered: Violations,
}

impl<'a> Evidence<'a> {
    pub(super) fn ledger(&'a self) -> Ledger<'a> {
        let (compared, counted, has_crossed, is_balanced, lost, duplicated, reordered) =
            Default::default();
        let mut ledger = Ledger {
            evidence: self,
            compared,
            counted,
            has_crossed,
            is_balanced,
            cut: self.cut_packets(),
            lost,
            duplicated,
            reordered,
        };
        ledger.refused();
        ledger.at_source();
        ledger.at_relay();
        ledger.misdirected();
        ledger.in_transit();
        ledger.handed_back();
        ledger.unconfirmed();
        ledger.at_radio();
        ledger.uplink();
        ledger
    }
}

impl Ledger<'_> {
    pub(super) fn into_lost(self) -> Vec<Lost> {
        self.lost.0.into_values().map(|(_, lost, _)| lost).collect()
    }

    /// Loss passes only if the downlink is accounted for where the handover could lose it.
    pub(super) fn loss(&self) -> Finding {
        let Evidence { call, legs, traffic, .. } = self.evidence;
        let finding =
            self.finding(Check::Loss, &self.lost, "lost", &[&self.compared, &self.counted]);
        if finding.verdict == Verdict::Fault {
            return finding;
        }
        if !self.cut.is_empty() && !self.is_balanced {
            let detail = "packets that the snap length has cut cannot be followed";
            return Finding::new(Check::Loss, Verdict::NotObserved, detail);
        }
        if interruption::never_resumes(call, legs) {
            let detail = "the downlink stops with the handover, and never resumes";
            return Finding::new(Check::Loss, Verdict::NotObserved, detail);
        }
        let old = legs.down(&[Path::OldCore]);
        // By a clock that is not known for sure, any packet may have come too late.
        let is_unsure = self.evidence.timing != Timing::Sure;
        let frozen = if is_unsure { Some(At::default()) } else { call.left_at() };
        let frozen = frozen.filter(|_| !call.is_abandoned());
        let late = old.iter().flat_map(|leg| leg.data().map(move |packet| (leg.id, packet)));
        let late =
            late.filter(|(_, packet)| frozen.is_some_and(|at| packet.at > at) && !self.is_balanced);
        let unseen =
            late.filter(|(own, packet)| traffic.carrying(packet.digest).all(|id| id == *own));
        let unseen = Vec::from_iter(unseen.map(|(_, packet)| packet.at.frame));
        if !unseen.is_empty() {
            let packets = counted(unseen.len(), "packet");
            let reached = if is_unsure { "may have reached" } else { "reached" };
            let detail = format!(
                "the capture does not show what became of {packets} that {reached} the source too late for the UE"
            );
            let has_tunnel = legs.iter().any(|leg| leg.forwards()) || call.prepared_at().is_none();
            let hint = if has_tunnel { "" } else { ", and no forwarding was agreed" };
            return Finding::new(Check::Loss, Verdict::NotObserved, detail + hint)
                .in_frames(unseen);
        }
        let is_idle =
            old.iter().all(|leg| !leg.has_data()) && old.iter().any(|leg| leg.marker().is_some());
        // That a packet has left the source does not show that it has arrived.
        let at_target = self.evidence.points_at_target();
        let arrives = |leg: &&Leg<'_>| {
            let mut at_same_node = legs.iter().filter(|other| other.id.address == leg.id.address);
            let is_to_target = leg.purpose.is_some()
                || at_same_node.any(|l| l.node == Node::Target && l.direction == Direction::Dl);
            is_to_target
                && !self.evidence.is_relayed(leg)
                && !points(&[leg]).is_disjoint(&at_target)
        };
        let is_compared =
            |leg: &&Leg<'_>| leg.path != Path::Relay || self.evidence.first_hop(leg).is_some();
        let onward = legs.down(&[Path::Relay, Path::TargetRadio]);
        let may_vanish =
            !legs.down(&[Path::Forwarding]).iter().filter(|leg| leg.has_data()).all(arrives)
                && !onward.into_iter().filter(is_compared).any(Leg::has_data);
        let is_whole = self.has_crossed && !may_vanish || is_idle || call.is_abandoned();
        if finding.verdict == Verdict::Pass && !is_whole {
            let detail = format!(
                "{}, but the downlink's way from source to target is not all in sight",
                finding.detail
            );
            return Finding::new(Check::Loss, Verdict::NotObserved, detail);
        }
        finding
    }

    pub(super) fn duplicates(&self) -> Finding {
        self.finding(Check::Duplicates, &self.duplicated, "duplicated", &[&self.compared])
    }

    pub(super) fn reordering(&self) -> Finding {
        self.finding(Check::Reordering, &self.reordered, "out of order", &[&self.compared])
    }

    fn finding(
        &self,
        check: Check,
        violations: &Violations,
        what: &str,
        witnesses: &[&Witnesses],
    ) -> Finding {
        let places = Vec::from_iter(witnesses.iter().flat_map(|own| &own.places).copied());
        if !violations.0.is_empty() {
            let detail = format!(
                "{} {what}: {}",
                counted(violations.0.len(), "packet"),
                violations.places()
            );
            let frames = violations
                .0
                .values()
                .flat_map(|(_, lost, other)| [Some(lost.packet.at.frame), *other]);
            self.evidence.fault(check, detail).in_frames(frames.flatten())
        } else if places.is_empty() {
            let detail = "the capture shows no packet both entering and leaving a node";
            Finding::new(check, Verdict::NotObserved, detail)
        } else {
            let others =
                witnesses[1..].iter().flat_map(|own| own.packets.difference(&witnesses[0].packets));
            let packets = counted(witnesses[0].packets.len() + others.count(), "packet");
            Finding::new(check, Verdict::Pass, format!("none in {packets}: {}", places.join("; ")))
        }
    }
}
