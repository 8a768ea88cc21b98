//! The ladder diagram: a handover's messages, and when each tunnel starts and ends.

use maud::{Markup, html};

use super::chart::colour;
use crate::audit::report::{Handover, Path, Tunnel, counted};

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
    is_wrong: bool,
}

fn rungs(handover: &Handover) -> Vec<Rung> {
    let messages = handover.steps.iter().map(|step| {
        let (frame, time, from, to) = (step.frame, step.time, step.from, step.to);
        Rung {
            frame,
            time,
            from,
            to,
            label: step.message.into(),
            path: None,
            is_wrong: step.is_wrong,
        }
    });
    let mut rungs: Vec<_> = messages.collect();
    let is_relayed = |first: &Tunnel| {
        let mut later = handover.tunnels.iter().filter(|tunnel| tunnel.path == Path::Relay);
        later.any(|last| (last.direction, &last.carries) == (first.direction, &first.carries))
    };
    for tunnel in &handover.tunnels {
        let (from, to) = match tunnel.path {
            Path::Forwarding if is_relayed(tunnel) => ("source", "core"),
            Path::Forwarding => ("source", "target"),
            Path::OldCore => ("core", "source"),
            Path::NewCore | Path::Relay => ("core", "target"),
            _ => continue,
        };
        let of = tunnel.carries.as_ref().map(|name| format!("{name}: ")).unwrap_or_default();
        let (direction, is_wrong) = (tunnel.direction, tunnel.error_indications > 0);
        let first = match tunnel.path {
            Path::OldCore => None,
            Path::NewCore => Some(format!("{of}first {direction} packet")),
            _ => Some(format!("{of}{}", counted(tunnel.packets, &format!("{direction} packet")))),
        };
        let frames = [tunnel.first_frame, tunnel.end_marker_frame];
        let labels = [first, Some(format!("{of}{direction} End Marker"))];
        for ((frame, time), label) in frames.into_iter().zip(tunnel.times).zip(labels) {
            if let (Some(frame), Some(time), Some(label)) = (frame, time, label) {
                rungs.push(Rung {
                    frame,
                    time,
                    from,
                    to,
                    label,
                    path: Some(tunnel.path),
                    is_wrong,
                });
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
    let is_e1 = handover.protocol == baton_signalling::e1ap::NAME;
    let core = (if is_e1 { "CU-CP and core" } else { "core" }, None);
    let is_direct = handover.steps.iter().any(|step| [step.from, step.to] == ["source", "target"]);
    let nodes = if is_direct { [source, target, core] } else { [source, core, target] };
    let column = |name| nodes.iter().position(|node| node.0 == name);
    let x = |name| 150 + 208 * column(name).or(column(core.0)).unwrap_or(0) as i32;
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
                g.rung.data[rung.path.is_some()].wrong[rung.is_wrong] color=[rung.path.map(colour)] {
                    line x1=(from) x2=(to + back) y1=(y) y2=(y) {}
                    path d={ "M" (to) " " (y) "l" (back) " -4v8z" } {}
                    text x=((from + to) / 2) y=(y - 6) text-anchor="middle" { (rung.label) }
                }
            }
        }
    }
}
