//! What the datapath needs of its host, beside the memory of the maps.

use std::io;
use std::net::IpAddr;

use baton_ebpf::maps::bearer::ReceivedKey;
use baton_ebpf::maps::notice::Notice;
use baton_handover::Time;
use baton_handover::config::Peer;

use crate::host::clock::Busy;
use crate::host::fence::Fence;
use crate::host::network::{Changes, Route};
use crate::host::packet_socket::Parts;
use crate::host::transmit::Destination;

/// A Linux kernel, or the simulation's stand-in for one.
pub(crate) trait Host: Send + Sync {
    /// Monotonic nanoseconds, on the clock that the program reads.
    fn now(&self) -> Time;
    /// Begins a wait until all that XDP has sent from these CPUs, to these devices, has left.
    fn fence(&self, cpus: u64, devices: &[u32]) -> Box<dyn Fence>;
    /// Lets the controller's thread sleep. It does that only before it serves.
    fn sleep(&self, pause: Busy);
    /// How many frames of a tunnel may be offered to a device now: at least one.
    fn room(&self, device: u32, to: Destination) -> Result<usize, Busy>;
    /// Sends frames into a tunnel, and says how many leading ones the device took.
    fn send(&self, device: u32, to: Destination, frames: &[Parts<'_>]) -> usize;
    /// Succeeds once all that the controller has sent into a tunnel has left.
    fn departed(&self, to: Destination) -> Result<(), Busy>;
    /// Sends a frame that belongs to no tunnel, and says whether the device took it.
    fn reply(&self, device: u32, frame: Parts<'_>) -> bool;
    /// Takes the notices of all the program's rings.
    fn notices(&self, into: &mut Vec<Notice>);
    /// The way to a peer, or why there is none.
    fn resolve(&self, peer: Peer) -> Result<Route, String>;
    /// Why frames for an interface have to go through the controller, if they do.
    fn obstacle(&self, ifindex: u32) -> Option<String>;
    /// What has changed in the network since the last call.
    fn changes(&self) -> Changes;
    /// The host's own addresses.
    fn addresses(&self) -> Vec<IpAddr>;
    /// Whether an attached interface takes no frames from XDP.
    fn reflects_slowly(&self) -> bool;
    /// An entry of the `received` map, or 0.
    fn received(&self, key: &ReceivedKey) -> u64;
    /// Sets an entry of the `received` map; 0 removes it.
    fn set_received(&self, key: ReceivedKey, bits: u64) -> io::Result<()>;
    /// The keys of the `received` map.
    fn received_keys(&self) -> Vec<ReceivedKey>;
}
