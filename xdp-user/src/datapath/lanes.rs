//! Making, changing and removing lanes and bearers.

use baton_ebpf::count::Count;
use baton_ebpf::maps::bearer::Bearer;
use baton_ebpf::maps::lane::{self, Key, Lane, PROBES};
use baton_ebpf::maps::rule::Rule;
use baton_ebpf::maps::{TICK_SHIFT, ticks};
use baton_ebpf::shared::Word;

use super::Datapath;
use crate::handover::Time;
use crate::host::clock::Busy;
use crate::host::fence::Fence;

/// The program's cheap clock lags by up to a scheduler tick, of 10 ms at the slowest.
const COARSE_LAG: Time = 10_000_000 + (1 << TICK_SHIFT);

/// The waits that have to end before some closed lanes are the controller's.
#[derive(Default)]
pub(crate) struct Custody(Vec<Box<dyn Fence>>);

impl Custody {
    /// Whether no wait was left at the last look.
    pub(crate) fn is_settled(&self) -> bool {
        self.0.is_empty()
    }

    /// Succeeds once all that the kernel let through the lanes has left.
    pub(crate) fn settled(&mut self, now: Time) -> Result<(), Busy> {
        let mut pauses = Vec::new();
        self.0.retain_mut(|fence| fence.passed(now).map_err(|busy| pauses.push(busy)).is_err());
        pauses.into_iter().min_by_key(|busy| busy.until).map_or(Ok(()), Err)
    }
}

impl Datapath {
    /// The place of the lane with this key, which is made if need be. A new lane is closed.
    pub(crate) fn lane_for(&mut self, key: Key) -> Option<u32> {
        if let Some((place, _)) = key.find(self, self.arrays.sizes().lanes - lane::FIRST) {
            return Some(place);
        }
        let place = self.search(key).find(|place| !self.arrays.lanes[*place].key().is_used())?;
        self.cross(key, place);
        let lane = &self.arrays.lanes[place];
        lane.gate.close();
        lane.rule.set(Rule::default());
        lane.mark.set(Lane::NO_MARK);
        lane.seen.set(0);
        lane.key.store(key.0);
        Some(place)
    }

    /// The places at which the program looks for a key.
    fn search(&self, key: Key) -> impl Iterator<Item = u32> + use<> {
        let places = self.arrays.sizes().lanes - lane::FIRST;
        (0..PROBES).map(move |step| key.place(step, places))
    }

    fn cross(&mut self, key: Key, place: u32) {
        for passed in self.search(key).take_while(|passed| *passed != place) {
            self.crossings[passed as usize] += 1;
        }
    }

    /// A vacated place that no search has to pass can end a search again.
    fn reclaim(&self, place: u32) {
        if self.crossings[place as usize] == 0 {
            self.arrays.lanes[place].key.replace(Key::VACATED.0, Key::UNUSED.0);
        }
    }

    /// Learns the table as an earlier controller left it.
    pub(super) fn count_crossings(&mut self) {
        let arrays = self.arrays.clone();
        self.crossings = vec![0; arrays.lanes.len()];
        let keys = || (0..).zip(arrays.lanes.iter().map(Lane::key));
        keys().filter(|(_, key)| key.is_used()).for_each(|(place, key)| self.cross(key, place));
        keys().filter(|(_, key)| *key == Key::VACATED).for_each(|(place, _)| self.reclaim(place));
    }

    /// Closes lanes. Gives the CPUs and the devices that the kernel may have used for them.
    fn close(&self, places: impl IntoIterator<Item = u32>) -> (u64, Vec<u32>) {
        let (mut cpus, mut paths) = (0, Vec::new());
        for lane in places.into_iter().map(|place| &self.arrays.lanes[place]) {
            // Whoever closed a gate has seen to its CPUs.
            if !lane.gate.is_closed() {
                lane.gate.close();
                let own = lane.gate.take_cpus();
                paths.extend((own != 0).then(|| u32::from(lane.rule.get().path)));
                cpus |= own;
            }
        }
        (cpus, self.devices(paths))
    }

    /// Closes lanes, and succeeds once all that the kernel let through them has left.
    pub(crate) fn take_lanes(
        &mut self,
        custody: &mut Custody,
        places: impl IntoIterator<Item = u32>,
    ) -> Result<(), Busy> {
        let (cpus, devices) = self.close(places);
        custody.0.extend((cpus != 0).then(|| self.host.fence(cpus, &devices)));
        custody.settled(self.host.now())
    }

    /// The same by sleeping, which only a controller that does not yet serve may have to.
    pub(crate) fn take_lanes_now(&mut self, places: impl IntoIterator<Item = u32>) {
        let (cpus, devices) = self.close(places);
        if cpus != 0 {
            self.wait_for(cpus, &devices);
        }
    }

    pub(super) fn wait_for(&mut self, cpus: u64, devices: &[u32]) {
        let mut fence = self.host.fence(cpus, devices);
        while let Err(busy) = fence.passed(self.host.now()) {
            self.host.sleep(busy);
        }
    }

    /// Removes lanes.
    pub(crate) fn vacate(&mut self, places: &[u32]) {
        self.take_lanes_now(places.iter().copied());
        for &place in places {
            let key = Key(self.arrays.lanes[place].key.swap(Key::VACATED.0));
            for passed in self.search(key).take_while(|passed| *passed != place) {
                self.crossings[passed as usize] -= 1;
                self.reclaim(passed);
            }
            self.reclaim(place);
        }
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
