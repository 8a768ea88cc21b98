//! The time that the files of a capture cover.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::calls::{Clocks, Setting, View, digest};
use super::inventory::File;
use super::legs::{Leg, Legs};
use super::time::Window;
use super::traffic::Packet;
use crate::At;

/// When each point of capture was being captured, on the common clock.
pub(super) struct Sights {
    /// Of all files.
    pub whole: (Duration, Duration),
    /// Of those with GTP-U that has a clock of its own. Files that follow each other count as one.
    points: Vec<(Duration, Duration)>,
    /// For each file, the first of those that it follows, or itself.
    firsts: Vec<usize>,
    /// Whether two stations' clocks differ, and nothing shows whose is ahead.
    pub is_undecided: bool,
    /// The frames of the files whose clocks are not known for sure.
    unsure: Vec<(RangeInclusive<u64>, Setting)>,
}

/// How well the times of a handover's packets are known against those of its messages.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Timing {
    Sure,
    /// They may all be later by the same amount.
    Earliest,
    Unknown,
}

/// Tells apart the places at which frames were captured.
pub(super) type Point = u16;

impl Sights {
    pub(super) fn new(files: &[File], clocks: &Clocks) -> Self {
        let span = |(index, file): (usize, &File)| {
            // Where a file has several clocks, its last frames are those of the latest.
            let offset = *clocks.of_file(index).start();
            let (start, end) = (offset.applied_to(file.span.0), offset.applied_to(file.span.1));
            (clocks.of_file(index).end().applied_to(file.span.0).min(end).max(start), end)
        };
        let filled = || files.iter().enumerate().filter(|(_, file)| file.frames > 0);
        let whole =
            filled().map(span).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or_default();
        let is_estimated =
            |index| matches!(clocks.settings.get(&index), Some(Setting::Earliest(_)));
        let wires = filled()
            .filter(|&(index, file)| file.has_signalling && file.has_gtpu() || is_estimated(index));
        let mut spans = Vec::from_iter(wires.map(|(index, file)| (span((index, file)), index)));
        spans.sort_unstable();
        let (mut points, mut firsts) =
            (Vec::<((Duration, Duration), usize)>::new(), Vec::from_iter(0..files.len()));
        for (span, index) in spans {
            let ended = points.iter_mut().filter(|(point, _)| point.1 <= span.0);
            match ended.max_by_key(|(point, _)| point.1) {
                Some((point, first)) => (point.1, firsts[index]) = (span.1, *first),
                None => points.push((span, index)),
            }
        }
        let unsure = clocks.settings.iter().filter_map(|(&index, &setting)| {
            let File { frames_before, frames, .. } = files[index];
            matches!(setting, Setting::Earliest(_) | Setting::Unknown)
                .then_some((frames_before + 1..=frames_before + frames, setting))
        });
        Self {
            unsure: unsure.collect(),
            whole,
            points: points.into_iter().map(|point| point.0).collect(),
            firsts,
            is_undecided: clocks.undecided.is_some(),
        }
    }

    /// Packets on several clocks have no known order, unless each of those is sure.
    pub(super) fn timing(&self, legs: &Legs<'_>) -> Timing {
        let setting = |packet: &Packet| {
            self.unsure.iter().find(|file| file.0.contains(&packet.at.frame)).map(|file| file.1)
        };
        let mut settings = legs.iter().flat_map(Leg::copies).map(setting);
        let first = settings.next().flatten();
        match (first, settings.all(|setting| setting == first)) {
            (None, true) => Timing::Sure,
            (Some(Setting::Earliest(_)), true) => Timing::Earliest,
            _ => Timing::Unknown,
        }
    }

    pub(super) fn point(&self, view: View) -> Point {
        digest((self.firsts[view.file], view.interface)) as Point
    }

    /// The time in which all the points were captured that show a part of `during`.
    pub(super) fn common(&self, during: Window) -> Window {
        let points = self
            .points
            .iter()
            .filter(|point| point.0 <= during.to.time && point.1 >= during.from.time);
        let (from, to) =
            points.copied().reduce(|a, b| (a.0.max(b.0), a.1.min(b.1))).unwrap_or(self.whole);
        Window { from: At { time: from, frame: 0 }, to: At { time: to, frame: u64::MAX } }
    }
}
