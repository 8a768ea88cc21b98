//! The `lanes` map, and whose turn it is on each lane.

use std::sync::Arc;

use baton_ebpf::count::{Count, Mark};
use baton_ebpf::maps::lane::{self, Key, Lane, PROBES};
use baton_ebpf::maps::rule::Rule;
use baton_ebpf::maps::{Maps, TICK_SHIFT, ticks};
use baton_ebpf::pipeline::sdu::Sdu;
use baton_handover::Time;

use super::kernel::Kernel;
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
    pub(crate) fn settle(&mut self, now: Time) -> Result<(), Busy> {
        let mut pauses = Vec::new();
        self.0.retain_mut(|fence| fence.passed(now).map_err(|busy| pauses.push(busy)).is_err());
        pauses.into_iter().min_by_key(|busy| busy.until).map_or(Ok(()), Err)
    }
}

/// Proof that some lanes are the controller's: their gates are closed, and all that the kernel let
/// through them has been counted and has left. No gate can open while it lasts.
pub(crate) struct Taken<'a> {
    kernel: &'a Kernel,
    indexes: Vec<u32>,
}

impl Taken<'_> {
    fn lane(&self, index: u32) -> &Lane {
        assert!(self.indexes.contains(&index), "lane {index} has not been taken");
        &self.kernel.arrays().lanes[index]
    }

    pub(crate) fn set_rule(&self, index: u32, rule: Rule) {
        self.lane(index).rule.set(rule);
    }

    pub(crate) fn mark(&self, index: u32) -> Mark {
        self.lane(index).mark.get()
    }

    pub(crate) fn set_mark(&self, index: u32, mark: Mark) {
        self.lane(index).mark.set(mark);
    }

    pub(crate) fn raise_mark(&self, index: u32, count: Count) {
        self.lane(index).raise_mark(count);
    }

    /// The COUNT of an SDU that keeps its SN on a lane, and whether the rule has it dropped.
    pub(crate) fn count_of(&self, index: u32, sdu: &Sdu, rule: &Rule) -> (Count, bool) {
        sdu.count_on(self.kernel, self.lane(index), rule)
    }

    /// Makes a lane as it is when it is new.
    pub(crate) fn reset(&self, index: u32) {
        let lane = self.lane(index);
        lane.rule.set(Rule::default());
        lane.mark.set(Mark::NONE);
        lane.seen.set(0);
    }
}

/// What the controller knows of an entry beyond what the map holds.
#[derive(Clone, Copy, Default)]
struct Usage {
    /// How many have acquired its lane.
    users: u16,
    /// How many keys a search passes it for.
    crossings: u16,
}

/// The table of lanes. A lane is named by its index.
pub(crate) struct LaneTable {
    kernel: Arc<Kernel>,
    usage: Vec<Usage>,
}

impl LaneTable {
    /// The table as an earlier controller left it. Its lanes have no users yet.
    pub(super) fn take_over(kernel: Arc<Kernel>) -> Self {
        let usage = vec![Usage::default(); kernel.arrays().lanes.len()];
        let mut table = Self { kernel: kernel.clone(), usage };
        let keys = || (0..).zip(kernel.arrays().lanes.iter().map(Lane::key));
        keys().filter(|(_, key)| key.is_used()).for_each(|(index, key)| table.cross(key, index));
        keys().filter(|(_, key)| *key == Key::VACATED).for_each(|(index, _)| table.reclaim(index));
        table
    }

    fn lane(&self, index: u32) -> &Lane {
        &self.kernel.arrays().lanes[index]
    }

    fn size(&self) -> u32 {
        self.usage.len() as u32 - lane::FIRST
    }

    /// The indexes at which the program looks for a key.
    fn search(&self, key: Key) -> impl Iterator<Item = u32> + use<> {
        let size = self.size();
        (0..PROBES).map(move |step| key.index(step, size))
    }

    fn cross(&mut self, key: Key, index: u32) {
        for passed in self.search(key).take_while(|passed| *passed != index) {
            self.usage[passed as usize].crossings += 1;
        }
    }

    /// A vacated entry that no search has to pass can end a search again.
    fn reclaim(&self, index: u32) {
        if self.usage[index as usize].crossings == 0 {
            self.lane(index).key.replace(Key::VACATED.0, Key::UNUSED.0);
        }
    }

    /// The lane with a key, with one more user. A new lane is closed. `None` if there is no room.
    pub(crate) fn acquire(&mut self, key: Key) -> Option<u32> {
        let known = self.kernel.find_lane(key, self.size()).map(|(index, _)| index);
        let index = known.or_else(|| self.insert(key))?;
        self.usage[index as usize].users += 1;
        Some(index)
    }

    fn insert(&mut self, key: Key) -> Option<u32> {
        let index = self.search(key).find(|index| !self.lane(*index).key().is_used())?;
        self.cross(key, index);
        self.take_now([index]).reset(index);
        self.lane(index).key.store(key.0);
        Some(index)
    }

    /// Takes a user off a lane. The last one must have taken it.
    pub(crate) fn release(&mut self, index: u32) {
        self.usage[index as usize].users -= 1;
        if self.usage[index as usize].users == 0 {
            self.vacate(index);
        }
    }

    fn vacate(&mut self, index: u32) {
        let key = Key(self.lane(index).key.swap(Key::VACATED.0));
        for passed in self.search(key).take_while(|passed| *passed != index) {
            self.usage[passed as usize].crossings -= 1;
            self.reclaim(passed);
        }
        self.reclaim(index);
    }

    /// Removes the lanes of an earlier controller that nothing has acquired again.
    pub(crate) fn sweep(&mut self) {
        let strays = self.select(|index, _| self.usage[index as usize].users == 0);
        self.take_now(strays.iter().copied());
        strays.into_iter().for_each(|index| self.vacate(index));
    }

    /// The lanes for which something holds, given each one's index and rule.
    pub(super) fn select(&self, holds: impl Fn(u32, Rule) -> bool) -> Vec<u32> {
        let used = (0..self.usage.len() as u32).filter(|index| self.lane(*index).key().is_used());
        used.filter(|index| holds(*index, self.rule(*index))).collect()
    }

    /// Closes lanes. Gives the CPUs and the devices that the kernel may have used for them.
    fn close(&self, indexes: &[u32]) -> (u64, Vec<u32>) {
        let (mut cpus, mut paths) = (0, Vec::new());
        // The CPUs of a gate that is closed already are covered by the fence of that closing.
        for lane in indexes.iter().map(|index| self.lane(*index)).filter(|l| !l.gate.is_closed()) {
            lane.gate.close();
            let own = lane.gate.take_cpus();
            paths.extend((own != 0).then(|| u32::from(lane.rule.get().path)));
            cpus |= own;
        }
        (cpus, self.kernel.devices(paths))
    }

    /// Closes lanes, and succeeds once they are the controller's. The same lanes must always be
    /// taken with the same custody.
    pub(crate) fn take(
        &self,
        custody: &mut Custody,
        indexes: impl IntoIterator<Item = u32>,
    ) -> Result<Taken<'_>, Busy> {
        let indexes = Vec::from_iter(indexes);
        let (cpus, devices) = self.close(&indexes);
        custody.0.extend((cpus != 0).then(|| self.kernel.host().fence(cpus, &devices)));
        if !custody.is_settled() {
            custody.settle(self.kernel.now())?;
        }
        Ok(Taken { kernel: &self.kernel, indexes })
    }

    /// The same by sleeping. It is for lanes that are new or were just taken, and for the start.
    pub(crate) fn take_now(&self, indexes: impl IntoIterator<Item = u32>) -> Taken<'_> {
        let indexes = Vec::from_iter(indexes);
        let (cpus, devices) = self.close(&indexes);
        if cpus != 0 {
            self.kernel.wait_for(cpus, &devices);
        }
        Taken { kernel: &self.kernel, indexes }
    }

    /// Lets the kernel pass a lane's packets, from the moment when none is held.
    pub(crate) fn open(&mut self, index: u32) {
        self.lane(index).gate.open();
    }

    pub(crate) fn is_closed(&self, index: u32) -> bool {
        self.lane(index).gate.is_closed()
    }

    /// How many packets of a lane are in the pool, even if the controller has yet to see them.
    pub(crate) fn held(&self, index: u32) -> u32 {
        self.lane(index).gate.held()
    }

    /// A lane's mark, which the kernel may raise at any moment.
    pub(crate) fn mark(&self, index: u32) -> Mark {
        self.lane(index).mark.get()
    }

    pub(crate) fn rule(&self, index: u32) -> Rule {
        self.lane(index).rule.get()
    }

    /// The latest time at which a lane's last packet can have come.
    pub(crate) fn last_seen(&self, index: u32, now: Time) -> Option<Time> {
        let seen = Some(self.lane(index).seen.get()).filter(|seen| *seen != 0)?;
        let age = (ticks(now).wrapping_sub(seen) as i32).max(0) as u64;
        Some(((now >> TICK_SHIFT).saturating_sub(age) << TICK_SHIFT) + COARSE_LAG)
    }
}
