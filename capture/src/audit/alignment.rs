//! The files whose clocks the signalling does not compare: which of them follow each other or are
//! one node's, and where the End Markers put those that have GTP-U and no handover's message.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Duration;

use super::calls::{CallFlow, Clocks, MAX_SKEW, Setting, Signalling};
use super::inventory::File;
use super::report::{Direction, Path};
use super::time::{Offset, most_supported};
use super::traffic::TunnelId;

/// Files of GTP-U that follow each other are no further apart.
const MAX_PAUSE: Duration = Duration::from_secs(1);
/// A handover's tunnels begin and end within this time of its last message.
const MAX_DELAY: Duration = Duration::from_secs(1);

/// Sets the clock of each file that has only GTP-U to go by. Gives two files with signalling whose
/// clocks nothing compares, if there are any.
pub(super) fn align(
    files: &[File],
    signalling: &Signalling,
    calls: &[CallFlow<'_>],
    clocks: &mut Clocks,
) -> Option<(usize, usize)> {
    if files.len() == 1 || calls.is_empty() {
        return None;
    }
    let steps = calls.iter().flat_map(|call| &call.steps).map(|step| step.1.view.file);
    let tied = clocks.ties.iter().flat_map(|&tie| <[_; 2]>::from(tie));
    let timed = HashSet::<_>::from_iter(steps.chain(tied));
    let series = Groups::new(files.len(), sequels(files, signalling));
    let agree = clocks.views.values().all(|&offset| offset == Offset::ZERO);

    let mut estimates = BTreeMap::new();
    for index in (0..files.len()).filter(|index| files[*index].has_gtpu() && !timed.contains(index))
    {
        let is_bare = files[index].landmarks.is_empty();
        let is_kin = |other: &usize| {
            series.0[*other] == series.0[index]
                || is_bare && files[index].is_namesake(&files[*other])
        };
        let kin = (0..files.len()).filter(|other| timed.contains(other)).filter(is_kin);
        let setting =
            match kin.min_by_key(|&other| files[other].span.0.abs_diff(files[index].span.0)) {
                Some(other) => Setting::Shared(other),
                None if is_bare && agree => Setting::Common,
                None => *estimates.entry(series.0[index]).or_insert_with(|| {
                    let own = (0..files.len()).filter(is_kin).map(|own| &files[own]);
                    earliest(own, calls).map_or(Setting::Unknown, Setting::Earliest)
                }),
            };
        clocks.settings.insert(index, setting);
    }

    let ties = series.0.iter().copied().enumerate().chain(clocks.ties.iter().copied());
    let groups = Groups::new(files.len(), ties);
    let mut others = signalling.ways.keys().filter(|index| !clocks.settings.contains_key(index));
    let first = *others.next()?;
    others.find(|&&other| groups.0[other] != groups.0[first]).map(|&other| (first, other))
}

/// For each file, one that stands for all that it is linked with.
struct Groups(Vec<usize>);

impl Groups {
    fn new(files: usize, links: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut groups = Vec::from_iter(0..files);
        for (one, other) in links {
            let (kept, merged) = (groups[one], groups[other]);
            groups.iter_mut().filter(|group| **group == merged).for_each(|group| *group = kept);
        }
        Self(groups)
    }
}

/// The pairs of files of which the second goes on with the tunnels or associations of the first.
fn sequels(files: &[File], signalling: &Signalling) -> Vec<(usize, usize)> {
    let follows = |&(one, next): &(usize, usize)| {
        let Some(pause) = files[next].span.0.checked_sub(files[one].span.1) else { return false };
        let shares_tunnel = || {
            let known = HashSet::<_>::from_iter(files[one].landmarks.iter().map(|mark| mark.id));
            files[next].landmarks.iter().any(|mark| known.contains(&mark.id))
        };
        let ways = signalling.ways.get(&one).zip(signalling.ways.get(&next));
        pause <= MAX_SKEW && ways.is_some_and(|(ours, theirs)| !ours.is_disjoint(theirs))
            || pause <= MAX_PAUSE && shares_tunnel()
    };
    let pairs = (0..files.len()).flat_map(|one| (0..files.len()).map(move |next| (one, next)));
    pairs.filter(follows).collect()
}

/// The least offset with which no old path ends before the UE's arrival, and no forwarding begins
/// before it is prepared. A packet is then never taken to be later than it was.
fn earliest<'a>(files: impl Iterator<Item = &'a File>, calls: &[CallFlow<'_>]) -> Option<Offset> {
    // By tunnel and by whether it is for an End Marker: the cause, and the latest time of the effect.
    let mut spells = HashMap::<_, Vec<_>>::new();
    for call in calls {
        for named in call.tunnels.iter().filter(|named| named.purpose.direction == Direction::Dl) {
            let cause = match named.path {
                Path::OldCore if call.is_abandoned() => None,
                Path::OldCore => call.arrival().map(|signal| signal.at).or(call.frozen_at()),
                path => call.prepared_at().filter(|_| path.forwards()),
            };
            let spell = cause.map(|cause| (cause.time, call.end().time + MAX_DELAY));
            for id in TunnelId::of(named.endpoint) {
                spells.entry((id, named.path == Path::OldCore)).or_default().extend(spell);
            }
        }
    }
    spells.values_mut().for_each(|spells| spells.sort_unstable());
    let mut ranges = Vec::new();
    for mark in files.flat_map(|file| &file.landmarks) {
        let all = spells.get(&(mark.id, mark.is_marker)).map_or(&[][..], Vec::as_slice);
        let near = all[all.partition_point(|spell| spell.0 + MAX_SKEW < mark.time)..].iter();
        let near = Vec::from_iter(near.take_while(|spell| spell.0 <= mark.time + MAX_SKEW));
        // Where a TEID serves again at once, nothing tells which handover a packet is of.
        let apart = near.chunk_by(|one, next| next.0 <= one.1).filter(|run| run.len() == 1);
        let offset = |time| Offset::between(time, mark.time);
        ranges.extend(apart.map(|run| offset(run[0].0)..=offset(run[0].1)));
    }
    // An effect is stamped after its cause, and not with it.
    most_supported(&ranges).map(|(stretch, _)| *stretch.start() + Duration::from_nanos(1).into())
}
