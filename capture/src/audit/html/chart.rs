//! The plot of SN against time.

use maud::{Markup, html};

use crate::audit::report::{Path, Plot};

const LEFT: f64 = 64.0;
const RIGHT: f64 = 606.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = 320.0;

/// From the palette of Okabe and Ito, which colour-blind readers can tell apart.
pub(super) fn colour(path: Path) -> &'static str {
    match path {
        Path::OldCore => "#56b4e9",
        Path::SourceRadio | Path::FromRadio => "#0072b2",
        Path::HandBack => "#777777",
        Path::Forwarding => "#d55e00",
        Path::Relay => "#e69f00",
        Path::NewCore | Path::ToCore => "#cc79a7",
        Path::TargetRadio => "#009e73",
    }
}

/// A packet passes its legs almost at once, so each later one gets a smaller dot, drawn on top.
fn dot_size(path: Path) -> f64 {
    match path {
        Path::OldCore | Path::NewCore => 9.0,
        Path::HandBack => 7.0,
        Path::Forwarding | Path::Relay => 5.0,
        _ => 4.0,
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
        let margin = ((high - low) * 0.03).max(1.0);
        Self { values: (low - margin, high + margin), pixels }
    }

    fn at(&self, value: f64) -> f64 {
        let share = (value - self.values.0) / (self.values.1 - self.values.0);
        ((self.pixels.0 + share * (self.pixels.1 - self.pixels.0)) * 10.0).round() / 10.0
    }

    /// Some whole, round values.
    fn ticks(&self) -> impl Iterator<Item = i64> {
        let (low, high) = self.values;
        let rough = ((high - low) / 8.0).max(1.0);
        let power = 10f64.powf(rough.log10().floor());
        let steps = [1.0, 2.0, 5.0].map(|factor| factor * power);
        let step = steps.into_iter().find(|&step| step >= rough).unwrap_or(10.0 * power);
        ((low / step).ceil() as i64..=(high / step).floor() as i64)
            .map(move |n| (n as f64 * step) as i64)
    }
}

pub(super) fn draw(plot: &Plot) -> Markup {
    let points = || plot.series.iter().flat_map(|(_, points)| points);
    let x = Axis::fitting(points().map(|point| point.0), (LEFT, RIGHT));
    let sns = points().map(|point| point.1).chain(plot.dl_count);
    let y = Axis::fitting(sns.map(|sn| sn as f64), (BOTTOM, TOP));
    let dots = |points: &[(f64, i64)]| -> String {
        points.iter().map(|&(time, sn)| format!("M{} {}h0", x.at(time), y.at(sn as f64))).collect()
    };
    html! {
        figure {
            figcaption { (plot.title) ": downlink SN against time" }
            svg viewBox="0 0 620 360" role="img" aria-label="Plot of SN against time" {
                @for tick in x.ticks() {
                    @let at = x.at(tick as f64);
                    line.grid x1=(at) x2=(at) y1=(TOP) y2=(BOTTOM) {}
                    text.minor x=(at) y=(BOTTOM + 16.0) text-anchor="middle" { (tick) }
                }
                @for tick in y.ticks() {
                    @let at = y.at(tick as f64);
                    line.grid x1=(LEFT) x2=(RIGHT) y1=(at) y2=(at) {}
                    text.minor x=(LEFT - 8.0) y=(at + 4.0) text-anchor="end" {
                        (tick as u32 & plot.sn_bits.max())
                    }
                }
                text.minor x=((LEFT + RIGHT) / 2.0) y="355" text-anchor="middle" {
                    "ms since the first message"
                }
                @if let Some(count) = plot.dl_count {
                    @let at = y.at(count as f64);
                    line.count x1=(LEFT) x2=(RIGHT) y1=(at) y2=(at) {}
                    text.minor x=(RIGHT - 4.0) y=(at - 5.0) text-anchor="end" { "DL COUNT" }
                }
                @for (path, points) in &plot.series {
                    path.dots d=(dots(points)) stroke=(colour(*path)) stroke-width=(dot_size(*path)) {}
                }
            }
            ul.legend {
                @for (path, _) in &plot.series {
                    li { i style={ "background:" (colour(*path)) } {} (path) }
                }
            }
        }
    }
}
