//! The [`Host`] that is a Linux kernel.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use anyhow::{Context, Result};
use aya::Ebpf;
use aya::maps::lpm_trie::{Key, LpmTrie};
use aya::maps::{HashMap, MapData, RingBuf};
use baton_ebpf::maps::bearer::ReceivedKey;
use baton_ebpf::maps::notice::Notice;
use baton_ebpf::pipeline::cpu_state::Trace;
use baton_ebpf::wire::ip::Address;
use baton_handover::Time;
use baton_handover::config::Peer;
use parking_lot::Mutex;
use tokio::sync::watch;
use tracing::{debug, warn};

use super::host::Host;
use super::pins::{Pins, Plain};
use crate::host::attach::Placement;
use crate::host::clock::{self, Busy};
use crate::host::fence::{Fence, Fences, Veth};
use crate::host::network::{Changes, Network, Route};
use crate::host::packet_socket::Parts;
use crate::host::transmit::{Destination, Transmitter};
use crate::model::{AttachMode, Config, Prefix};

/// The `received` map.
pub(crate) type Received = HashMap<MapData, Plain<ReceivedKey>, u64>;
/// The `peers` map.
pub(crate) type Peers = LpmTrie<MapData, [u8; 16], u8>;

/// Reads a ring's record as the struct that the program wrote.
pub(crate) fn record<T: Integers>(bytes: &[u8]) -> Option<T> {
    // SAFETY: the length is checked, and any bytes are a valid `T`.
    (bytes.len() == size_of::<T>()).then(|| unsafe { bytes.as_ptr().cast::<T>().read_unaligned() })
}

/// A struct that consists of integers.
///
/// # Safety
///
/// Any bytes are a valid value of it.
pub(crate) unsafe trait Integers: Copy {}

// SAFETY: it is two integers.
unsafe impl Integers for Notice {}
// SAFETY: it is integers, and an array of them.
unsafe impl Integers for Trace {}

/// Makes the `peers` map hold just these prefixes. New ones go in before old ones go out.
pub(crate) fn list_peers(pins: &Pins, prefixes: &[Prefix]) -> Result<()> {
    let mut peers: Peers = pins.open("peers")?;
    let entry = |Prefix(net): &Prefix| {
        let unmapped = u32::from(net.max_prefix_len() - net.prefix_len());
        (128 - unmapped, Address::from(net.network()).octets())
    };
    let wanted: Vec<_> = prefixes.iter().map(entry).collect();
    for (length, address) in &wanted {
        peers
            .insert(&Key::new(*length, *address), 1, 0)
            .context("the list of peers is too long")?;
    }
    let stale =
        peers.keys().flatten().filter(|key| !wanted.contains(&(key.prefix_len(), key.data())));
    Vec::from_iter(stale).iter().try_for_each(|key| Ok(peers.remove(key)?))
}

/// The host's network, and where in it the program runs.
struct Surroundings {
    network: Network,
    placement: Option<watch::Receiver<Placement>>,
    /// Whether each device that a fence was raised for is a veth.
    veths: BTreeMap<u32, Option<Veth>>,
}

impl Surroundings {
    /// The interfaces on which the program runs in a mode.
    fn attached(&self, mode: AttachMode) -> Vec<u32> {
        let Some(placement) = self.placement.as_ref().map(watch::Receiver::borrow) else {
            return Vec::new();
        };
        placement.attachments.iter().filter(|on| on.mode == mode).map(|on| on.ifindex).collect()
    }
}

/// The sockets and maps through which the controller reaches the kernel. It works on them from one
/// thread at a time, so nobody ever waits for these locks.
pub(crate) struct Linux {
    surroundings: Mutex<Surroundings>,
    transmitter: Mutex<Transmitter>,
    fences: Arc<Fences>,
    /// The doorbell, the refills and the wake-ups.
    rings: Mutex<[RingBuf<MapData>; 3]>,
    received: Mutex<Received>,
}

impl Linux {
    pub(crate) fn open(pins: &Pins, object: &mut Ebpf, config: &Config) -> Result<Self> {
        let mut ring = |name| {
            let map = object
                .take_map(name)
                .with_context(|| format!("the embedded object has no {name}"))?;
            anyhow::Ok(RingBuf::try_from(map)?)
        };
        let network = Network::open().context("cannot follow the host's routes")?;
        let transmitter =
            Transmitter::open().context("cannot open a packet socket, which takes CAP_NET_RAW")?;
        Ok(Self {
            surroundings: Surroundings { network, placement: None, veths: BTreeMap::new() }.into(),
            transmitter: transmitter.into(),
            fences: Fences::new(Time::from(config.order_guard_us) * 1000)?,
            rings: Mutex::new([pins.open("doorbell")?, ring("refills")?, ring("wakeups")?]),
            received: Mutex::new(pins.open("received")?),
        })
    }

    /// Learns where the program runs, now and from now on.
    pub(crate) fn attached(&mut self, mut placement: watch::Receiver<Placement>) {
        placement.mark_unchanged();
        self.surroundings.get_mut().placement = Some(placement);
    }

    /// The descriptors that are readable when each ring has notices, and when there are changes.
    pub(crate) fn descriptors(&self) -> io::Result<[OwnedFd; 4]> {
        let [doorbell, refills, wakeups] = &*self.rings.lock();
        Ok([
            doorbell.as_fd().try_clone_to_owned()?,
            refills.as_fd().try_clone_to_owned()?,
            wakeups.as_fd().try_clone_to_owned()?,
            self.surroundings.lock().network.as_fd().try_clone_to_owned()?,
        ])
    }
}

impl Host for Linux {
    fn now(&self) -> Time {
        clock::now()
    }

    fn fence(&self, cpus: u64, devices: &[u32]) -> Box<dyn Fence> {
        let own = &mut *self.surroundings.lock();
        let veths = Vec::from_iter(devices.iter().filter_map(|&device| {
            *own.veths.entry(device).or_insert_with(|| own.network.veth(device))
        }));
        // Generic XDP does not choose a transmit queue by its CPU, so all need a probe.
        let probes_all = !veths.is_empty() && !own.attached(AttachMode::Generic).is_empty();
        let cpus = if probes_all { u64::MAX } else { cpus };
        self.fences.begin(cpus, (!devices.is_empty()).then_some(veths))
    }

    fn sleep(&self, pause: Busy) {
        pause.sleep();
    }

    fn room(&self, device: u32, to: Destination) -> Result<usize, Busy> {
        self.transmitter.lock().room(device, to, clock::now())
    }

    fn send(&self, device: u32, to: Destination, frames: &[Parts<'_>]) -> usize {
        let sent = self.transmitter.lock().send(device, to, frames);
        sent.inspect_err(|error| debug!("cannot send: {error}")).unwrap_or(0)
    }

    fn departed(&self, to: Destination) -> Result<(), Busy> {
        self.transmitter.lock().departed(to, clock::now())
    }

    fn reply(&self, device: u32, frame: Parts<'_>) -> bool {
        self.transmitter.lock().reply(device, &[frame]).is_ok_and(|sent| sent == 1)
    }

    fn notices(&self, into: &mut Vec<Notice>) {
        // The wake-ups come first, so that the others have every notice that a wake-up was for.
        for ring in self.rings.lock().iter_mut().rev() {
            while let Some(item) = ring.next() {
                into.extend(record::<Notice>(&item));
            }
        }
    }

    fn resolve(&self, peer: Peer) -> Result<Route, String> {
        let network = &mut self.surroundings.lock().network;
        network.resolve(peer.address, peer.local).map_err(|error| error.to_string())
    }

    fn obstacle(&self, ifindex: u32) -> Option<String> {
        let own = &mut *self.surroundings.lock();
        let [generic, native] = [AttachMode::Generic, AttachMode::Native].map(|m| own.attached(m));
        // Generic XDP redirects through the stack, which reaches every device.
        let stripped = generic.iter().find_map(|from| own.network.generic_obstacle(*from).ok()?);
        let obstacle =
            stripped.or_else(|| native.first().and_then(|_| own.network.obstacle(ifindex).ok()?));
        obstacle.map(|obstacle| obstacle.to_string())
    }

    fn changes(&self) -> Changes {
        let own = &mut *self.surroundings.lock();
        let mut changes = own.network.changed().unwrap_or_else(|error| {
            warn!("cannot read the changes to the host's network: {error}");
            Changes { everything: true, ..Changes::default() }
        });
        changes.everything |= own
            .placement
            .as_mut()
            .is_some_and(|placement| placement.borrow_and_update().has_changed());
        if changes.everything {
            own.veths.clear();
        }
        changes
    }

    fn addresses(&self) -> Vec<IpAddr> {
        self.surroundings.lock().network.local_addresses()
    }

    fn reflects_slowly(&self) -> bool {
        let native = self.surroundings.lock().attached(AttachMode::Native);
        native.into_iter().any(|ifindex| self.obstacle(ifindex).is_some())
    }

    fn received(&self, key: &ReceivedKey) -> u64 {
        self.received.lock().get(&Plain(*key), 0).unwrap_or(0)
    }

    fn set_received(&self, key: ReceivedKey, bits: u64) -> io::Result<()> {
        match bits {
            0 => self.received.lock().remove(&Plain(key)),
            _ => self.received.lock().insert(Plain(key), bits, 0),
        }
        .map_err(io::Error::other)
    }

    fn received_keys(&self) -> Vec<ReceivedKey> {
        self.received.lock().keys().flatten().map(|key| key.0).collect()
    }
}
