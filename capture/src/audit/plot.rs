//! The points of the page's plots: where each packet was, and when.

use std::collections::{HashMap, HashSet};

use baton_ebpf::count::{Count, SnBits};

use super::calls::CallFlow;
use super::checks::Lost;
use super::figure::{Plot, Point, Series};
use super::interruption::Gap;
use super::legs::{Leg, Legs};
use super::report::{Direction, Node, Path};
use super::time::Offset;
use super::traffic::Packet;
use crate::At;

/// Of the points of a series that fall into one cell of a grid of this size, one is kept.
const GRID: (f64, f64) = (260.0, 90.0);

struct Plotter<'a> {
    call: &'a CallFlow<'a>,
    legs: &'a Legs<'a>,
    lost: &'a [Lost],
    interruption: Option<Gap>,
    /// The time that is plotted.
    span: (f64, f64),
}

pub(super) fn plots(
    call: &CallFlow<'_>,
    legs: &Legs<'_>,
    lost: &[Lost],
    interruption: Option<Gap>,
) -> Vec<Plot> {
    let mut plotter = Plotter { call, legs, lost, interruption, span: (0.0, 0.0) };
    plotter.span = plotter.span();
    let by_sn = call.status().iter().filter_map(|status| plotter.by_sn(status.id));
    plotter
        .by_order(Direction::Dl)
        .into_iter()
        .chain(by_sn)
        .chain(plotter.by_order(Direction::Ul))
        .collect()
}

impl Plotter<'_> {
    fn milliseconds(&self, at: At) -> f64 {
        Offset::between(at.time, self.call.start().time).seconds() * 1e3
    }

    /// From the freeze until the target has caught up, with all losses, the interruption, and a
    /// margin on either side.
    fn span(&self) -> (f64, f64) {
        let call = self.call;
        let steps =
            [call.frozen_at().or(call.prepared_at()), call.arrival().map(|signal| signal.at)];
        let turns = self.legs.iter().filter_map(|leg| match leg.path {
            Path::OldCore | Path::Forwarding | Path::Relay => leg.marker(),
            Path::NewCore | Path::TargetRadio => leg.data().next(),
            _ => None,
        });
        let packets =
            turns.chain(self.lost.iter().map(|lost| &lost.packet)).map(|packet| packet.at);
        let ends = self.interruption.into_iter().flat_map(|gap| [gap.0, gap.1]);
        let times = Vec::from_iter(steps.into_iter().flatten().chain(packets).chain(ends));
        let from = self.milliseconds(times.iter().copied().min().unwrap_or(call.start()));
        let to = self.milliseconds(times.iter().copied().max().unwrap_or(call.end()));
        let margin = ((to - from) * 0.35).max(5.0);
        (from - margin, to + margin)
    }

    /// A leg's data. A long interruption ends after the packets that belong to the handover.
    fn data<'l>(&self, leg: &'l Leg<'_>) -> impl Iterator<Item = &'l Packet> {
        let later =
            leg.later.iter().take_while(|packet| self.milliseconds(packet.at) <= self.span.1);
        leg.data().chain(later.filter(|packet| !packet.is_marker()))
    }

    /// Numbers the packets in the order in which they were sent, so that one which has no SN yet
    /// has a place too.
    fn by_order(&self, direction: Direction) -> Option<Plot> {
        let legs = Vec::from_iter(self.legs.iter().filter(|leg| leg.direction == direction));
        let mut firsts = HashMap::new();
        for leg in &legs {
            let is_late = matches!(leg.path, Path::NewCore | Path::TargetRadio);
            for packet in self.data(leg).filter(|packet| packet.is_traceable()) {
                let first = firsts.entry(packet.digest).or_insert((is_late, packet.at));
                *first = (is_late, packet.at).min(*first);
            }
        }
        // The uplink is put in order only by the node that passes it to the core.
        let mut order = Vec::from_iter(firsts.iter().map(|(digest, first)| (*first, *digest)));
        order.sort_unstable();
        let ranks =
            HashMap::<_, _>::from_iter(order.iter().zip(1..).map(|(entry, rank)| (entry.1, rank)));
        let title = match direction {
            Direction::Dl => "Downlink, from the core to the UE",
            Direction::Ul => "Uplink, from the UE to the core",
        };
        let number = |packet: &Packet| ranks.get(&packet.digest).copied();
        self.plot(title.into(), ("packet, in the order first seen", None), &legs, number)
    }

    fn by_sn(&self, bearer: u8) -> Option<Plot> {
        let dl_count = self.call.dl_count(bearer)?;
        let numbered = self
            .legs
            .iter()
            .filter(|leg| leg.direction == Direction::Dl && leg.data().any(|p| p.sn.is_some()));
        let of = |leg: &Leg<'_>| leg.purpose.and_then(|purpose| purpose.bearer);
        let named = numbered.clone().filter(|leg| of(leg) == Some(bearer));
        let digests =
            HashSet::from_iter(named.flat_map(Leg::traceable).map(|packet| packet.digest));
        let is_own = |leg: &&Leg<'_>| match of(leg) {
            Some(own) => own == bearer,
            None => self.call.status().len() == 1 || leg.shares_packets(&digests),
        };
        let legs = Vec::from_iter(numbered.filter(is_own));
        let (anchor, bits) = (Count(dl_count.sn()), SnBits(dl_count.sn_bits));
        let number = |packet: &Packet| {
            Some(i64::from(anchor.0) + i64::from(anchor.nearest(packet.sn?, bits).since(anchor)))
        };
        let kind = if self.call.protocol.is_lte() { "E-RAB" } else { "DRB" };
        let title = format!("Downlink of {kind} {bearer}, by SN");
        let plot = self.plot(title, ("PDCP SN", Some(bits)), &legs, number)?;
        Some(Plot { dl_count: Some(anchor.0.into()), ..plot })
    }

    fn plot(
        &self,
        title: String,
        axis: (&'static str, Option<SnBits>),
        legs: &[&Leg<'_>],
        number: impl Fn(&Packet) -> Option<i64>,
    ) -> Option<Plot> {
        let is_lost = HashSet::<_>::from_iter(
            self.lost
                .iter()
                .filter(|lost| legs.first().is_some_and(|leg| leg.direction == lost.direction))
                .map(|lost| lost.packet.digest),
        );
        let uplink_moves =
            self.legs.iter().filter(|leg| (leg.path, leg.node) == (Path::FromRadio, Node::Target));
        let uplink_moves =
            uplink_moves.filter_map(|leg| leg.data().next()).map(|packet| packet.at).min();
        let uplink_moves = uplink_moves.or(self.call.arrival().map(|signal| signal.at));
        let (mut series, mut lost) = (Vec::<Series>::new(), HashMap::new());
        for (leg, packet) in
            legs.iter().flat_map(|leg| self.data(leg).map(move |packet| (*leg, packet)))
        {
            let time = self.milliseconds(packet.at);
            let Some(point) = number(packet)
                .map(|y| (time, y))
                .filter(|_| (self.span.0..=self.span.1).contains(&time))
            else {
                continue;
            };
            let node = match leg.path {
                Path::Relay => Node::Target,
                Path::ToCore if uplink_moves.is_some_and(|at| packet.at >= at) => Node::Target,
                Path::ToCore => Node::Source,
                _ => leg.node,
            };
            if is_lost.contains(&packet.digest) {
                let last = lost.entry(packet.digest).or_insert((node, point));
                *last = if time > last.1.0 { (node, point) } else { *last };
            }
            let (path, points) = (leg.path, vec![point]);
            match series.iter_mut().find(|known| (known.node, known.path) == (node, path)) {
                Some(known) => known.points.push(point),
                None => series.push(Series { node, path, points }),
            }
        }
        let numbers = || series.iter().flat_map(|series| &series.points).map(|point| point.1);
        let (low, high) = numbers().min().zip(numbers().max())?;
        // The first packet in sight is number 1, unless the numbers are SNs.
        let shift = if axis.1.is_some() { 0 } else { 1 - low };
        let cell = |(time, y): Point| {
            let across = (time - self.span.0) / (self.span.1 - self.span.0) * GRID.0;
            (across as i64, ((y - low) as f64 / (high - low + 1) as f64 * GRID.1) as i64)
        };
        for series in &mut series {
            let mut filled = HashSet::new();
            series.points.retain(|&point| filled.insert(cell(point)));
            series.points.iter_mut().for_each(|point| point.1 += shift);
        }
        let mut lost = Vec::from_iter(lost.into_values());
        lost.sort_by_key(|(_, point)| point.1);
        let is_one_run =
            |a: &(Node, Point), b: &(Node, Point)| b.1.1 - a.1.1 <= 1 || cell(b.1).1 == cell(a.1).1;
        let lost_runs = lost
            .chunk_by(is_one_run)
            .map(|run| (run[0].1.1 + shift, run[run.len() - 1].1.1 + shift))
            .collect();
        let (lost_packets, mut filled) = (lost.len(), HashSet::new());
        // A cross is larger than a dot.
        lost.retain(|&(node, point)| filled.insert((node, cell(point).0 / 4, cell(point).1 / 4)));
        lost.iter_mut().for_each(|(_, point)| point.1 += shift);

        let steps = [
            (self.call.frozen_at(), "status"),
            (self.call.arrival().map(|signal| signal.at), "UE arrives"),
        ];
        let events = steps
            .into_iter()
            .filter_map(|(at, name)| Some((self.milliseconds(at?), name)))
            .collect();
        let interruption =
            self.interruption.map(|gap| [gap.0, gap.1].map(|at| self.milliseconds(at)));
        Some(Plot {
            title,
            axis,
            series,
            lost,
            lost_packets,
            lost_runs,
            events,
            interruption,
            dl_count: None,
        })
    }
}
