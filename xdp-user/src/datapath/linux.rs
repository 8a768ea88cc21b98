//! The [`Host`] that is a Linux kernel.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use anyhow::{Context, Result};
use aya::maps::lpm_trie::{Key, LpmTrie};
use aya::maps::{HashMap, MapData, RingBuf};
use baton_ebpf::maps::bearer::ReceivedKey;
use baton_ebpf::maps::pool::Notice;
use baton_ebpf::wire::ip::Address;
use tokio::sync::watch;
use tracing::{debug, warn};

use super::Host;
use super::pins::{Pins, Plain};
use crate::handover::{Peer, Time};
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
pub(crate) fn record<T: Copy>(bytes: &[u8]) -> Option<T> {
    // SAFETY: the length is checked, and the rings' records consist of integers.
    (bytes.len() == size_of::<T>()).then(|| unsafe { bytes.as_ptr().cast::<T>().read_unaligned() })
}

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

/// The sockets and maps through which the controller reaches the kernel.
pub(crate) struct Linux {
    network: Network,
    transmitter: Transmitter,
    fences: Arc<Fences>,
    /// Whether each device that a fence was raised for is a veth.
    veths: BTreeMap<u32, Option<Veth>>,
    doorbell: RingBuf<MapData>,
    received: Received,
    placement: Option<watch::Receiver<Placement>>,
    /// The interfaces on which the program runs in the driver.
    native: Vec<u32>,
    /// Those on which it runs in the stack.
    generic: Vec<u32>,
}

impl Linux {
    pub(crate) fn open(pins: &Pins, config: &Config) -> Result<Self> {
        Ok(Self {
            network: Network::open().context("cannot follow the host's routes")?,
            transmitter: Transmitter::open()
                .context("cannot open a packet socket, which takes CAP_NET_RAW")?,
            fences: Fences::new(Time::from(config.order_guard_us) * 1000)?,
            veths: BTreeMap::new(),
            doorbell: pins.open("doorbell")?,
            received: pins.open("received")?,
            placement: None,
            native: Vec::new(),
            generic: Vec::new(),
        })
    }

    /// Learns where the program runs, now and from now on.
    pub(crate) fn attached(&mut self, mut placement: watch::Receiver<Placement>) {
        let attachments = placement.borrow_and_update().attachments.clone();
        self.placement = Some(placement);
        let with =
            |mode| attachments.iter().filter(|on| on.mode == mode).map(|on| on.ifindex).collect();
        (self.native, self.generic) = (with(AttachMode::Native), with(AttachMode::Generic));
    }

    /// The descriptors that are readable when there are notices, and when there are changes.
    pub(crate) fn descriptors(&self) -> io::Result<[OwnedFd; 2]> {
        Ok([
            self.doorbell.as_fd().try_clone_to_owned()?,
            self.network.as_fd().try_clone_to_owned()?,
        ])
    }
}

impl Host for Linux {
    fn now(&self) -> Time {
        clock::now()
    }

    fn fence(&mut self, cpus: u64, devices: &[u32]) -> Box<dyn Fence> {
        let veths = Vec::from_iter(devices.iter().filter_map(|&device| {
            *self.veths.entry(device).or_insert_with(|| self.network.veth(device))
        }));
        // Generic XDP does not choose a transmit queue by its CPU, so all need a probe.
        let cpus = if self.generic.is_empty() || veths.is_empty() { cpus } else { u64::MAX };
        self.fences.begin(cpus, (!devices.is_empty()).then_some(veths))
    }

    fn sleep(&mut self, pause: Busy) {
        pause.sleep();
    }

    fn room(&mut self, device: u32, to: Destination) -> Result<usize, Busy> {
        self.transmitter.room(device, to, clock::now())
    }

    fn send(&mut self, device: u32, to: Destination, frames: &[Parts<'_>]) -> usize {
        let sent = self.transmitter.send(device, to, frames);
        sent.inspect_err(|error| debug!("cannot send: {error}")).unwrap_or(0)
    }

    fn departed(&mut self, to: Destination) -> Result<(), Busy> {
        self.transmitter.departed(to, clock::now())
    }

    fn reply(&mut self, device: u32, frame: Parts<'_>) -> bool {
        self.transmitter.reply(device, &[frame]).is_ok_and(|sent| sent == 1)
    }

    fn notices(&mut self, into: &mut Vec<Notice>) {
        while let Some(item) = self.doorbell.next() {
            into.extend(record::<Notice>(&item));
        }
    }

    fn resolve(&mut self, peer: Peer) -> Result<Route, String> {
        self.network.resolve(peer.address, peer.local).map_err(|error| error.to_string())
    }

    fn obstacle(&mut self, ifindex: u32) -> Option<String> {
        // Generic XDP redirects through the stack, which reaches every device.
        let stripped =
            self.generic.iter().find_map(|from| self.network.generic_obstacle(*from).ok()?);
        let obstacle = stripped
            .or_else(|| self.native.first().and_then(|_| self.network.obstacle(ifindex).ok()?));
        obstacle.map(|obstacle| obstacle.to_string())
    }

    fn changes(&mut self) -> Changes {
        let moved = self.placement.take_if(|placement| placement.has_changed().unwrap_or(false));
        let everything = moved.map(|placement| self.attached(placement)).is_some();
        let changes = self.network.changed().unwrap_or_else(|error| {
            warn!("cannot read the changes to the host's network: {error}");
            Changes { everything: true, ..Changes::default() }
        });
        if changes.everything {
            self.veths.clear();
        }
        Changes { everything: everything || changes.everything, ..changes }
    }

    fn addresses(&self) -> Vec<IpAddr> {
        self.network.local_addresses()
    }

    fn reflects_slowly(&mut self) -> bool {
        self.native.clone().into_iter().any(|ifindex| self.obstacle(ifindex).is_some())
    }

    fn received(&self, key: &ReceivedKey) -> u64 {
        self.received.get(&Plain(*key), 0).unwrap_or(0)
    }

    fn set_received(&mut self, key: ReceivedKey, bits: u64) -> io::Result<()> {
        match bits {
            0 => self.received.remove(&Plain(key)),
            _ => self.received.insert(Plain(key), bits, 0),
        }
        .map_err(io::Error::other)
    }

    fn received_keys(&self) -> Vec<ReceivedKey> {
        self.received.keys().flatten().map(|key| key.0).collect()
    }
}
