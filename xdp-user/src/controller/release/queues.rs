//! All packets that wait for one UE or relay.

use std::collections::BTreeMap;
use std::net::IpAddr;

use baton_ebpf::count::Count;
use baton_ebpf::maps::lane::Key;
use baton_handover::config::Session;
use baton_handover::plan::Origin;
use baton_handover::{Direction, Input, Time};

use super::backlog::Backlog;
use super::lane::{Lane, Queue};
use super::protection::Protected;
use super::stalls::Stalls;
use super::supplies::Supplies;
use super::uplink::Uplink;
use crate::datapath::{Custody, LaneTable, Packet, Pool, Taken};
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
    /// By bearer: copies of the retained SDUs that its DU has reported as lost.
    pub(super) lost: BTreeMap<u32, Queue>,
    pub(super) stalls: Stalls,
    pub(super) protected: Protected,
    pub(super) supplies: Supplies,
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
        self.lanes.iter().filter(move |lane| lane.stream() == Some((bearer, direction)))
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

    /// Has a bearer's retained SDUs sent from the first, if they are to be.
    pub(crate) fn begin_backlog(&mut self, bearer: u32) {
        self.backlogs.remove(&bearer);
        self.lost.remove(&bearer);
    }

    /// Drops the downlink that waits.
    pub(crate) fn discard_downlink(&mut self, pool: &mut Pool) {
        let lanes =
            self.lanes.iter_mut().filter(|own| own.plan.origin.direction() == Direction::Dl);
        lanes.for_each(|lane| lane.queue.discard(pool, |packet| !packet.is_end_marker()));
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
}
