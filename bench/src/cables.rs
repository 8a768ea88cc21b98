//! A lab for real frames, which pass through one veth into a node and through one out of it.
//!
//! The generator sends on the switch's end of a node's link, and the receiver is an XDP program on
//! the switch's end of another. So the bridge between them adds to no figure.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use aya::maps::{Array, MapData, RingBuf};
use baton_baselines::Arrivals;
use baton_lab::net::{Host, Network, Wiring};
use baton_lab::{Lab, Plan, wait_for};
use nix::time::ClockId;

use crate::baselines::Baselines;
use crate::batch::Sender;
use crate::rig;

/// Three nodes: Baton's, one for the baselines in userspace, and one that drops what it gets.
pub(crate) struct Cables {
    pub(crate) lab: Lab,
    pub(crate) receiver: Receiver,
    /// Gets a record for each GTP-U packet that the second node gets from the peer network.
    pub(crate) bell: RingBuf<MapData>,
    _attached: Baselines,
}

impl Cables {
    pub(crate) fn new(baton: &Path) -> Result<Self> {
        let wiring = Wiring { split: true, late_polling: false, ..Wiring::default() };
        let lab = rig::wire(&Plan { nodes: 3, wiring, config: String::new(), ..Plan::new(baton) })?;
        let mut baselines = Baselines::new(1)?;
        let [baton, bare, drain] = Self::hosts_of(&lab);
        for network in [Network::Core, Network::Radio] {
            for host in [baton, bare] {
                baselines.attach("sink", &lab.switch, &host.switch_port(network))?;
            }
            baselines.attach("sink", &drain.namespace, &drain.interface(network))?;
        }
        baselines.attach("wake", &bare.namespace, &bare.interface(Network::Peer))?;
        lab.node().start()?;
        let (receiver, bell) =
            (Receiver(baselines.take_map("arrivals")?), baselines.take_map("bell")?);
        Ok(Self { lab, receiver, bell, _attached: baselines })
    }

    /// The hosts of the three nodes.
    pub(crate) fn hosts_of(lab: &Lab) -> [&Host; 3] {
        [0, 1, 2].map(|index| &lab.nodes[index].host)
    }
}

/// A generator whose frames arrive on a node's interface.
pub(crate) fn generator(lab: &Lab, node: &Host, network: Network) -> Result<Sender> {
    Sender::open(&lab.switch, &node.switch_port(network))
}

/// The radio side and the core, where packets are counted.
pub(crate) struct Receiver(Array<MapData, Arrivals>);

impl Receiver {
    /// Starts to count afresh, expecting this TEID, and SNs from that of `count` on.
    pub(crate) fn expect(&mut self, teid: u32, count: u32) -> Result<()> {
        let sn = baton_lab::wire::sn_of(count, 18);
        Ok(self.0.set(0, Arrivals { teid, sn, ..Arrivals::default() }, 0)?)
    }

    pub(crate) fn arrivals(&self) -> Result<Arrivals> {
        Ok(self.0.get(&0, 0)?)
    }

    /// Waits for just so many packets, all in order, and says when the last one came.
    pub(crate) fn await_all(&self, packets: usize) -> Result<Duration> {
        let packets = packets as u64;
        wait_for(&format!("{packets} packets at the receiver"), || {
            Ok(self.arrivals()?.packets >= packets)
        })?;
        let seen = self.arrivals()?;
        ensure!(
            [seen.packets, seen.in_order] == [packets; 2],
            "expected {packets} packets: {seen:?}"
        );
        Ok(Duration::from_nanos(seen.latest))
    }
}

/// The time on the receiver's clock.
pub(crate) fn now() -> Result<Duration> {
    Ok(ClockId::CLOCK_MONOTONIC.now()?.into())
}
