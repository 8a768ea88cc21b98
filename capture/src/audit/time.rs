//! Differences between clocks, and stretches of a capture.

use std::ops::{Add, Neg, RangeInclusive, Sub};
use std::time::Duration;

use crate::At;

/// A time that may be negative, in nanoseconds. Its sums saturate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Offset(i64);

pub(crate) type Range = RangeInclusive<Offset>;

impl Offset {
    pub(crate) const ZERO: Self = Self(0);
    pub(crate) const MAX: Self = Self(i64::MAX);

    /// What must be added to `from` to give `to`.
    pub(crate) fn between(to: Duration, from: Duration) -> Self {
        if to >= from { Self::from(to - from) } else { -Self::from(from - to) }
    }

    pub(crate) fn midway(self, other: Self) -> Self {
        Self(self.0.midpoint(other.0))
    }

    pub(crate) fn size(self) -> Duration {
        Duration::from_nanos(self.0.unsigned_abs())
    }

    pub(crate) fn seconds(self) -> f64 {
        self.0 as f64 / 1e9
    }

    pub(crate) fn applied_to(self, time: Duration) -> Duration {
        if self.0 < 0 { time.saturating_sub(self.size()) } else { time.saturating_add(self.size()) }
    }
}

impl From<Duration> for Offset {
    fn from(time: Duration) -> Self {
        Self(time.as_nanos().try_into().unwrap_or(i64::MAX))
    }
}

impl Neg for Offset {
    type Output = Self;

    fn neg(self) -> Self {
        Self(self.0.saturating_neg())
    }
}

impl Add for Offset {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Offset {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

pub(crate) fn middle(range: &Range) -> Offset {
    range.start().midway(*range.end())
}

/// The stretch that most ranges cover, and how many do. Of equals, that nearest to none.
pub(crate) fn most_supported(ranges: &[Range]) -> Option<(Range, usize)> {
    let ends = ranges.iter().flat_map(|range| [(*range.start(), false), (*range.end(), true)]);
    let mut ends = Vec::from_iter(ends);
    ends.sort_unstable();
    let mut covering = 0;
    let stretches = ends.windows(2).map(|pair| {
        covering = if pair[0].1 { covering - 1 } else { covering + 1 };
        (pair[0].0..=pair[1].0, covering)
    });
    stretches.min_by_key(|(stretch, support)| (usize::MAX - support, middle(stretch).size()))
}

/// The points from `from` up to, and without, `to`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window {
    pub from: At,
    pub to: At,
}

impl Window {
    /// The items of a list in order of time that lie within it.
    pub(crate) fn of<T>(self, items: &[T], at: impl Fn(&T) -> At) -> &[T] {
        let before = &items[..items.partition_point(|item| at(item) < self.to)];
        &before[before.partition_point(|item| at(item) < self.from)..]
    }
}

impl At {
    /// The point before all frames that are `time` earlier.
    pub(crate) fn earlier(self, time: Duration) -> Self {
        Self { time: self.time.saturating_sub(time), frame: 0 }
    }

    /// The point after all frames that are `time` later.
    pub(crate) fn later(self, time: Duration) -> Self {
        Self { time: self.time.saturating_add(time), frame: u64::MAX }
    }

    /// The time from `earlier` to here, or none if that is later.
    pub(crate) fn since(self, earlier: Self) -> Duration {
        self.time.saturating_sub(earlier.time)
    }
}
