//! Keeping one bearer, or one UE, from taking the pool from all others.
//!
//! A bearer may hold a number of packets in each direction. But a UE has many bearers, and a packet
//! up to five cells. So once a UE or relay has a quarter of the pool, it may have no more cells than
//! are still free. If it is alone, that limits it to half of the pool.

use baton_ebpf::maps::counters::{Drop, Outcome};
use baton_handover::Direction;

use super::lane::Lane;
use super::queues::Queues;
use crate::datapath::Pool;
use crate::model::PoolStatus;

/// How many packets of data a bearer holds beyond its share, in one direction.
fn surplus(queues: &Queues, pool: &Pool, (bearer, direction): (u32, Direction)) -> usize {
    let surplus = queues.held(direction, bearer).saturating_sub(pool.share());
    if surplus == 0 {
        return 0;
    }
    let packets = queues.lanes_toward(direction, bearer).flat_map(|lane| &lane.queue.packets);
    surplus.saturating_sub(packets.filter(|packet| packet.is_end_marker()).count())
}

/// The bearers that hold more than their share, each with the direction. Some may be there twice.
pub(crate) fn full(queues: &Queues, pool: &Pool) -> Vec<(u32, Direction)> {
    let lanes = queues.lanes.iter().filter(|lane| !lane.queue.is_empty()).filter_map(Lane::stream);
    let uplinks = queues.uplinks.keys().map(|bearer| (*bearer, Direction::Ul));
    lanes.chain(uplinks).filter(|hold| surplus(queues, pool, *hold) > 0).collect()
}

/// Brings full holds back to their share, by dropping the newest packets of the lanes that wait.
pub(crate) fn trim(queues: &mut Queues, pool: &mut Pool, full: &[(u32, Direction)]) {
    for &hold in full {
        for _ in 0..surplus(queues, pool, hold) {
            let own = queues
                .lanes
                .iter_mut()
                .filter(|own| own.plan.wait.is_some() && own.stream() == Some(hold));
            let ends = own.filter_map(|lane| Some((lane.queue.newest_data()?, &mut lane.queue)));
            let newest = ends.max_by_key(|(position, queue)| queue.packets[*position].time);
            let Some(packet) = newest.and_then(|(position, queue)| queue.packets.remove(position))
            else {
                break;
            };
            pool.settle(packet, Outcome::Dropped(Drop::HoldFull));
        }
    }
}

/// How many cells a UE or relay has to give back.
pub(crate) fn excess(queues: &Queues, pool: &Pool) -> usize {
    if queues.is_empty() {
        return 0;
    }
    let PoolStatus { cells: capacity, used } = pool.status();
    let (quarter, free) = (capacity as usize / 4, (capacity - used) as usize);
    if used as usize <= free {
        return 0;
    }
    let queued = queues.lanes.iter().flat_map(|lane| &lane.queue.packets);
    let packets = queued.chain(queues.uplinks.values().flat_map(|uplink| uplink.packets()));
    let cells: usize = packets.map(|packet| pool.cells_of(packet)).sum();
    (cells.saturating_sub(free) / 2).min(cells.saturating_sub(quarter))
}

/// Gives back the excess, from the ends of the longest queues that cannot move: those that wait, or
/// all if some are `stuck` for lack of a route or of room at a DU.
pub(crate) fn shed(queues: &mut Queues, pool: &mut Pool, stuck: bool) {
    let mut excess = excess(queues, pool);
    while excess > 0 {
        let lanes = queues.lanes.iter_mut().filter(|lane| stuck || lane.plan.wait.is_some());
        let uplinks = queues.uplinks.values_mut().filter(|_| stuck).map(|uplink| uplink.ready());
        let longest =
            lanes.map(|lane| &mut lane.queue).chain(uplinks).max_by_key(|own| own.packets.len());
        let Some(packet) = longest.and_then(|queue| queue.packets.remove(queue.newest_data()?))
        else {
            return;
        };
        excess = excess.saturating_sub(pool.cells_of(&packet));
        pool.settle(packet, Outcome::Dropped(Drop::HoldFull));
    }
}
