//! Making, changing and removing lanes and bearers.

use baton_ebpf::count::Count;
use baton_ebpf::maps::bearer::Bearer;
use baton_ebpf::maps::lane::{self, Key, Lane, PROBES};
use baton_ebpf::maps::rule::Rule;
use baton_ebpf::maps::{TICK_SHIFT, ticks};
use baton_ebpf::shared::Word;

use super::Datapath;
use crate::handover::Time;

/// The program's cheap clock lags by up to a scheduler tick, of 10 ms at the slowest.
const COARSE_LAG: Time = 10_000_000 + (1 << TICK_SHIFT);

impl Datapath {
    /// The place of the lane with this key, which is made if need be. A new lane is closed.
    pub(crate) fn lane_for(&mut self, key: Key) -> Option<u32> {
        let places = self.arrays.sizes().lanes - lane::FIRST;
        if let Some((place, _)) = key.find(self, places) {
            return Some(place);
        }
        let mut candidates = (0..PROBES).map(|step| key.place(step, places));
        let place = candidates.find(|place| !self.arrays.lanes[*place].key().is_used())?;
        let lane = &self.arrays.lanes[place];
        lane.gate.close();
        lane.rule.set(Rule::default());
        lane.mark.set(Lane::NO_MARK);
        lane.seen.set(0);
        lane.key.store(key.0);
        Some(place)
    }

    /// Closes lanes, and waits until all that the kernel let through them has left.
    pub(crate) fn take_lanes(&mut self, places: impl IntoIterator<Item = u32>) {
        let cpus = places.into_iter().fold(0, |cpus, place| {
            let gate = &self.arrays.lanes[place].gate;
            gate.close();
            cpus | gate.take_cpus()
        });
        if cpus != 0 {
            self.host.wait_for(cpus);
        }
    }

    /// Removes lanes.
    pub(crate) fn vacate(&mut self, places: &[u32]) {
        for &place in places {
            self.arrays.lanes[place].gate.close();
            self.arrays.lanes[place].key.store(Key::VACATED.0);
        }
        // A delivery status is acted on behind a closed gate, so this wait comes after the key.
        self.take_lanes(places.iter().copied());
    }

    /// The latest time at which a lane's last packet can have come.
    pub(crate) fn last_seen(&self, place: u32, now: Time) -> Option<Time> {
        let seen = Some(self.arrays.lanes[place].seen.get()).filter(|seen| *seen != 0)?;
        let age = (ticks(now).wrapping_sub(seen) as i32).max(0) as u64;
        Some(((now >> TICK_SHIFT).saturating_sub(age) << TICK_SHIFT) + COARSE_LAG)
    }

    /// A bearer's next downlink COUNT.
    pub(crate) fn downlink(&self, bearer: u32) -> Count {
        Bearer::count(self.arrays.bearers[bearer].downlink.load())
    }

    /// A bearer's first missing uplink COUNT.
    pub(crate) fn uplink(&self, bearer: u32) -> Count {
        Bearer::count(self.arrays.bearers[bearer].uplink.load())
    }

    /// Sets the next downlink COUNT of a bearer on which the kernel is not numbering.
    pub(crate) fn set_downlink(&self, bearer: u32, count: Count) {
        self.arrays.bearers[bearer].downlink.update(|word| word & Word::EPOCH | u64::from(count.0));
    }

    /// Sets the first missing uplink COUNT of a bearer whose radio lane is taken.
    pub(crate) fn set_uplink(&self, bearer: u32, count: Count) {
        self.arrays.bearers[bearer].uplink.store(count.0.into());
    }
}
