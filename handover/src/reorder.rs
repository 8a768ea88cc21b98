//! The receive window of a bearer's uplink (TS 38.323 5.2.2).
//!
//! The kernel delivers an SDU that is next in sequence. This holds those that are not. The first
//! missing COUNT is the kernel's too, so each call is told it.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;

use baton_ebpf::count::Count;

use crate::time::Time;

/// The SDUs, of any type `T`, that wait behind a gap.
#[derive(Debug)]
pub struct Window<T> {
    ahead: BTreeMap<u32, T>,
    /// When each began to wait, oldest first. Some may have been delivered since.
    arrivals: VecDeque<(Time, Count)>,
    /// Gaps before this COUNT are not waited for.
    given_up: Option<Count>,
}

impl<T> Default for Window<T> {
    fn default() -> Self {
        Self { ahead: BTreeMap::new(), arrivals: VecDeque::new(), given_up: None }
    }
}

impl<T> Window<T> {
    /// 5.2.2.1: stores an SDU, unless it has been delivered or stored before.
    pub fn insert(&mut self, missing: Count, count: Count, now: Time, sdu: T) -> Result<(), T> {
        if count.since(missing) < 0 || self.ahead.contains_key(&count.0) {
            return Err(sdu);
        }
        self.arrivals.push_back((now, count));
        self.ahead.insert(count.0, sdu);
        Ok(())
    }

    /// Takes out the next SDU, if all before it are delivered, given up or discarded by the UE.
    pub fn pop(
        &mut self,
        mut missing: Count,
        is_discarded: impl Fn(Count) -> bool,
    ) -> Option<(Count, T)> {
        let first = Count(*self.ahead.range(missing.0..).chain(&self.ahead).next()?.0);
        while first != missing && self.given_up.is_none_or(|end| end.since(missing) <= 0) {
            missing = is_discarded(missing).then(|| missing.plus(1))?;
        }
        while self.arrivals.pop_front_if(|(_, count)| count.since(first) <= 0).is_some() {}
        Some((first, self.ahead.remove(&first.0)?))
    }

    /// When the SDU came that has waited longest, and its COUNT. t-Reordering runs for it.
    pub fn oldest(&self) -> Option<(Time, Count)> {
        self.arrivals.front().copied()
    }

    /// 5.2.2.2: stops waiting for the SDUs before a COUNT.
    pub fn give_up(&mut self, before: Count) {
        self.given_up = Some(before);
    }

    /// The SDUs with their COUNTs.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (Count, &T)> {
        self.ahead.iter().map(|(count, sdu)| (Count(*count), sdu))
    }

    /// The SDUs, to be changed.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.ahead.values_mut()
    }

    /// Takes out all SDUs, in order.
    pub fn drain(&mut self, missing: Count) -> Vec<T> {
        let mut after_wrap = core::mem::take(self).ahead;
        let first = after_wrap.split_off(&missing.0);
        first.into_values().chain(after_wrap.into_values()).collect()
    }
}
