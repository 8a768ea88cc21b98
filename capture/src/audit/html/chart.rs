//! A plot of packets against time, with the source above the target.

use maud::{Markup, html};

use crate::audit::figure::{Plot, Point};
use crate::audit::report::{Node, Path, counted};

const LEFT: f64 = 70.0;
const RIGHT: f64 = 610.0;
/// The top of each node's panel, and their height.
const TOPS: [f64; 2] = [22.0, 202.0];
const HEIGHT: f64 = 168.0;
const BOTTOM: f64 = TOPS[1] + HEIGHT;

/// From the palette of Okabe and Ito, which colour-blind readers can tell apart. Its red is left
/// for losses.
pub(super) fn colour(path: Path) -> &'static str {
    match path {
        Path::OldCore | Path::NewCore | Path::FromRadio => "#56b4e9",
        Path::SourceRadio | Path::TargetRadio | Path::ToCore => "#0072b2",
        Path::HandBack => "#999999",
        Path::Forwarding => "#e69f00",
        Path::Relay => "#009e73",
    }
}

/// A packet passes its legs almost at once, so each later one gets a smaller dot, drawn on top.
fn dot_size(path: Path) -> u8 {
    match path {
        Path::OldCore | Path::NewCore | Path::FromRadio => 8,
        Path::HandBack => 7,
        Path::Forwarding | Path::Relay => 5,
        Path::SourceRadio | Path::TargetRadio | Path::ToCore => 3,
    }
}

/// Maps values to a stretch of the drawing.
struct Axis {
    values: (f64, f64),
    pixels: (f64, f64),
}

impl Axis {
    fn fitting(values: impl Iterator<Item = f64>, pixels: (f64, f64)) -> Self {
        let (low, high) = values.fold((f64::MAX, f64::MIN), |(a, b), v| (a.min(v), b.max(v)));
        let margin = ((high - low) * 0.04).max(0.9);
        Self { values: (low - margin, high + margin), pixels }
    }

    fn at(&self, value: f64) -> f64 {
        let share = (value - self.values.0) / (self.values.1 - self.values.0);
        ((self.pixels.0 + share * (self.pixels.1 - self.pixels.0)) * 10.0).round() / 10.0
    }

    /// Up to about `most` whole, round values.
    fn ticks(&self, most: f64) -> impl Iterator<Item = i64> {
        let (low, high) = self.values;
        let rough = ((high - low) / most).max(1.0);
        let power = 10f64.powf(rough.log10().floor());
        let steps = [1.0, 2.0, 5.0].map(|factor| factor * power);
        let step = steps.into_iter().find(|&step| step >= rough).unwrap_or(10.0 * power);
        ((low / step).ceil() as i64..=(high / step).floor() as i64)
            .map(move |n| (n as f64 * step) as i64)
    }
}

pub(super) fn draw(plot: &Plot) -> Markup {
    let points = || plot.series.iter().flat_map(|series| &series.points);
    let times = points().map(|point| point.0).chain(plot.events.iter().map(|event| event.0));
    let x = Axis::fitting(times.chain(plot.interruption.into_iter().flatten()), (LEFT, RIGHT));
    let mut paths = Vec::from_iter(plot.series.iter().map(|series| series.path));
    paths.sort_by_key(|&path| (u8::MAX - dot_size(path), path));
    paths.dedup();
    html! {
        figure {
            figcaption { (plot.title) }
            svg viewBox="0 0 620 408" role="img" aria-label=(plot.title) {
                @for (node, top) in Node::BOTH.into_iter().zip(TOPS) {
                    @let numbers = points().map(|point| point.1).chain(plot.dl_count);
                    (panel(plot, node, &paths, &x, &Axis::fitting(numbers.map(|n| n as f64), (top + HEIGHT, top))))
                }
                @for tick in x.ticks(8.0) {
                    text.minor x=(x.at(tick as f64)) y=(BOTTOM + 15.0) text-anchor="middle" { (tick) }
                }
                // The two labels lean away from each other.
                @for (&(time, name), anchor) in plot.events.iter().zip(["end", "start"]) {
                    line.event x1=(x.at(time)) x2=(x.at(time)) y1=(TOPS[0] - 6.0) y2=(BOTTOM) {}
                    text.minor x=(x.at(time)) y="12" text-anchor=(anchor) { (name) }
                }
                text.minor x=((LEFT + RIGHT) / 2.0) y="403" text-anchor="middle" { "ms since the first message" }
                text.minor transform={ "translate(11 " ((TOPS[0] + BOTTOM) / 2.0) ") rotate(-90)" } text-anchor="middle" {
                    (plot.axis.0)
                }
            }
            ul.legend {
                @for path in paths { li { i style={ "background:" (colour(path)) } {} (path) } }
                @if let Some([from, to]) = plot.interruption {
                    li { i.gap {} "interruption, " (format!("{:.1}", to - from)) " ms" }
                }
                @if plot.lost_packets > 0 {
                    li.lost { b { "×" } " " (counted(plot.lost_packets, "packet")) " lost, where last seen" }
                }
            }
        }
    }
}

/// One node's part of a plot. A lost packet is a band across both, and a cross in one.
fn panel(plot: &Plot, node: Node, paths: &[Path], x: &Axis, y: &Axis) -> Markup {
    let (bottom, top) = y.pixels;
    let place = |&(time, number): &Point| format!("M{} {}", x.at(time), y.at(number as f64));
    let lost = plot.lost.iter().filter(|lost| lost.0 == node);
    let crosses = String::from_iter(lost.map(|(_, point)| place(point) + "m-3-3l6 6m0-6l-6 6"));
    let own =
        |path| plot.series.iter().filter(move |series| (series.node, series.path) == (node, path));
    html! {
        rect.panel x=(LEFT) y=(top) width=(RIGHT - LEFT) height=(bottom - top) {}
        @for tick in x.ticks(8.0) {
            line.grid x1=(x.at(tick as f64)) x2=(x.at(tick as f64)) y1=(top) y2=(bottom) {}
        }
        @for tick in y.ticks(5.0) {
            @let at = y.at(tick as f64);
            line.grid x1=(LEFT) x2=(RIGHT) y1=(at) y2=(at) {}
            text.minor x=(LEFT - 6.0) y=(at + 4.0) text-anchor="end" {
                (plot.axis.1.map_or(tick, |bits| (tick as u32 & bits.max()).into()))
            }
        }
        @if let Some([from, to]) = plot.interruption.map(|ends| ends.map(|time| x.at(time))) {
            rect.gap x=(from) y=(top) width=(format!("{:.1}", to - from)) height=(bottom - top) {}
        }
        @for &(first, last) in &plot.lost_runs {
            @let (from, to) = (y.at(last as f64 + 0.5), y.at(first as f64 - 0.5));
            rect.gone x=(LEFT) y=(from) width=(RIGHT - LEFT) height=(format!("{:.1}", (to - from).max(1.5))) {}
        }
        @if let Some(count) = plot.dl_count {
            @let at = y.at(count as f64);
            line.count x1=(LEFT) x2=(RIGHT) y1=(at) y2=(at) {}
            text.minor x=(RIGHT - 4.0) y=(at + 13.0) text-anchor="end" { "DL COUNT" }
        }
        @for series in paths.iter().flat_map(|&path| own(path)) {
            @let dots = String::from_iter(series.points.iter().map(|point| place(point) + "h0"));
            path.dots d=(dots) stroke=(colour(series.path)) stroke-width=(dot_size(series.path)) {}
        }
        @if !crosses.is_empty() { path.crosses d=(crosses) {} }
        text.node x=(LEFT + 8.0) y=(top + 17.0) { "At the " (node) }
        @if paths.iter().all(|&path| own(path).next().is_none()) {
            text.minor x=((LEFT + RIGHT) / 2.0) y=((top + bottom) / 2.0) text-anchor="middle" { "nothing observed" }
        }
    }
}
