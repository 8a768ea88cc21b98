//! The `bearers` map with its COUNTs, and the `received` map of what UEs have confirmed.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use baton_ebpf::count::Count;
use baton_ebpf::maps::bearer::{Bearer, ReceivedKey};
use baton_ebpf::maps::rule::Rule;
use baton_ebpf::shared::EPOCH;
use baton_handover::Direction;

use super::kernel::Kernel;
use super::lanes::Taken;
use super::retention::Retention;
use crate::model::Limits;

/// The table of bearers. A bearer is named by its index.
pub(crate) struct BearerTable {
    kernel: Arc<Kernel>,
    free: Vec<u32>,
    limit: usize,
    retained_packets: u32,
    /// How many SDUs are retained for a DU that names its buffer size.
    most_retained: u32,
}

impl BearerTable {
    /// A table with no free entry, until [`BearerTable::sweep`] has found them.
    pub(super) fn new(kernel: Arc<Kernel>, limits: &Limits) -> Self {
        let limit = kernel.arrays().bearers.len().min(limits.bearers as usize);
        let retained_packets = limits.retained_packets;
        let most_retained = retained_packets.max(limits.share(kernel.arrays().capacity()));
        Self { kernel, free: Vec::new(), limit, retained_packets, most_retained }
    }

    fn bearer(&self, index: u32) -> &Bearer {
        &self.kernel.arrays().bearers[index]
    }

    /// Frees all that an earlier controller has left, but these bearers and these confirmations.
    pub(crate) fn sweep(&mut self, used: &BTreeSet<u32>, confirmed: &HashSet<ReceivedKey>) {
        let keys = self.kernel.host().received_keys().into_iter();
        keys.filter(|key| !confirmed.contains(key)).for_each(|key| self.confirm(key, 0));
        let indexes = (0..self.kernel.arrays().sizes().bearers).rev();
        indexes.filter(|index| !used.contains(index)).for_each(|index| self.release(index));
    }

    /// How many are in use.
    pub(crate) fn used(&self) -> usize {
        self.kernel.arrays().bearers.len() - self.free.len()
    }

    /// The most that may be.
    pub(crate) fn limit(&self) -> usize {
        self.limit
    }

    /// A free entry, unless the limit is reached.
    pub(crate) fn acquire(&mut self) -> Option<u32> {
        let index = (self.used() < self.limit).then(|| self.free.pop())??;
        self.restart_nru(index);
        let window = &self.kernel.arrays().windows[index];
        window.set_desired(None);
        window.empty();
        Some(index)
    }

    /// Frees an entry that no lane uses, with its retained SDUs.
    pub(crate) fn release(&mut self, index: u32) {
        Retention::new(self.kernel.clone()).clear(index);
        self.free.push(index);
    }

    /// A bearer's next downlink COUNT, or its first missing uplink COUNT. The kernel may move it
    /// on at any moment, unless the bearer's lanes are taken.
    pub(crate) fn count(&self, index: u32, direction: Direction) -> Count {
        self.kernel.arrays().count(index, direction)
    }

    /// Sets that COUNT. The bearer's lanes in that direction must be among those taken.
    pub(crate) fn set_count(&self, _: &Taken<'_>, index: u32, direction: Direction, count: Count) {
        let (bearer, count) = (self.bearer(index), u64::from(count.0));
        match direction {
            Direction::Dl => _ = bearer.downlink.update(|word| word & EPOCH | count),
            Direction::Ul => bearer.uplink.store(count),
        }
    }

    /// Starts the NR-U sequence numbers of a new tunnel to a DU (TS 38.425 5.4.1.1).
    pub(crate) fn restart_nru(&self, index: u32) {
        self.bearer(index).nru.store(0);
    }

    /// A bearer's next NR-U sequence number.
    pub(crate) fn next_nru(&self, index: u32) -> u32 {
        self.bearer(index).nru.load() as u32
    }

    /// Tells the kernel on which lane to put a bearer's copies.
    pub(crate) fn set_copies_lane(&self, index: u32, lane: u32) {
        self.bearer(index).copies.set(lane);
    }

    /// Bounds the retention of the bearer that has this rule on its radio lane.
    pub(crate) fn bound_retention(&self, rule: &Rule, retains: bool) {
        // An acknowledgement is an SN, so it can speak of no more than a window.
        let sns = rule.dl_sn_bits.window();
        let limit = if retains { self.retained_packets.min(sns) } else { 0 };
        self.bearer(rule.bearer).retain_limit.set(limit);
        self.kernel.arrays().windows[rule.bearer].most_retained.set(self.most_retained.min(sns));
    }

    /// Sets which of 64 SDUs a UE has. If the map has no room, they are only sent needlessly.
    pub(crate) fn confirm(&self, key: ReceivedKey, bits: u64) {
        let _ = self.kernel.host().set_received(key, bits);
    }
}
