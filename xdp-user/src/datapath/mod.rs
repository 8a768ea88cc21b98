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
mod reassembly;
mod reply;
mod retained;
mod send;
#[cfg(test)]
mod stack;
mod tally;

use std::cell::RefCell;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use baton_ebpf::maps::bearer::{Bearer, ReceivedKey};
use baton_ebpf::maps::lane::Lane;
use baton_ebpf::maps::path::Path;
use baton_ebpf::maps::pool::{Block, FragmentKey, FragmentOwner, Notice};
use baton_ebpf::maps::settings::Settings;
use baton_ebpf::maps::{Maps, counters::Outcome};
use baton_ebpf::shared::{Shared, Word};
use baton_ebpf::wire::ip::Address;

pub(crate) use self::arrays::{Arrays, Sizes};
#[cfg(test)]
pub(crate) use self::frame::Loose;
pub(crate) use self::packet::{Kind, Packet};
pub(crate) use self::reply::Complaint;
pub(crate) use self::send::BATCH;
pub(crate) use self::tally::{Finish, Made, Tally, Timer};
use crate::handover::{Peer, Time};
use crate::host::network::{Changes, Route};
use crate::model::Config;

/// What the datapath needs beside memory.
pub(crate) trait Host: Send {
    /// Monotonic nanoseconds, on the clock that the program reads.
    fn now(&self) -> Time;
    /// Returns once each of these CPUs has sent all that it was processing.
    fn wait_for(&mut self, cpus: u64);
    /// Sends frames, each an interface and two parts, and says how many leading ones went.
    fn send(&mut self, frames: &[(u32, &[u8], &[u8])]) -> usize;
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
            next_fragment_id: host.now() as u32,
            arrays,
            host,
            traced: Vec::new(),
            fragments: reassembly::Reassembly::default(),
            inbox: RefCell::default(),
        };
        // The earlier controller may have taken a set of CPUs and never waited for it.
        datapath.host.wait_for(u64::MAX);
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
