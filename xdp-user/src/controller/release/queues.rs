//! All packets that wait for one UE or relay, and the gates that keep later ones behind them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use baton_ebpf::count::Count;
use baton_ebpf::maps::counters::{Drop, Outcome};
use baton_ebpf::maps::lane::Key;
use baton_ebpf::maps::rule::Action;
use baton_handover::config::Session;
use baton_handover::plan::{LanePlan, Origin, Wait};
use baton_handover::{Direction, Input, Time};

use super::backlog::Backlog;
use super::lane::Lane;
use super::round::Round;
use super::uplink::Uplink;
use crate::controller::subject::Subject;
use crate::datapath::{Custody, LaneTable, Packet, Tables, Taken};
use crate::host::clock::Busy;

/// The queues of one context.
#[derive(Default)]
pub(crate) struct Queues {
    /// In the order in which they are served.
    pub(super) lanes: Vec<Lane>,
    /// By bearer.
    pub(super) uplinks: BTreeMap<u32, Uplink>,
    /// By bearer.
    pub(super) backlogs: BTreeMap<u32, Backlog>,
    /// While this is not settled, nothing is sent, and no gate opens.
    pub(super) custody: Custody,
    /// Since when a message that is owed has not been able to go.
    pub(super) owing: Option<Time>,
}

impl Queues {
    pub(crate) fn lanes(&self) -> &[Lane] {
        &self.lanes
    }

    pub(crate) fn lane(&self, key: Key) -> Option<&Lane> {
        self.lanes.iter().find(|lane| lane.plan.key == key)
    }

    pub(crate) fn lane_mut(&mut self, key: Key) -> Option<&mut Lane> {
        self.lanes.iter_mut().find(|lane| lane.plan.key == key)
    }

    /// A bearer's lanes from one origin.
    pub(crate) fn lanes_of(&self, origin: Origin, bearer: u32) -> impl Iterator<Item = &Lane> {
        self.lanes
            .iter()
            .filter(move |lane| lane.plan.origin == origin && lane.plan.bearer == Some(bearer))
    }

    /// A bearer's lanes in one direction.
    pub(super) fn lanes_toward(
        &self,
        direction: Direction,
        bearer: u32,
    ) -> impl Iterator<Item = &Lane> {
        let own = move |plan: &LanePlan| {
            plan.origin.direction() == direction && plan.bearer == Some(bearer)
        };
        self.lanes.iter().filter(move |lane| own(&lane.plan))
    }

    pub(crate) fn uplink(&self, bearer: u32) -> Option<&Uplink> {
        self.uplinks.get(&bearer)
    }

    pub(crate) fn uplinks(&self) -> impl Iterator<Item = (u32, &Uplink)> {
        self.uplinks.iter().map(|(bearer, uplink)| (*bearer, uplink))
    }

    pub(crate) fn custody(&mut self) -> &mut Custody {
        &mut self.custody
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.uplinks.is_empty() && self.lanes.iter().all(|lane| lane.queue.is_empty())
    }

    /// Whether no packet of a session waits.
    pub(crate) fn is_drained(&self, session: &Session) -> bool {
        self.lanes.iter().all(|lane| lane.plan.session != session.id || lane.queue.is_empty())
            && session.bearers.iter().all(|bearer| !self.uplinks.contains_key(&bearer.id))
    }

    /// How many of a bearer's packets wait, in one direction.
    pub(crate) fn held(&self, direction: Direction, bearer: u32) -> usize {
        let queued: usize =
            self.lanes_toward(direction, bearer).map(|own| own.queue.packets.len()).sum();
        queued + self.uplink(bearer).filter(|_| direction == Direction::Ul).map_or(0, Uplink::len)
    }

    /// When the oldest downlink packet came that waits.
    pub(crate) fn oldest_downlink(&self) -> Option<Time> {
        let downlink =
            self.lanes.iter().filter(|lane| lane.plan.origin.direction() == Direction::Dl);
        downlink.filter_map(|lane| Some(lane.queue.packets.front()?.time)).min()
    }

    /// Whether a lane sends to a TEID of a peer.
    pub(crate) fn sends_to(&self, peer: IpAddr, teid: u32) -> bool {
        let mut egresses = self.lanes.iter().map(|lane| lane.plan.egress);
        egresses.any(|own| own.rule.teid == teid && own.peer.is_some_and(|to| to.address == peer))
    }

    /// Takes every lane from the kernel.
    pub(crate) fn take_all<'t>(&mut self, table: &'t LaneTable) -> Result<Taken<'t>, Busy> {
        table.take(&mut self.custody, self.lanes.iter().map(|lane| lane.index))
    }

    /// Stops waiting for a bearer's uplink SDUs before a COUNT.
    pub(crate) fn give_up_gaps(&mut self, bearer: u32, before: Count) {
        self.uplinks
            .get_mut(&bearer)
            .into_iter()
            .for_each(|uplink| uplink.window().give_up(before));
    }

    /// Puts a packet back that was first in its queue, since its input could not be acted on yet.
    pub(crate) fn put_back(&mut self, packet: Packet, input: &Input) {
        let queue = match input {
            Input::SdapEndMarker { bearer, .. } => self.uplinks.entry(*bearer).or_default().ready(),
            _ => &mut self.lane_mut(packet.key).expect("it has just come off that lane").queue,
        };
        queue.packets.push_front(packet);
    }

    /// Has timers run on from their packets, after a restart. But nobody could deliver a status while
    /// there was no controller, or answer an End Marker that is still `owed`, so those start anew.
    pub(crate) fn resume_timers(&mut self, owed: bool) {
        let timed = self.lanes.iter_mut().filter(|lane| match lane.plan.wait {
            Some(Wait::Status | Wait::Arrival) => false,
            Some(Wait::HandBack(_)) => !owed,
            _ => true,
        });
        timed.for_each(|lane| lane.since = 0);
    }

    /// Moves the packets onto the lanes of a subject, and writes their rules. The lanes that change
    /// have been taken. Gives the plans of the lanes that are gone.
    pub(crate) fn replace_lanes(
        &mut self,
        lanes: Vec<Lane>,
        subject: Option<&Subject>,
        tables: &mut Tables,
    ) -> Vec<LanePlan> {
        let mut gone = std::mem::replace(&mut self.lanes, lanes);
        self.lanes.shrink_to_fit();
        let claimed = Vec::from_iter(gone.iter().map(|lane| lane.index));
        for lane in &mut self.lanes {
            if let Some(old) = gone.extract_if(.., |old| old.index == lane.index).next() {
                lane.since = if old.plan.wait == lane.plan.wait { old.since } else { lane.since };
                lane.queue = old.queue;
            }
        }
        let table = &tables.lanes;
        let stale = Vec::from_iter(self.lanes.iter().filter(|lane| {
            table.rule(lane.index) != lane.rule()
                || !lane.plan.is_open() && !table.is_closed(lane.index)
        }));
        let taken = table.take_now(stale.iter().copied().chain(&gone).map(|lane| lane.index));
        stale.iter().for_each(|lane| taken.set_rule(lane.index, lane.rule()));
        gone.iter().for_each(|lane| taken.reset(lane.index));
        claimed.into_iter().for_each(|index| tables.lanes.release(index));
        self.follow_bearers(tables);

        let ue = subject.and_then(Subject::ue);
        self.backlogs.retain(|id, _| ue.is_some_and(|ue| ue.has_backlog(*id)));
        let has_lane = |id: u32| {
            self.lanes
                .iter()
                .any(|own| own.plan.origin == Origin::Radio && own.plan.bearer == Some(id))
        };
        let uplinks = self.uplinks.extract_if(.., |id, _| !has_lane(*id)).map(|(_, uplink)| uplink);
        let plans = gone.iter().map(|lane| lane.plan).collect();
        let packets = gone.into_iter().flat_map(|lane| lane.queue.packets);
        for packet in packets.chain(uplinks.flat_map(Uplink::into_packets)) {
            tables.pool.settle(packet, Outcome::Dropped(Drop::Released));
        }
        plans
    }

    /// Brings the bearers' entries, and the uplink that waits behind a gap, in line with the lanes.
    fn follow_bearers(&mut self, tables: &Tables) {
        for lane in &mut self.lanes {
            if lane.plan.origin == Origin::Copies && lane.plan.egress.peer.is_some() {
                tables.bearers.set_copies_lane(lane.rule().bearer, lane.index);
            }
            let (Origin::Radio, Some(bearer)) = (lane.plan.origin, lane.plan.bearer) else {
                continue;
            };
            tables.bearers.bound_retention(&lane.rule());
            // What waits behind a gap goes back on its lane, in order: after the freeze to be
            // forwarded, and before a status to be placed by the new UL COUNT.
            if let Some(uplink) = self.uplinks.get_mut(&bearer)
                && (lane.rule().with_sn != Action::Order || lane.plan.wait.is_some())
            {
                let missing = tables.bearers.count(lane.rule().bearer, Direction::Ul);
                lane.queue.prepend(uplink.window().drain(missing).into_iter());
            }
        }
    }

    /// Gives the kernel each lane on which it would overtake no packet of the controller's.
    pub(crate) fn open_gates(&self, tables: &mut Tables, round: &mut Round) {
        for lane in self.lanes.iter().filter(|lane| lane.plan.is_open() && lane.queue.is_empty()) {
            let is_reordering = lane.plan.origin == Origin::Radio
                && lane.plan.bearer.is_some_and(|id| self.uplinks.contains_key(&id));
            let is_ahead = |other: &Lane| {
                other.index != lane.index
                    && lane.is_sibling(other)
                    && tables.lanes.held(other.index) > 0
            };
            if is_reordering
                || !tables.lanes.is_closed(lane.index)
                || self.lanes.iter().any(is_ahead)
            {
                continue;
            }
            match tables.sender.departed(&lane.plan.egress) {
                Ok(()) => tables.lanes.open(lane.index),
                Err(busy) => {
                    round.wake_at(busy.until);
                    round.departing = true;
                }
            }
        }
    }
}
