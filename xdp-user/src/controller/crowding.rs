//! Keeping one UE from taking the pool from all others.
//!
//! A bearer's share counts packets, but a UE has many bearers and a packet up to five cells. So a
//! UE or relay that holds more than a quarter of the pool also holds no more cells than it leaves
//! free: alone, that is half of the pool.

use baton_ebpf::maps::counters::{Drop, Outcome};

use super::context::Context;
use super::engine::Engine;
use super::lane::Round;

impl Engine {
    /// How many cells a context has to give back.
    pub(super) fn excess(&self, context: &Context) -> usize {
        let queued = context.lanes.iter().flat_map(|lane| &lane.queue.packets);
        let ordered = context.uplinks.values().flat_map(|uplink| uplink.packets());
        let mut packets = queued.chain(ordered).peekable();
        if packets.peek().is_none() {
            return 0;
        }
        let (capacity, used) =
            (self.data.arrays.capacity() as usize, self.data.arrays.used() as usize);
        let free = capacity - used;
        if used <= free {
            return 0;
        }
        let cells: usize = packets.map(|packet| self.data.cells_of(packet)).sum();
        (cells.saturating_sub(free) / 2).min(cells.saturating_sub(capacity / 4))
    }

    /// Gives back the excess, from the ends of the longest queues that cannot move.
    pub(super) fn shed(&mut self, context: &mut Context, round: &Round) {
        let mut excess = self.excess(context);
        while excess > 0 {
            let lanes =
                context.lanes.iter_mut().filter(|lane| round.unrouted || lane.plan.wait.is_some());
            let uplinks = context.uplinks.values_mut().filter(|_| round.unrouted);
            let queues =
                lanes.map(|lane| &mut lane.queue).chain(uplinks.map(|uplink| &mut uplink.ready));
            let newest = queues.max_by_key(|queue| queue.packets.len()).and_then(|queue| {
                let index = queue.packets.iter().rposition(|packet| !packet.is_end_marker())?;
                queue.packets.remove(index)
            });
            let Some(packet) = newest else { return };
            excess = excess.saturating_sub(self.data.cells_of(&packet));
            self.data.settle(packet, Outcome::Dropped(Drop::HoldFull));
        }
    }
}
