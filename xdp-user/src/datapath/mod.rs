//! The controller's side of the maps: lanes, paths, the pool, and sending what waited there.
//!
//! All of it works on plain memory and a [`Host`], so a simulation can stand in for the kernel.

mod arrays;
pub(crate) mod fragments;
mod frame;
mod journal;
mod lanes;
pub(crate) mod linux;
mod packet;
mod paths;
pub(crate) mod pins;
mod prune;
mod reassembly;
mod reply;
mod retained;
mod send;
#[cfg(test)]
mod stack;
mod tally;
pub(crate) mod tracepoints;

use std::cell::RefCell;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use baton_ebpf::maps::bearer::{Bearer, ReceivedKey};
use baton_ebpf::maps::lane::Lane;
use baton_ebpf::maps::path::Path;
use baton_ebpf::maps::pool::{Block, FragmentKey, FragmentOwner, Notice};
use baton_ebpf::maps::settings::{Ports, Settings};
use baton_ebpf::maps::{Maps, counters::Outcome};
use baton_ebpf::shared::{Shared, Word};
use baton_ebpf::wire::ip::Address;

pub(crate) use self::arrays::{Arrays, Sizes};
#[cfg(test)]
pub(crate) use self::frame::Loose;
pub(crate) use self::lanes::Custody;
pub(crate) use self::packet::{Kind, Packet};
pub(crate) use self::reply::Complaint;
pub(crate) use self::tally::{Finish, Made, Tally, Timer};
use crate::handover::{Peer, Time};
use crate::host::clock::Busy;
use crate::host::fence::Fence;
use crate::host::network::{Changes, Route};
use crate::host::packet_socket::Parts;
use crate::host::transmit::Destination;
use crate::model::Config;

/// What the datapath needs beside memory.
pub(crate) trait Host: Send {
    /// Monotonic nanoseconds, on the clock that the program reads.
    fn now(&self) -> Time;
    /// Begins a wait until all that XDP has sent from these CPUs, to these devices, has left.
    fn fence(&mut self, cpus: u64, devices: &[u32]) -> Box<dyn Fence>;
    /// Lets the controller's thread sleep. It does that only before it serves.
    fn sleep(&mut self, pause: Busy);
    /// How many frames of a tunnel may be offered to a device now: at least one.
    fn room(&mut self, device: u32, to: Destination) -> Result<usize, Busy>;
    /// Sends frames into a tunnel, and says how many leading ones the device took.
    fn send(&mut self, device: u32, to: Destination, frames: &[Parts<'_>]) -> usize;
    /// Succeeds once all that the controller has sent into a tunnel has left.
    fn departed(&mut self, to: Destination) -> Result<(), Busy>;
    /// Sends a frame that belongs to no tunnel, and says whether the device took it.
    fn reply(&mut self, device: u32, frame: Parts<'_>) -> bool;
    /// Takes the notices of the doorbell.
    fn notices(&mut self, into: &mut Vec<Notice>);
    /// The way to a peer, or why there is none.
    fn resolve(&mut self, peer: Peer) -> Result<Route, String>;
    /// Why frames for an interface have to go through the controller, if they do.
    fn obstacle(&mut self, ifindex: u32) -> Option<String>;
    /// What has changed in the network since the last call.
    fn changes(&mut self) -> Changes;
    /// The host's own addresses.
    fn addresses(&self) -> Vec<IpAddr>;
    /// Whether an attached interface takes no frames from XDP.
    fn reflects_slowly(&mut self) -> bool;
    /// An entry of the `received` map, or 0.
    fn received(&self, key: &ReceivedKey) -> u64;
    /// Sets an entry of the `received` map; 0 removes it.
    fn set_received(&mut self, key: ReceivedKey, bits: u64) -> io::Result<()>;
    /// The keys of the `received` map.
    fn received_keys(&self) -> Vec<ReceivedKey>;
}

/// A packet's end in the controller, for the trace.
pub(crate) struct Traced {
    pub(crate) teid: u32,
    pub(crate) outcome: Outcome,
    pub(crate) sn: Option<u32>,
    pub(crate) length: usize,
    pub(crate) frame: Vec<u8>,
}

/// The maps, and the host that they belong to.
pub(crate) struct Datapath {
    pub(crate) arrays: Arc<Arrays>,
    pub(crate) host: Box<dyn Host>,
    /// What the controller has decided since the trace was last read.
    pub(crate) traced: Vec<Traced>,
    ports: Ports,
    /// For each place of the lane table, how many keys a search passes it for.
    crossings: Vec<u32>,
    paths: paths::Paths,
    fragments: reassembly::Reassembly,
    /// Notices of what the controller itself has put in the pool.
    pub(crate) inbox: RefCell<Vec<Notice>>,
    next_fragment_id: u32,
}

impl Datapath {
    /// Takes over maps as they are, and finishes what an earlier controller left half done.
    pub(crate) fn new(arrays: Arc<Arrays>, host: Box<dyn Host>, config: &Config) -> Self {
        let mut datapath = Self {
            paths: paths::Paths::recover(&arrays, config),
            ports: Ports::with(&config.further_ports),
            crossings: Vec::new(),
            next_fragment_id: host.now() as u32,
            arrays,
            host,
            traced: Vec::new(),
            fragments: reassembly::Reassembly::default(),
            inbox: RefCell::default(),
        };
        // The earlier controller may have taken a set of CPUs and never waited for it, and its own
        // frames may still be in a queue.
        datapath.wait_for(u64::MAX, &datapath.devices(0..datapath.arrays.sizes().paths));
        datapath.count_crossings();
        datapath.finish_journal();
        datapath.mend_retained();
        datapath.follow_network(&Changes { everything: true, ..Changes::default() });
        datapath
    }

    /// Whether [`Datapath::take_packets`] has something that the doorbell does not tell of.
    pub(crate) fn has_mail(&self) -> bool {
        !self.inbox.borrow().is_empty()
    }
}

impl Maps for Datapath {
    fn settings(&self) -> Option<&Settings> {
        Some(self.arrays.settings())
    }

    fn ports(&self) -> Ports {
        self.ports
    }

    fn address(&self, index: u32) -> Option<&Shared<Address>> {
        self.arrays.addresses.get(index as usize)
    }

    fn lane(&self, index: u32) -> Option<&Lane> {
        self.arrays.lanes.get(index as usize)
    }

    fn bearer(&self, index: u32) -> Option<&Bearer> {
        self.arrays.bearers.get(index as usize)
    }

    fn path(&self, index: u32) -> Option<&Path> {
        self.arrays.paths.get(index as usize)
    }

    fn cells(&self, block: u32) -> Option<&Word> {
        self.arrays.cells.get(block as usize)
    }

    fn block(&self, block: u32) -> Option<&Block> {
        self.arrays.pool.get(block as usize)
    }

    fn received(&self, key: &ReceivedKey) -> u64 {
        self.host.received(key)
    }

    /// The controller runs the packet path only on whole datagrams that this host has made.
    fn is_listed(&self, _: &Address) -> bool {
        true
    }

    fn fragment_owner(&self, _: &FragmentKey) -> Option<FragmentOwner> {
        None
    }

    fn set_fragment_owner(&self, _: &FragmentKey, _: FragmentOwner) {}

    fn notify(&self, notice: &Notice) {
        self.inbox.borrow_mut().push(*notice);
    }

    fn now(&self) -> u64 {
        self.host.now()
    }

    fn coarse_now(&self) -> u64 {
        self.host.now()
    }

    fn repeat(&self, times: u32, mut step: impl FnMut() -> bool) {
        (0..times).all(|_| step());
    }
}
