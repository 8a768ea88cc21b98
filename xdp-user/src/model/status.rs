//! What the controller reports about the host as a whole.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{AttachMode, Role};

/// Interfaces, totals and counters.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Status {
    /// The controller's version.
    pub version: String,
    /// Where the program is attached. A listed interface that is not here has a warning.
    pub interfaces: Vec<InterfaceStatus>,
    /// The number of UEs.
    pub ues: u64,
    /// The number of bearers.
    pub bearers: u64,
    /// The pool that holds waiting packets.
    pub pool: PoolStatus,
    /// The keystream that is made ahead for busy bearers.
    #[serde(default)]
    pub keystream: KeystreamStatus,
    /// The links to the gNB-CU-CP and to the neighbours.
    #[serde(default)]
    pub links: Vec<LinkStatus>,
    /// What is wrong, each with its cure.
    pub warnings: Vec<String>,
    /// What has become of packets and handovers.
    pub counters: Counters,
}

/// An interface that the program is attached to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct InterfaceStatus {
    /// The interface's name.
    pub name: String,
    /// How the program is attached.
    pub mode: AttachMode,
    /// Why it is attached so, if that was not the first choice.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
}

/// How full the pool is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PoolStatus {
    /// Its size in cells.
    pub cells: u64,
    /// The cells that hold a packet or a part of one.
    pub used: u64,
}

/// How much keystream there is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct KeystreamStatus {
    /// The room for it, in bytes.
    pub bytes: u64,
    /// How much of that bearers have.
    pub used: u64,
}

/// A link to another node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct LinkStatus {
    /// What that node is.
    pub kind: LinkKind,
    /// Its address.
    pub peer: String,
    /// Whether the link works.
    pub up: bool,
    /// Why it does not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// What a link leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum LinkKind {
    /// The gNB-CU-CP.
    E1,
    /// Another Baton.
    Neighbour,
}

/// Every packet received is in `kernel`, `released`, `held`, `consumed` or `drops`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Counters {
    /// GTP-U packets taken from the interfaces.
    pub received: u64,
    /// Packets sent on without leaving the kernel, by path: downlink, uplink, forward, relay.
    pub kernel: BTreeMap<String, Traffic>,
    /// Packets sent on after waiting in the pool, by path.
    pub released: BTreeMap<String, Traffic>,
    /// Packets that are waiting now.
    pub held: u64,
    /// Packets that were meant for Baton itself, by kind.
    pub consumed: BTreeMap<String, u64>,
    /// Packets dropped, by reason.
    pub drops: BTreeMap<String, u64>,
    /// Packets that Baton made, by kind.
    pub sent: BTreeMap<String, u64>,
    /// Expiries, by timer.
    pub timers: BTreeMap<String, u64>,
    /// Finished handovers, by outcome.
    pub handovers: BTreeMap<String, u64>,
    /// Copies for F1-U retention or early forwarding that were given up, by cause.
    pub copies_lost: BTreeMap<String, u64>,
    /// What the tap has seen and refused, since this controller started. Empty without a tap.
    #[serde(default)]
    pub tap: BTreeMap<String, u64>,
    /// E1AP PDUs since this controller started, by kind. Empty without `[e1]`.
    #[serde(default)]
    pub e1: BTreeMap<String, u64>,
    /// Likewise new bearer contexts, by whether a neighbour forwards for them, or else why not.
    #[serde(default)]
    pub pairings: BTreeMap<String, u64>,
    /// Likewise connections that were refused as a neighbour's, by cause.
    #[serde(default)]
    pub link_refusals: BTreeMap<String, u64>,
}

impl Counters {
    /// Each path with what it has carried: in the kernel, and through the pool.
    pub fn paths(&self) -> impl Iterator<Item = (&str, Traffic, Traffic)> {
        let names: BTreeSet<_> = self.kernel.keys().chain(self.released.keys()).collect();
        names.into_iter().map(|name| {
            let [kernel, released] = [&self.kernel, &self.released]
                .map(|way| way.get(name).copied().unwrap_or_default());
            (name.as_str(), kernel, released)
        })
    }
}

/// An amount of traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Traffic {
    /// Packets.
    pub packets: u64,
    /// Bytes.
    pub bytes: u64,
}

/// The distributions that the controller keeps.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Histograms {
    /// How long a packet waited in the pool.
    pub hold: Histogram,
    /// How long a handover kept a UE's downlink from flowing.
    pub interruption: Histogram,
}

/// A distribution of durations.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Histogram {
    /// The buckets' upper bounds in seconds, rising.
    pub bounds: Vec<f64>,
    /// The observations in each bucket, and last those above every bound. Not cumulative.
    pub counts: Vec<u64>,
    /// The sum of all observations, in seconds.
    pub sum: f64,
}

impl Default for Histogram {
    /// Buckets from a wake-up of the controller to well past the default timers.
    fn default() -> Self {
        let bounds = vec![
            0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0,
            2.5, 5.0,
        ];
        Self { counts: vec![0; bounds.len() + 1], bounds, sum: 0.0 }
    }
}

impl Histogram {
    /// Counts one duration.
    pub fn observe(&mut self, duration: Duration) {
        let seconds = duration.as_secs_f64();
        self.counts[self.bounds.partition_point(|&bound| bound < seconds)] += 1;
        self.sum += seconds;
    }
}

/// A handover that has finished.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct RecentHandover {
    /// When it finished, in nanoseconds since the Unix epoch.
    pub time_ns: u64,
    /// The UE's name.
    pub ue: String,
    /// Which side this host was.
    pub role: Role,
    /// How it finished, as in the `handovers` counters.
    pub outcome: String,
    /// How long it kept the downlink from flowing, in microseconds, where that is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interruption_us: Option<u64>,
}

/// A pinned BPF map.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MapInfo {
    /// The name that `baton map dump` takes.
    pub name: String,
    /// The kernel's type of map.
    pub kind: String,
    /// How many entries it has room for.
    pub max_entries: u32,
    /// How much of `capacity` is in use, where that can be told.
    pub used: Option<u64>,
    /// Its room: in cells for `pool` and `cells`, in bytes for `doorbell`, and else in entries.
    pub capacity: u64,
    /// What it holds.
    pub description: String,
}
