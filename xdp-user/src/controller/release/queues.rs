//! All packets that wait for one UE or relay, and the gates that keep later ones behind them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use baton_ebpf::count::Count;
use baton_ebpf::maps::counters::{Drop, Outcome};
use baton_ebpf::maps::lane::Key;
use baton_ebpf::maps::rule::{Action, Options};
use baton_ebpf::wire::nru::{self, DeliveryStatus};
use baton_handover::config::Session;
use baton_handover::plan::{LanePlan, Origin, Wait};
use baton_handover::{Direction, Input, Time, Ue};

use super::backlog::Backlog;
use super::lane::{Lane, Queue};
use super::protection::Forwarded;
use super::round::Round;
use super::uplink::Uplink;
use crate::controller::subject::Subject;
use crate::datapath::{Custody, LaneTable, Made, Packet, Pool, Retention, Stream, Tables, Taken};
use crate::host::clock::Busy;

/// A bearer's wait for room at its DU.
#[derive(Clone, Copy)]
pub(super) struct Stall {
    /// The window's number of reports, and when that was first seen.
    pub(super) reports: u16,
    pub(super) heard: Time,
    pub(super) polled: Time,
}

/// The keystream of a bearer in one direction.
pub(super) struct Supply {
    pub(super) stream: Stream,
    /// The COUNT at the last look, and when that was first seen.
    pub(super) seen: (Count, Time),
}

impl Supply {
    /// Since when the bearer has been at its present COUNT.
    pub(super) fn still_since(&mut self, count: Count, now: Time) -> Time {
        if count != self.seen.0 {
            self.seen = (count, now);
        }
        self.seen.1
    }
}

/// The queues of one context.
#[derive(Default)]
pub(crate) struct Queues {
    /// In the order in which they are served.
    pub(super) lanes: Vec<Lane>,
    /// By bearer.
    pub(super) uplinks: BTreeMap<u32, Uplink>,
    /// By bearer.
    pub(super) backlogs: BTreeMap<u32, Backlog>,
    /// By bearer: copies of the retained SDUs that its DU has reported as lost.
    pub(super) lost: BTreeMap<u32, Queue>,
    /// By bearer.
    pub(super) stalls: BTreeMap<u32, Stall>,
    /// By bearer.
    pub(super) forwarded: BTreeMap<u32, Forwarded>,
    /// By bearer and direction.
    pub(super) supplies: BTreeMap<(u32, Direction), Supply>,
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

    fn lane_mut(&mut self, key: Key) -> Option<&mut Lane> {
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
        let downlink = self.lanes.iter().filter(|lane| {
            lane.plan.origin.direction() == Direction::Dl && lane.plan.origin != Origin::Copies
        });
        downlink.filter_map(|lane| Some(lane.queue.packets.front()?.time)).min()
    }

    /// Whether a lane sends to a TEID of a peer.
    pub(crate) fn sends_to(&self, peer: IpAddr, teid: u32) -> bool {
        let mut egresses = self.lanes.iter().map(|lane| lane.plan.egress);
        egresses.any(|own| own.rule.teid == teid && own.peer.is_some_and(|to| to.address == peer))
    }

    /// Puts a packet on its lane, which exists. Its delivery status counts at once.
    pub(crate) fn enqueue(&mut self, packet: Packet, tables: &Tables) {
        let Some(lane) = self.lanes.iter_mut().find(|lane| lane.plan.key == packet.key) else {
            return;
        };
        let (rule, at) = (lane.rule(), packet.header.nr_ran.into());
        if let Some(frame) =
            (rule.has(Options::F1U_IN) && at != 0).then(|| tables.pool.bytes(&packet))
            && let Some(status) = DeliveryStatus::read(&frame[..], at)
        {
            // TS 38.425 5.4.2.1: the lost frames are named by runs of NR-U sequence numbers.
            let runs = Vec::from_iter(status.losses(&frame[..]));
            let span = |from: u32, to: u32| to.wrapping_sub(from) & nru::MAX_NUMBER;
            let is_lost =
                |_, own| runs.iter().any(|&(first, last)| span(first, own) <= span(first, last));
            if let Some(id) = lane.plan.bearer.filter(|_| status.has_losses()) {
                let own = (rule.bearer, rule.dl_sn_bits);
                let copies = tables.retention.unacknowledged(own, Made::LostResent, is_lost);
                let lost = &mut self.lost.entry(id).or_default().packets;
                // A DU may report a frame again before its copy has gone.
                let new =
                    copies.into_iter().filter(|copy| lost.iter().all(|own| own.sn() != copy.sn()));
                lost.extend(Vec::from_iter(new));
            }
            tables.windows.take_status(rule.bearer, &frame, status, rule.dl_sn_bits);
        }
        lane.enqueue(packet, tables);
    }

    /// Has a bearer's retained SDUs sent from the first, if they are to be.
    pub(crate) fn begin_backlog(&mut self, bearer: u32) {
        self.backlogs.remove(&bearer);
        self.lost.remove(&bearer);
    }

    /// Forgets all that has a COUNT of a bearer, whose lanes are taken, and that is not on its way
    /// to the core: its retained SDUs, its uplink, and the COUNTs of its downlink.
    pub(crate) fn forget(&mut self, id: u32, index: u32, retention: &Retention, pool: &mut Pool) {
        retention.clear(index);
        self.begin_backlog(id);
        self.forwarded.remove(&id);
        for lane in self.lanes.iter_mut().filter(|lane| lane.plan.bearer == Some(id)) {
            if lane.plan.origin == Origin::Radio {
                lane.queue.discard(pool, |packet| {
                    !packet.in_sequence && packet.header.payload < packet.header.end
                });
            } else if lane.plan.origin.direction() == Direction::Dl {
                let numbered = lane.queue.packets.iter_mut().filter(|own| own.count.is_some());
                numbered.for_each(|packet| pool.bind(packet, None));
            }
        }
    }

    /// Drops the downlink that waits.
    pub(crate) fn discard_downlink(&mut self, pool: &mut Pool) {
        let lanes =
            self.lanes.iter_mut().filter(|own| own.plan.origin.direction() == Direction::Dl);
        lanes.for_each(|lane| lane.queue.discard(pool, |packet| !packet.is_end_marker()));
    }

    /// Frees the keystream of some bearers, whose lanes are taken.
    pub(crate) fn close_streams(&mut self, tables: &mut Tables, is_meant: impl Fn(u32) -> bool) {
        let closed = self.supplies.extract_if(.., |(id, _), _| is_meant(*id));
        closed.for_each(|(_, own)| tables.keystream.close(&tables.lanes.take_now([]), own.stream));
    }

    /// After a restart, takes every COUNT for used that a forwarding tunnel has got to.
    pub(crate) fn doubt_forwarded(&mut self, table: &LaneTable) {
        let is_protected = |lane: &&Lane| {
            lane.plan.origin == Origin::ForwardedDownlink && lane.rule().has(Options::PROTECTED)
        };
        for lane in
            self.lanes.iter().filter(is_protected).filter(|own| own.plan.key.qfi().is_none())
        {
            let known = Forwarded::up_to(table.mark(lane.index), lane.rule().sn_bits);
            self.forwarded.extend(
                lane.plan
                    .bearer
                    .filter(|_| lane.rule().with_sn == Action::KeepSn)
                    .map(|id| (id, known)),
            );
        }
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
        let ue = subject.and_then(Subject::ue);
        self.follow_bearers(ue, tables);

        let is_served =
            |id| ue.is_some_and(|ue| ue.frozen().is_none() && ue.config().bearer(id).is_some());
        self.close_streams(tables, |id| ue.is_none_or(|ue| ue.config().bearer(id).is_none()));
        self.lost.retain(|id, _| is_served(*id));
        let forwards = |id: u32| {
            self.lanes.iter().any(|own| {
                (own.plan.origin, own.plan.bearer) == (Origin::ForwardedDownlink, Some(id))
            })
        };
        self.forwarded.retain(|id, _| forwards(*id));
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
    fn follow_bearers(&mut self, ue: Option<&Ue>, tables: &Tables) {
        for lane in &mut self.lanes {
            if lane.plan.origin == Origin::Copies && lane.plan.egress.bearer.is_some() {
                tables.bearers.set_copies_lane(lane.rule().bearer, lane.index);
            }
            let (Origin::Radio, Some(bearer)) = (lane.plan.origin, lane.plan.bearer) else {
                continue;
            };
            let config = ue.and_then(|ue| ue.config().bearer(bearer));
            tables
                .bearers
                .bound_retention(&lane.rule(), config.is_some_and(|(_, own)| own.retains()));
            // Uplink outlasts a change of the lane's TEID.
            let waiting = self.uplinks.get_mut(&bearer).into_iter().flat_map(Uplink::packets_mut);
            waiting.for_each(|packet| tables.pool.relabel(packet, lane.plan.key));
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
