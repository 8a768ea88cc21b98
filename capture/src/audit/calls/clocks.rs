//! Finds how far the clocks behind a capture differ, from the signalling alone.
//!
//! Each view may have a clock of its own. A merge can also put the frames of several hosts on one
//! interface, and then each base station's traffic may have one.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::IpAddr;
use std::time::Duration;

use baton_signalling::Kind;

use super::call_flow::CallFlow;
use super::copies::{Copies, MAX_SKEW};
use super::differences::{Differences, LEAST_SKEW, SPREAD, around, group, ordered, solve, usual};
use super::echoes::{self, Marker};
use super::joining::{is_source, leeway, marks, pairs};
use super::signal::{Heard, View, is_named};
use crate::audit::time::{Offset, Range, middle, most_supported};

/// What is added to the time stamps.
#[derive(Default)]
pub(crate) struct Clocks {
    pub views: BTreeMap<View, Offset>,
    /// By the address of a base station's signalling.
    pub stations: BTreeMap<IpAddr, Offset>,
    /// By the addresses of its tunnels. One that two clocks share, as a DU's may be, has none.
    pub tunnels: HashMap<IpAddr, Option<Offset>>,
    /// By how much two stations' clocks differ, if nothing shows whose is the later.
    pub undecided: Option<Duration>,
    /// The pairs of files whose clocks the signalling has compared.
    pub ties: Vec<(usize, usize)>,
    /// By file, the clock of GTP-U that no signalling of its own sets.
    pub settings: BTreeMap<usize, Setting>,
}

/// The clock of a file's GTP-U.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Setting {
    /// That of another file.
    Shared(usize),
    /// That of the nodes' own files of signalling, which all agree.
    Common,
    /// The least offset that puts no packet before the message that causes it.
    Earliest(Offset),
    Unknown,
}

impl Clocks {
    pub(crate) fn of_view(&self, view: View) -> Offset {
        match self.settings.get(&view.file) {
            Some(&Setting::Shared(file)) => self.of_view(View { file, ..view }),
            Some(&Setting::Earliest(offset)) => offset,
            _ => self.views.get(&view).copied().unwrap_or_default(),
        }
    }

    fn of_node(&self, address: IpAddr) -> Option<Offset> {
        self.stations.get(&address).copied().or_else(|| *self.tunnels.get(&address)?)
    }

    /// Puts the address of a tunnel on the clock of the station that has given it.
    pub(super) fn assign(&mut self, address: IpAddr, station: IpAddr) {
        if let Some(&offset) = self.stations.get(&station) {
            let known = self.tunnels.entry(address).or_insert(Some(offset));
            *known = known.filter(|&known| known == offset);
        }
    }

    /// Both ends have captured a message between two stations, and the earlier stamp was kept.
    pub(crate) fn of_stations(&self, heard: &Heard) -> Offset {
        self.of_node(heard.from.ip()).max(self.of_node(heard.to.ip())).unwrap_or_default()
    }

    /// A packet's offset and, between two stations, how much later than the sender's copy the
    /// receiver's then lies.
    pub(crate) fn of_packet(&self, view: View, ends: [Option<IpAddr>; 2]) -> (Offset, Offset) {
        if self.stations.is_empty()
            || matches!(self.settings.get(&view.file), Some(Setting::Earliest(_)))
        {
            return (self.of_view(view), Offset::ZERO);
        }
        let [from, to] = ends.map(|end| self.of_node(end?));
        let echo = from.zip(to).map_or(Offset::ZERO, |(from, to)| from - to);
        (self.of_view(view) + from.or(to).unwrap_or_default(), echo)
    }

    /// The least and the greatest offset of a file's frames.
    pub(crate) fn of_file(&self, file: usize) -> Range {
        match self.settings.get(&file) {
            Some(&Setting::Shared(other)) => return self.of_file(other),
            Some(&Setting::Earliest(offset)) => return offset..=offset,
            _ => {}
        }
        let bounds = |all: &mut dyn Iterator<Item = Offset>| {
            let first = all.next().unwrap_or_default();
            all.fold((first, first), |(low, high), next| (low.min(next), high.max(next)))
        };
        let views = self.views.iter().filter(|(view, _)| view.file == file);
        let views = bounds(&mut views.map(|(_, offset)| *offset));
        let stations = bounds(&mut self.stations.values().copied());
        views.0 + stations.0..=views.1 + stations.1
    }
}

/// The offset of each view, from halves that were sorted by view. `alike` have one clock.
pub(super) fn of_views(
    halves: &[CallFlow<'_>],
    copies: &[Copies],
    alike: Vec<(View, View)>,
) -> Clocks {
    let mut lags = BTreeMap::<_, Vec<_>>::new();
    for copy in copies.iter().filter(|copy| copy.first.view != copy.second.view) {
        let (views, lag) = ordered(copy.first.view, copy.second.view, -copy.lag());
        // Without TSNs, one pair of equal PDUs may be two messages.
        let weight = if copy.first.chunk.and(copy.second.chunk).is_some() { 2 } else { 1 };
        lags.entry(views).or_default().extend(std::iter::repeat_n(lag, weight));
    }
    let bounded = by_causes(halves, |half| Some(half.opening().1.view), MAX_SKEW);
    let mut measured = Differences::from_iter(alike.into_iter().map(|pair| (pair, Offset::ZERO)));
    measured.extend(lags.into_iter().filter_map(|(views, lags)| Some((views, usual(lags)?))));
    let ties = measured.keys().chain(bounded.keys()).map(|(one, other)| (one.file, other.file));
    let ties = ties.filter(|(one, other)| one != other).collect();
    Clocks { views: solve(&measured, &bounded, None), ties, ..Clocks::default() }
}

/// The offset of each base station once the views agree, and a difference that cannot be mended.
pub(super) fn of_stations(
    halves: &[CallFlow<'_>],
    copies: &[Copies],
    markers: &[Marker],
) -> (BTreeMap<IpAddr, Offset>, Option<Duration>) {
    let only_e1 = halves.iter().all(CallFlow::is_e1);
    let station = |half: &CallFlow<'_>| {
        let station = half.opening().1.connection().station;
        (is_named(station) && half.is_e1() == only_e1).then(|| station.ip())
    };
    let mut differences = by_causes(halves, station, SPREAD);
    let echoes = echoes::find(halves, copies);
    let (told, mut guessed) = echoes::differences(halves, &echoes, markers);
    guessed.retain(|pair, _| !told.contains_key(pair));
    let guess = guessed.values().next().map(|offset| offset.size());
    differences.extend(told.into_iter().chain(guessed));
    differences.retain(|_, offset| *offset != Offset::ZERO);
    let offsets = solve(
        &Differences::new(),
        &differences,
        halves.iter().filter(|half| is_source(half)).find_map(station),
    );
    let is_known =
        |half: usize| station(&halves[half]).is_some_and(|station| offsets.contains_key(&station));
    let undecided = echoes.iter().find(|echo| !is_known(echo.half)).map(|echo| echo.lag.size());
    (offsets, undecided.or(guess))
}

/// The differences that would join more halves than are joined as the clocks stand. Where only a
/// request is known to come before its cause, a clock is moved by no more than `reach`.
fn by_causes<C: Copy + Ord>(
    halves: &[CallFlow<'_>],
    clock: impl Fn(&CallFlow<'_>) -> Option<C>,
    reach: Duration,
) -> Differences<C> {
    let clocks = |source: usize, target: usize| {
        let (source, target) = clock(&halves[source]).zip(clock(&halves[target]))?;
        (source != target).then_some((source, target))
    };
    let (mut joined, mut agreeing) = (HashMap::new(), BTreeMap::<_, usize>::new());
    let [enclosed, loose] = pairs(halves);
    let loose = HashSet::<_>::from_iter(loose.into_iter().flat_map(<[_; 2]>::from));
    for (source, target) in enclosed {
        joined.extend([source, target].map(|half| (half, clocks(source, target))));
        if let Some((one, other)) = clocks(source, target) {
            *agreeing.entry((one.min(other), one.max(other))).or_default() += 1;
        }
    }
    // A half may have been joined by chance to another of the same two clocks.
    let is_open = |source, target| match (joined.get(&source), joined.get(&target)) {
        (None, None) => true,
        (Some(known), None) | (None, Some(known)) => *known == clocks(source, target),
        (Some(_), Some(_)) => false,
    };
    let (sources, targets): (Vec<_>, Vec<_>) = (0..halves.len())
        .filter(|_| joined.len() < halves.len())
        .partition(|&n| is_source(&halves[n]));
    let alike = group(sources, |&source| marks(&halves[source]).into_iter().flatten());

    let (mut votes, mut least) = (BTreeMap::<_, Vec<_>>::new(), Differences::new());
    for target in targets {
        let lists = marks(&halves[target]).into_iter().filter_map(|mark| alike.get(&mark?));
        let mut candidates = Vec::from_iter(lists.flat_map(|list| around(list, target)).copied());
        candidates.sort_unstable();
        candidates.dedup();
        for source in candidates.into_iter().filter(|&source| is_open(source, target)) {
            let Some(((one, other), (range, is_bounded))) =
                clocks(source, target).zip(leeway(&halves[source], &halves[target]))
            else {
                continue;
            };
            if !is_bounded {
                let is_asked =
                    halves[source].has(&[Kind::Required]) && halves[target].has(&[Kind::Request]);
                let is_alone = !loose.contains(&source) && !loose.contains(&target);
                if is_asked && is_alone && range.start().size() <= reach {
                    least.extend([ordered(one, other, *range.start() + LEAST_SKEW.into())]);
                }
            } else if range.start().size().min(range.end().size()) <= MAX_SKEW {
                let [(pair, a), (_, b)] =
                    [range.start(), range.end()].map(|end| ordered(one, other, *end));
                votes.entry(pair).or_default().push(a.min(b)..=a.max(b));
            }
        }
    }
    let mut differences = least;
    differences.extend(agreeing.keys().map(|&pair| (pair, Offset::ZERO)));
    for (pair, ranges) in votes {
        let Some((stretch, support)) = most_supported(&ranges) else { continue };
        if support > agreeing.get(&pair).copied().unwrap_or(0) {
            differences.insert(pair, middle(&stretch));
        }
    }
    differences
}
