//! Messages that were captured more than once: in two files, or again in one.

use std::collections::BTreeMap;
use std::time::Duration;

use super::signal::{Captured, Heard, is_named};
use crate::sctp::MIN_RANDOM_TAG;

/// Clocks that differ by more are not recognised.
pub(crate) const MAX_SKEW: Duration = Duration::from_secs(60);
/// The most by which the times of two copies differ when the clocks agree. A node that saves its
/// own PDUs stamps them late.
const TOLERANCE: Duration = Duration::from_secs(1);
/// With how many later messages of the same octets one is compared.
const MAX_ALIKE: usize = 16;

/// A message that seems to have been captured twice.
#[derive(Clone, Copy)]
pub(super) struct Copies {
    pub first: Heard,
    pub second: Heard,
}

/// Whether two PDUs of the same octets, from two files, can be one message.
fn may_be_one(one: &Heard, other: &Heard) -> bool {
    let same_ends = (one.from, one.to) == (other.from, other.to);
    one.view.file != other.view.file
        && match one.chunk.zip(other.chunk) {
            // A NAT changes the addresses, but a made-up tag proves nothing.
            Some((ours, theirs)) => ours == theirs && (same_ends || ours.0 >= MIN_RANDOM_TAG),
            None => same_ends || !is_named(one.from) || !is_named(other.from),
        }
}

/// Pairs the messages of different files, and each of the `repeats` within a file with its message.
pub(super) fn find<'a>(
    messages: impl Iterator<Item = &'a Heard>,
    repeats: &[Heard],
) -> Vec<Copies> {
    let mut all = Vec::from_iter(messages);
    all.sort_unstable_by_key(|heard| (heard.digest, heard.at));
    let mut copies = Vec::new();
    for (index, &&first) in all.iter().enumerate() {
        let alike = all[index + 1..].iter().take(MAX_ALIKE).take_while(|second| {
            second.digest == first.digest && second.at.since(first.at) <= MAX_SKEW
        });
        let alike = alike.filter(|second| may_be_one(&first, second));
        copies.extend(alike.map(|&&second| Copies { first, second }));
    }
    for &second in repeats {
        let place =
            all.partition_point(|heard| (heard.digest, heard.at) < (second.digest, second.at));
        // The frames of a file need not be in order of time.
        let near = &all[place.saturating_sub(MAX_ALIKE)..all.len().min(place + MAX_ALIKE)];
        let originals = near.iter().filter(|first| {
            (first.digest, first.view.file) == (second.digest, second.view.file)
                && first.at.frame < second.at.frame
        });
        copies.extend(originals.map(|&&first| Copies { first, second }));
    }
    copies
}

/// Keeps one copy of each message once the clocks agree: that with addresses, or of the first file.
pub(super) fn drop_all_but_one<M>(messages: &mut Vec<Captured<M>>) {
    messages.sort_by_key(|message| (!is_named(message.from), message.view.file));
    let mut kept = BTreeMap::<_, Heard>::new();
    messages.retain(|Captured { heard, .. }| {
        let (from, to) = (heard.at.earlier(TOLERANCE), heard.at.later(TOLERANCE));
        let mut near = kept.range((heard.digest, from)..=(heard.digest, to)).take(MAX_ALIKE);
        let is_new = !near.any(|(_, other)| may_be_one(heard, other));
        kept.extend(is_new.then_some(((heard.digest, heard.at), *heard)));
        is_new
    });
}
