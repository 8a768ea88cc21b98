//! What the state machine is shown of a context's COUNTs and held packets.

use baton_ebpf::maps::lane::Key;
use baton_handover::timers::{Holds, LaneHold, UplinkHold};
use baton_handover::{BearerSnapshot, Direction, Role, Snapshot, Time};

use super::context::Context;
use super::release::quota;
use crate::datapath::{BearerTable, Tables, Taken};

/// The COUNTs of a context's bearers. Given its taken lanes, they are exact, and all else is there.
pub(super) fn snapshot(
    context: &Context,
    bearers: &BearerTable,
    taken: Option<&Taken<'_>>,
) -> Snapshot {
    let indexes = context.subject.iter().flat_map(|subject| subject.indexes());
    let bearer = |(&id, &index): (&u32, &u32)| {
        let [downlink, uplink] =
            [Direction::Dl, Direction::Ul].map(|way| bearers.count(index, way));
        let mut own = BearerSnapshot::at(downlink, uplink);
        if let Some(taken) = taken {
            own.received
                .extend(context.queues.uplink(id).into_iter().flat_map(|own| own.received()));
            let tunnel =
                context.ue().and_then(|ue| ue.bearer_tunnel(Role::Target, Direction::Dl, id));
            if let Some(lane) =
                tunnel.and_then(|own| context.queues.lane(Key::tunnel(own.local_teid?)))
            {
                own.mark = taken.mark(lane.index);
                own.forwarded.extend(lane.queue.packets.iter().map(|packet| packet.sn()));
            }
        }
        (id, own)
    };
    indexes.map(bearer).collect()
}

/// What a context's packets are waiting in.
pub(super) fn holds(context: &Context, tables: &Tables, now: Time) -> Holds {
    let lanes = context.queues.lanes().iter().map(|lane| LaneHold {
        plan: lane.plan,
        since: lane.since,
        first: lane.queue.packets.front().map(|packet| packet.time),
        last: tables.lanes.last_seen(lane.index, now),
    });
    let uplinks = context.queues.uplinks().map(|(id, uplink)| {
        let index = context.subject.as_ref().and_then(|own| own.indexes().get(&id));
        let reporting = index.filter(|index| tables.windows.of(**index).desired().is_some());
        UplinkHold {
            undelivered: reporting.and_then(|index| tables.retention.oldest(*index)),
            ..uplink.hold(id)
        }
    });
    Holds {
        lanes: lanes.collect(),
        uplinks: uplinks.collect(),
        full: quota::full(&context.queues, &tables.pool),
        crowding: quota::excess(&context.queues, &tables.pool) > 0,
    }
}
