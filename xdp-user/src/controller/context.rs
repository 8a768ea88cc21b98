//! A UE or a relay, with its lanes and the packets that wait on them.

use std::collections::{BTreeMap, VecDeque};

use baton_ebpf::count::Count;
use baton_ebpf::maps::lane::Key;
use baton_ebpf::maps::rule::Rule;
use serde::{Deserialize, Serialize};

use crate::datapath::{Custody, Packet};
use crate::handover::exit::Exit;
use crate::handover::plan::{self, LanePlan, Origin};
use crate::handover::{Peer, Time, Ue};
use crate::model::{Direction, RelayDocument};

/// Names a context for as long as it lives. A UE's name can pass to a newer one.
pub(super) type Id = u64;

/// What is stored of a context.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[expect(clippy::large_enum_variant, reason = "nearly all are UEs")]
pub(super) enum Subject {
    Ue(Ue),
    Relay(RelayDocument),
}

impl Subject {
    pub(super) fn name(&self) -> &str {
        match self {
            Self::Ue(ue) => ue.name(),
            Self::Relay(relay) => &relay.relay,
        }
    }

    pub(super) fn ue(&self) -> Option<&Ue> {
        match self {
            Self::Ue(ue) => Some(ue),
            Self::Relay(_) => None,
        }
    }

    pub(super) fn plan(&self) -> Vec<LanePlan> {
        match self {
            Self::Ue(ue) => plan::lanes(ue),
            Self::Relay(relay) => plan::relay(relay),
        }
    }

    /// The paths that it needs, each once.
    pub(super) fn peers(&self) -> Vec<Peer> {
        let mut peers = Vec::new();
        let add = |peer| peers.extend((!peers.contains(&peer)).then_some(peer));
        match self {
            Self::Ue(ue) => ue.peers().for_each(add),
            Self::Relay(relay) => relay.tunnels.iter().map(Peer::of).for_each(add),
        }
        peers
    }
}

/// Packets that leave in order.
#[derive(Debug, Default)]
pub(super) struct Queue {
    pub(super) packets: VecDeque<Packet>,
    /// Since when the first one could have gone, but for its path or its device.
    pub(super) stalled: Option<Time>,
}

impl Queue {
    pub(super) fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }
}

/// A lane as the controller sees it.
#[derive(Debug)]
pub(super) struct Lane {
    pub(super) plan: LanePlan,
    /// Its place in the lane table.
    pub(super) place: u32,
    /// The plan's rule, with its path.
    pub(super) rule: Rule,
    pub(super) queue: Queue,
    /// When its present wait began, or its last one ended.
    pub(super) since: Time,
}

/// A bearer's uplink packets that have left their lanes' queues.
#[derive(Debug, Default)]
pub(super) struct Uplink {
    /// Those behind a gap, by COUNT.
    pub(super) ahead: BTreeMap<u32, Packet>,
    /// When each of those began to wait, oldest first. Some may have gone since.
    pub(super) arrivals: VecDeque<(Time, Count)>,
    /// Gaps before this COUNT are given up.
    pub(super) give_up: Option<Count>,
    /// Those in sequence.
    pub(super) ready: Queue,
    /// Those in sequence whose flow waits for an older bearer.
    pub(super) parked: Queue,
}

impl Uplink {
    pub(super) fn len(&self) -> usize {
        self.ahead.len() + self.ready.packets.len() + self.parked.packets.len()
    }

    pub(super) fn packets(&self) -> impl Iterator<Item = &Packet> {
        self.parked.packets.iter().chain(&self.ready.packets).chain(self.ahead.values())
    }

    pub(super) fn into_packets(self) -> impl Iterator<Item = Packet> {
        self.parked.packets.into_iter().chain(self.ready.packets).chain(self.ahead.into_values())
    }
}

/// A subject and all that is not stored about it.
pub(super) struct Context {
    pub(super) id: Id,
    /// `None` before the first commit and after the last.
    pub(super) subject: Option<Subject>,
    /// In the order in which they are served.
    pub(super) lanes: Vec<Lane>,
    /// While this is not settled, nothing is sent, changed or opened.
    pub(super) custody: Custody,
    /// How many requests are to be made again. No gate opens before they are done.
    pub(super) reservations: u32,
    /// When the oldest of them was first made.
    pub(super) requested: Time,
    /// By bearer. While a bearer is here, its radio lane is closed.
    pub(super) uplinks: BTreeMap<u32, Uplink>,
    /// By bearer: the retained SDUs on their way to a target or a new DU, and their way there.
    pub(super) backlogs: BTreeMap<u32, (Exit, Queue)>,
    /// By session: how much it had numbered when the core's End Marker came before the freeze.
    pub(super) early_markers: BTreeMap<u32, u32>,
    /// Since when a message that is owed has not been able to go.
    pub(super) owing: Option<Time>,
    /// When it next needs a look, if nothing comes first.
    pub(super) deadline: Option<Time>,
    /// The longest that downlink has waited in the present handover.
    pub(super) interruption: Time,
}

impl Context {
    pub(super) fn new(id: Id) -> Self {
        let (uplinks, backlogs) = (BTreeMap::new(), BTreeMap::new());
        Self {
            id,
            subject: None,
            lanes: Vec::new(),
            custody: Custody::default(),
            reservations: 0,
            requested: 0,
            uplinks,
            backlogs,
            early_markers: BTreeMap::new(),
            owing: None,
            deadline: None,
            interruption: 0,
        }
    }

    pub(super) fn ue(&self) -> Option<&Ue> {
        self.subject.as_ref()?.ue()
    }

    pub(super) fn ue_mut(&mut self) -> Option<&mut Ue> {
        match &mut self.subject {
            Some(Subject::Ue(ue)) => Some(ue),
            _ => None,
        }
    }

    /// The UE of a context that was found by a UE's name or ids.
    pub(super) fn known_ue(&self) -> &Ue {
        self.ue().expect("only UEs are listed by name and by ids")
    }

    pub(super) fn lane_mut(&mut self, key: Key) -> Option<&mut Lane> {
        self.lanes.iter_mut().find(|lane| lane.plan.key == key)
    }

    /// A bearer's lanes from one origin.
    pub(super) fn lanes_of(&self, origin: Origin, bearer: u32) -> impl Iterator<Item = &Lane> {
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
        self.lanes.iter().filter(move |lane| {
            lane.plan.origin.direction() == direction && lane.plan.bearer == Some(bearer)
        })
    }

    /// The lanes of one tunnel.
    pub(super) fn lanes_on(&self, teid: u32) -> impl Iterator<Item = &Lane> {
        self.lanes.iter().filter(move |lane| lane.plan.key.teid() == teid)
    }

    /// How many packets of data a bearer holds beyond a limit, in one direction.
    pub(super) fn surplus(&self, direction: Direction, bearer: u32, limit: u32) -> usize {
        let surplus = self.held(direction, bearer).saturating_sub(limit as usize);
        if surplus == 0 {
            return 0;
        }
        let packets = self.lanes_toward(direction, bearer).flat_map(|lane| &lane.queue.packets);
        surplus.saturating_sub(packets.filter(|packet| packet.is_end_marker()).count())
    }

    /// How many of a bearer's packets wait, in one direction.
    pub(super) fn held(&self, direction: Direction, bearer: u32) -> usize {
        let queued: usize =
            self.lanes_toward(direction, bearer).map(|lane| lane.queue.packets.len()).sum();
        queued
            + self
                .uplinks
                .get(&bearer)
                .filter(|_| direction == Direction::Ul)
                .map_or(0, Uplink::len)
    }
}
