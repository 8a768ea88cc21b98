//! Differences between pairs of clocks: gathering them, and making an offset for each clock of them.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;
use std::time::Duration;

use super::copies::Copies;
use crate::audit::time::Offset;

/// How far the lags between the copies of two clocks' messages may differ.
pub(super) const SPREAD: Duration = Duration::from_millis(250);
/// A smaller lag between two copies is the way between them, and no difference of clocks.
pub(super) const LEAST_SKEW: Duration = Duration::from_millis(1);
/// How many halves with the same content are tried, on either side in time.
const MAX_CANDIDATES: usize = 8;

/// What has to be added to the second clock's times to give the first one's.
pub(super) type Differences<C> = BTreeMap<(C, C), Offset>;

impl Copies {
    pub(super) fn lag(&self) -> Offset {
        Offset::between(self.second.at.time, self.first.at.time)
    }
}

pub(super) fn ordered<C: Ord>(one: C, other: C, offset: Offset) -> ((C, C), Offset) {
    if one <= other { ((one, other), offset) } else { ((other, one), -offset) }
}

/// The lag on which most copies agree, if two do.
pub(super) fn usual(mut lags: Vec<Offset>) -> Option<Offset> {
    lags.sort_unstable();
    let cluster = |start: usize| {
        let rest = &lags[start..];
        &rest[..rest.partition_point(|&lag| (lag - rest[0]).size() <= SPREAD)]
    };
    let clusters = (0..lags.len()).map(cluster).filter(|cluster| cluster.len() > 1);
    let best = clusters.min_by_key(|cluster| (usize::MAX - cluster.len(), cluster[0].size()))?;
    // The ways there and back cancel, and may be all that there is.
    let (low, high) = (best[0], best[best.len() - 1]);
    let is_none = (low..=high).contains(&Offset::ZERO) || low.midway(high).size() < LEAST_SKEW;
    Some(if is_none { Offset::ZERO } else { low.midway(high) })
}

/// Lists the items under each of their keys.
pub(super) fn group<T: Copy, K: Hash + Eq, I: IntoIterator<Item = K>>(
    items: impl IntoIterator<Item = T>,
    keys: impl Fn(&T) -> I,
) -> HashMap<K, Vec<T>> {
    let mut groups = HashMap::<_, Vec<_>>::new();
    for item in items {
        keys(&item).into_iter().for_each(|key| groups.entry(key).or_default().push(item));
    }
    groups
}

/// The indices of a sorted list that are nearest to `index`.
pub(super) fn around(list: &[usize], index: usize) -> &[usize] {
    let place = list.partition_point(|&other| other < index);
    &list[place.saturating_sub(MAX_CANDIDATES)..list.len().min(place + MAX_CANDIDATES)]
}

/// Each clock's offset. That of `reference` is none, as is that of the first clock of any group
/// that has nothing in common with it. The `measured` differences go before those that are `bounded`.
pub(super) fn solve<C: Copy + Ord>(
    measured: &Differences<C>,
    bounded: &Differences<C>,
    reference: Option<C>,
) -> BTreeMap<C, Offset> {
    let mut neighbours = BTreeMap::<_, Vec<_>>::new();
    for (differences, is_measured) in [(measured, true), (bounded, false)] {
        for (&(one, other), &offset) in differences {
            neighbours.entry(one).or_default().push((other, offset, is_measured));
            neighbours.entry(other).or_default().push((one, -offset, is_measured));
        }
    }
    let mut offsets = BTreeMap::new();
    let reference = reference.filter(|clock| neighbours.contains_key(clock));
    for root in reference.into_iter().chain(neighbours.keys().copied()) {
        let mut reached = std::collections::VecDeque::from([(root, Offset::ZERO)]);
        while let Some((clock, offset)) = reached.pop_front() {
            if let std::collections::btree_map::Entry::Vacant(unknown) = offsets.entry(clock) {
                unknown.insert(offset);
                for &(next, more, is_measured) in &neighbours[&clock] {
                    if is_measured {
                        reached.push_front((next, offset + more));
                    } else {
                        reached.push_back((next, offset + more));
                    }
                }
            }
        }
    }
    offsets
}
