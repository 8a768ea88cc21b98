//! How long the UE went unserved: the gap in its traffic, wherever that shows.

use std::time::Duration;

use baton_signalling::Kind;

use super::calls::CallFlow;
use super::legs::{Leg, Legs};
use super::report::{Direction, Interruption, Path};
use crate::At;

/// A source that gives its status later than this after the Command has waited for a condition.
const MAX_EXECUTION: Duration = Duration::from_secs(2);
/// Fewer packets than this before the handover do not show how far apart they usually are.
const LEAST_STEADY: usize = 3;

/// Downlink that has been silent for less may be only late.
const LEAST_SILENCE: Duration = Duration::from_secs(1);

/// The frames at the two ends of a silence.
#[derive(Clone, Copy)]
pub(super) struct Gap(pub At, pub At);

impl Gap {
    fn length(&self) -> Duration {
        self.1.since(self.0)
    }
}

/// When packets were on some legs, in order.
struct Timeline<'a>(Vec<&'a At>);

impl<'a> Timeline<'a> {
    fn new(legs: &[&'a Leg<'_>]) -> Self {
        let packets = legs.iter().flat_map(|leg| leg.data().chain(leg.resumption()));
        let mut times = Vec::from_iter(packets.map(|packet| &packet.at));
        times.sort_unstable();
        Self(times)
    }

    fn gaps(&self) -> impl Iterator<Item = Gap> {
        self.0.windows(2).map(|pair| Gap(*pair[0], *pair[1]))
    }

    /// The lengths of the gaps before a point, sorted, if they are enough to tell what is usual.
    fn usual(&self, before: At) -> Option<Vec<Duration>> {
        let earlier = self.gaps().take_while(|gap| gap.1 <= before);
        let mut lengths = Vec::from_iter(earlier.map(|gap| gap.length()));
        lengths.sort_unstable();
        (lengths.len() + 1 >= LEAST_STEADY).then_some(lengths)
    }

    /// The longest gap between `order` and `end`, if it is over twice as long as any before.
    fn stall(&self, order: At, end: At) -> Option<Gap> {
        let (longest, during) =
            (self.usual(order)?.pop()?, self.gaps().filter(|gap| gap.1 > order && gap.0 <= end));
        during.max_by_key(Gap::length).filter(|gap| gap.length() > 2 * longest)
    }
}

/// The interruption, and its two ends.
pub(super) fn measure(call: &CallFlow<'_>, legs: &Legs<'_>) -> Option<(Interruption, Gap)> {
    if call.is_abandoned() {
        return None;
    }
    let order = order_to_move(call);
    // With early forwarding the UE is served until it has arrived, and no message says how long.
    let signalled = order.zip(call.arrival()).map(|(from, to)| Gap(from, to.at));
    let signalled = signalled.filter(|gap| gap.0 < gap.1 && !call.forwards_early());
    let is_conditional =
        call.frozen_at().is_none() && signalled.is_some_and(|gap| gap.length() > MAX_EXECUTION);
    let order = order.unwrap_or(call.start());

    // One session's traffic must not hide another's stall.
    let stall = |direction, paths| {
        let legs = legs.on(direction, paths);
        let of_session = |leg: &&Leg<'_>| {
            let own = legs
                .iter()
                .filter(|other| leg.session().zip(other.session()).is_none_or(|(a, b)| a == b));
            Timeline::new(&Vec::from_iter(own.copied())).stall(order, call.end())
        };
        legs.iter().filter_map(of_session).max_by_key(Gap::length)
    };
    let on_core = stall(Direction::Dl, &[Path::OldCore, Path::NewCore]);
    let on_core = on_core.filter(|gap| {
        signalled.is_none_or(|known| is_conditional || gap.length() > known.length())
    });
    let stalls = [("core", on_core), ("uplink", stall(Direction::Ul, &[Path::ToCore]))];
    let stalled = stalls
        .into_iter()
        .filter_map(|(on, gap)| Some((on, gap?)))
        .max_by_key(|(_, gap)| gap.length());
    let signalled = signalled.filter(|_| !is_conditional).map(|gap| ("signalling", gap));

    let (measured_on, gap) = on_radio(call, legs, order, signalled.map(|known| known.1))
        .map(|gap| ("radio", gap))
        .or(stalled)
        .or(signalled)?;
    let ms = gap.length().as_micros() as f64 / 1e3;
    Some((Interruption { ms, measured_on, frames: [gap.0.frame, gap.1.frame] }, gap))
}

/// Whether a steady downlink stops with the handover and never reaches the target, while the uplink
/// goes on. Nothing shows whether it was cut off, or had come to its end.
pub(super) fn never_resumes(call: &CallFlow<'_>, legs: &Legs<'_>) -> bool {
    let timeline = |direction, paths| Timeline::new(&legs.on(direction, paths));
    let (down, up) = (
        timeline(Direction::Dl, &[Path::OldCore, Path::TargetRadio]),
        timeline(Direction::Ul, &[Path::ToCore]),
    );
    let order = order_to_move(call).unwrap_or(call.start());
    let longest =
        timeline(Direction::Dl, &[Path::OldCore]).usual(order).and_then(|mut usual| usual.pop());
    let stops =
        longest.zip(down.0.last().zip(up.0.last())).is_some_and(|(longest, (&&last, heard))| {
            order.since(last) <= 2 * longest && heard.since(last) >= LEAST_SILENCE.max(4 * longest)
        });
    let is_silent = !legs.down(&[Path::NewCore]).is_empty()
        && timeline(Direction::Dl, &[Path::NewCore]).0.is_empty();
    stops && is_silent && call.arrival().is_some() && !call.is_abandoned()
}

/// The Command, unless the status shows that the source went on serving the UE long after it.
fn order_to_move(call: &CallFlow<'_>) -> Option<At> {
    let command = call.first(&[Kind::Command]).map(|signal| signal.at);
    let is_prompt = |command: &At| {
        call.frozen_at().is_none_or(|status| status.since(*command) <= MAX_EXECUTION / 4)
    };
    command.filter(is_prompt).or(call.frozen_at())
}

/// From the source's last packet to the target's next, or a longer stall after that.
fn on_radio(
    call: &CallFlow<'_>,
    legs: &Legs<'_>,
    order: At,
    signalled: Option<Gap>,
) -> Option<Gap> {
    let timeline = |paths| Timeline::new(&legs.down(paths));
    let (both, at_target) =
        (timeline(&[Path::SourceRadio, Path::TargetRadio]), timeline(&[Path::TargetRadio]));
    let last = *timeline(&[Path::SourceRadio]).0.pop()?;
    let change = Gap(last, **at_target.0.iter().find(|&&&at| at > last)?);
    let gap = both
        .stall(last.min(order), call.end())
        .filter(|stall| stall.0 >= last && stall.length() > change.length());
    // Between the packets of a sparse flow, the signalling is the closer bound.
    let is_sparse = signalled.is_some_and(|known| change.length() > 2 * known.length())
        && both.usual(last).is_some_and(|usual| change.length() <= 2 * usual[usual.len() / 2]);
    gap.or((!is_sparse).then_some(change))
}
