//! The ladder diagram: a handover's messages, and when each tunnel starts and ends.

use maud::{Markup, html};

use super::chart::colour;
use crate::audit::report::{Handover, Path};

const WIDTH: usize = 620;
const TOP: usize = 62;
const ROW: usize = 27;

struct Rung {
    frame: u64,
    time: f64,
    from: &'static str,
    to: &'static str,
    label: String,
    /// The path of a rung that stands for user plane packets.
    path: Option<Path>,
}

fn rungs(handover: &Handover) -> Vec<Rung> {
    let messages = handover.steps.iter().map(|step| {
        let (frame, time, from, to) = (step.frame, step.time, step.from, step.to);
        Rung { frame, time, from, to, label: step.message.into(), path: None }
    });
    let mut rungs: Vec<_> = messages.collect();
    for tunnel in &handover.tunnels {
        let (from, to) = match tunnel.path {
            Path::Forwarding => ("source", "target"),
            Path::OldCore => ("core", "source"),
            Path::NewCore => ("core", "target"),
            _ => continue,
        };
        let of = tunnel.carries.as_ref().map(|name| format!("{name}: ")).unwrap_or_default();
        let first = match tunnel.path {
            Path::OldCore => None,
            Path::NewCore => Some(format!("{of}first packet")),
            _ => Some(format!("{of}{} {} forwarded", tunnel.packets, tunnel.direction)),
        };
        let frames = [tunnel.first_frame, tunnel.end_marker_frame];
        let labels = [first, Some(format!("{of}End Marker"))];
        for ((frame, time), label) in frames.into_iter().zip(tunnel.times).zip(labels) {
            if let (Some(frame), Some(time), Some(label)) = (frame, time, label) {
                rungs.push(Rung { frame, time, from, to, label, path: Some(tunnel.path) });
            }
        }
    }
    rungs.sort_by(|a, b| a.time.total_cmp(&b.time).then(a.frame.cmp(&b.frame)));
    rungs
}

pub(super) fn draw(handover: &Handover) -> Markup {
    let rungs = rungs(handover);
    let height = TOP + ROW * rungs.len();
    let (source, target) = (("source", handover.source), ("target", handover.target));
    let core = ("core", None);
    let nodes =
        if handover.protocol.via_core() { [source, core, target] } else { [source, target, core] };
    let x = |name| 150 + 208 * nodes.iter().position(|node| node.0 == name).unwrap_or(0) as i32;
    html! {
        svg viewBox={ "0 0 " (WIDTH) " " (height) } role="img" aria-label="Ladder diagram" {
            text.minor x="40" y="30" text-anchor="end" { "frame" }
            text.minor x="98" y="30" text-anchor="end" { "ms" }
            @for (name, address) in nodes {
                text.node x=(x(name)) y="14" text-anchor="middle" { (name) }
                @if let Some(address) = address {
                    text.minor x=(x(name)) y="30" text-anchor="middle" { (address) }
                }
                line.life x1=(x(name)) x2=(x(name)) y1="38" y2=(height) {}
            }
            @for (row, rung) in rungs.iter().enumerate() {
                @let (y, from, to) = (TOP + ROW * row, x(rung.from), x(rung.to));
                @let back = 8 * (from - to).signum();
                @let milliseconds = (rung.time - handover.steps[0].time) * 1e3;
                text.minor x="40" y=(y + 3) text-anchor="end" { (rung.frame) }
                text.minor x="98" y=(y + 3) text-anchor="end" { (format!("{milliseconds:.1}")) }
                g.rung.data[rung.path.is_some()] color=[rung.path.map(colour)] {
                    line x1=(from) x2=(to + back) y1=(y) y2=(y) {}
                    path d={ "M" (to) " " (y) "l" (back) " -4v8z" } {}
                    text x=((from + to) / 2) y=(y - 6) text-anchor="middle" { (rung.label) }
                }
            }
        }
    }
}
