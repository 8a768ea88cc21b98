//! What becomes of a context's queues when its subject changes, or is taken over.

use baton_ebpf::maps::counters::{Drop, Outcome};
use baton_ebpf::maps::rule::{Action, Options};
use baton_handover::plan::{LanePlan, Origin, Wait};
use baton_handover::{Direction, Ue};

use super::lane::Lane;
use super::protection::Forwarded;
use super::queues::Queues;
use super::uplink::Uplink;
use crate::controller::subject::Subject;
use crate::datapath::{LaneTable, Tables};

/// Moves the packets onto the lanes of a subject, and writes their rules. The lanes that change
/// have been taken. Gives the plans of the lanes that are gone.
pub(crate) fn replace_lanes(
    queues: &mut Queues,
    lanes: Vec<Lane>,
    subject: Option<&Subject>,
    tables: &mut Tables,
) -> Vec<LanePlan> {
    let mut gone = std::mem::replace(&mut queues.lanes, lanes);
    queues.lanes.shrink_to_fit();
    let claimed = Vec::from_iter(gone.iter().map(|lane| lane.index));
    for lane in &mut queues.lanes {
        if let Some(old) = gone.extract_if(.., |old| old.index == lane.index).next() {
            lane.since = if old.plan.wait == lane.plan.wait { old.since } else { lane.since };
            lane.queue = old.queue;
        }
    }
    let table = &tables.lanes;
    let stale = Vec::from_iter(queues.lanes.iter().filter(|lane| {
        table.rule(lane.index) != lane.rule()
            || !lane.plan.is_open() && !table.is_closed(lane.index)
    }));
    let taken = table.take_now(stale.iter().copied().chain(&gone).map(|lane| lane.index));
    stale.iter().for_each(|lane| taken.set_rule(lane.index, lane.rule()));
    gone.iter().for_each(|lane| taken.reset(lane.index));
    claimed.into_iter().for_each(|index| tables.lanes.release(index));
    let ue = subject.and_then(Subject::ue);
    follow_bearers(queues, ue, tables);

    let is_served =
        |id| ue.is_some_and(|ue| ue.frozen().is_none() && ue.config().bearer(id).is_some());
    queues.supplies.close(tables, |id| ue.is_none_or(|ue| ue.config().bearer(id).is_none()));
    queues.lost.retain(|id, _| is_served(*id));
    let forwards = |id: u32| {
        queues
            .lanes
            .iter()
            .any(|own| (own.plan.origin, own.plan.bearer) == (Origin::ForwardedDownlink, Some(id)))
    };
    queues.protected.forwarded.retain(|id, _| forwards(*id));
    queues.protected.senders.retain(|id, _| ue.is_some_and(|ue| ue.config().bearer(*id).is_some()));
    queues.backlogs.retain(|id, _| ue.is_some_and(|ue| ue.has_backlog(*id)));
    let has_lane = |id: u32| {
        queues
            .lanes
            .iter()
            .any(|own| own.plan.origin == Origin::Radio && own.plan.bearer == Some(id))
    };
    let uplinks = queues.uplinks.extract_if(.., |id, _| !has_lane(*id)).map(|(_, uplink)| uplink);
    let plans = gone.iter().map(|lane| lane.plan).collect();
    let packets = gone.into_iter().flat_map(|lane| lane.queue.packets);
    for packet in packets.chain(uplinks.flat_map(Uplink::into_packets)) {
        tables.pool.settle(packet, Outcome::Dropped(Drop::Released));
    }
    plans
}

/// Brings the bearers' entries, and the uplink that waits behind a gap, in line with the lanes.
fn follow_bearers(queues: &mut Queues, ue: Option<&Ue>, tables: &Tables) {
    for lane in &mut queues.lanes {
        if lane.plan.origin == Origin::Copies && lane.plan.egress.bearer.is_some() {
            tables.bearers.set_copies_lane(lane.rule().bearer, lane.index);
        }
        let (Origin::Radio, Some(bearer)) = (lane.plan.origin, lane.plan.bearer) else {
            continue;
        };
        let config = ue.and_then(|ue| ue.config().bearer(bearer));
        tables.bearers.bound_retention(&lane.rule(), config.is_some_and(|(_, own)| own.retains()));
        // Uplink outlasts a change of the lane's TEID.
        let waiting = queues.uplinks.get_mut(&bearer).into_iter().flat_map(Uplink::packets_mut);
        waiting.for_each(|packet| tables.pool.relabel(packet, lane.plan.key));
        // What waits behind a gap goes back on its lane, in order: after the freeze to be
        // forwarded, and before a status to be placed by the new UL COUNT.
        if let Some(uplink) = queues.uplinks.get_mut(&bearer)
            && (lane.rule().with_sn != Action::Order || lane.plan.wait.is_some())
        {
            let missing = tables.bearers.count(lane.rule().bearer, Direction::Ul);
            lane.queue.prepend(uplink.window().drain(missing).into_iter());
        }
    }
}

/// Starts on a bearer's new DU.
pub(crate) fn follow_new_du(queues: &mut Queues, id: u32, index: u32, tables: &Tables) {
    tables.bearers.restart_nru(index);
    tables.windows.follow_new_du(index);
    queues.protected.senders.remove(&id);
    queues.begin_backlog(id);
}

/// Carries on after a restart.
///
/// Timers run on from their packets. But nobody could deliver a status while there was no controller,
/// or answer an End Marker that is still `owed`, so those start anew. Every COUNT that a forwarding
/// tunnel has got to is taken for used.
pub(crate) fn take_over(queues: &mut Queues, owed: bool, table: &LaneTable) {
    for lane in &mut queues.lanes {
        match lane.plan.wait {
            Some(Wait::Status | Wait::Arrival) => {}
            Some(Wait::HandBack(_)) if owed => {}
            _ => lane.since = 0,
        }
        let rule = lane.rule();
        if (lane.plan.origin, rule.with_sn) == (Origin::ForwardedDownlink, Action::KeepSn)
            && rule.has(Options::PROTECTED)
        {
            let known = Forwarded::up_to(table.mark(lane.index), rule.sn_bits);
            queues.protected.forwarded.extend(lane.plan.bearer.map(|id| (id, known)));
        }
    }
}
