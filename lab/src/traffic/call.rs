//! Both far ends of one UE, and the flows between them.

use std::time::Instant;

use anyhow::Result;

use super::downlink::Downlink;
use super::gateway::Gateway;
use super::tally::Flow;
use super::uplink::{Fate, Uplink};
use super::{Load, Report};
use crate::net::Network;
use crate::wire::Gtpu;
use crate::{Bearer, Endpoint, Node, Ue};

/// One UE's traffic. Its methods are what happens to the UE on the air and in the core.
#[derive(Debug)]
pub struct Call {
    downlink_flows: Vec<Flow>,
    uplink_flows: Vec<Flow>,
    gateway: Gateway,
    downlink: Downlink,
    uplink: Uplink,
}

impl Call {
    pub(super) fn new(ue: &Ue, node: &Node) -> Result<Self> {
        let flows_of = |bearer: &Bearer, uplink| -> Vec<_> {
            let erab = ue.protocol.is_lte().then_some(None);
            let qfis = bearer.qfis.iter().copied().map(Some).chain(erab);
            qfis.map(|qfi| Flow::new(ue.number, bearer.session, qfi, uplink)).collect()
        };
        let mut call = Self {
            downlink_flows: ue.bearers.iter().flat_map(|each| flows_of(each, false)).collect(),
            uplink_flows: ue.bearers.iter().flat_map(|each| flows_of(each, true)).collect(),
            gateway: Gateway::new(ue, node.host.address(Network::Core)),
            downlink: Downlink::default(),
            uplink: Uplink::new(ue, node.host.address(Network::Radio)),
        };
        call.prepare(ue, node);
        call.arrive(ue, node)?;
        Ok(call)
    }

    /// Lets each flow go on by its schedule until it has sent `packets` in all.
    pub fn allow(&mut self, packets: u32) {
        for flow in self.downlink_flows.iter_mut().chain(&mut self.uplink_flows) {
            flow.allowance = packets;
        }
    }

    /// Stops the schedule of each flow where it stands.
    pub fn pause(&mut self) {
        self.allow(0);
    }

    /// Makes a flow one that only the core sends on.
    pub fn silence_uplink(&mut self, qfi: u8) {
        self.uplink_flows.retain(|flow| flow.qfi != Some(qfi));
    }

    /// The core sends `packets` on each flow at once, beyond the schedule and the window.
    pub fn burst_downlink(&mut self, packets: u32) {
        for _ in 0..packets {
            for flow in &mut self.downlink_flows {
                let packet = flow.next();
                self.gateway.send(flow, packet);
            }
        }
    }

    /// The UE sends `packets` on each flow at once. `fate` is told the bearer and the round.
    pub fn burst_uplink(&mut self, packets: u32, fate: impl Fn(u8, u32) -> Fate) {
        for round in 0..packets {
            for flow in &mut self.uplink_flows {
                let (packet, fate) = (flow.next(), fate(self.uplink.bearer_of(flow).id, round));
                self.uplink.send(flow, packet, Some(fate));
            }
        }
    }

    /// The UE maps its uplink flows as `ue` does, and sends the SDAP End-Markers for that.
    pub fn remap(&mut self, ue: &Ue, marker: Fate) {
        self.uplink.remap(ue, marker);
    }

    /// The radio side of `node` makes ready for the stay `ue`.
    pub fn prepare(&mut self, ue: &Ue, node: &Node) {
        self.downlink.prepare(ue, node.host.address(Network::Radio));
    }

    /// The signal fades: no downlink gets through on these bearers, and no uplink is confirmed.
    pub fn fade(&mut self, bearers: &[u8]) {
        self.downlink.fade(bearers);
        self.uplink.fade();
    }

    /// The UE reaches a prepared cell, or its old one again.
    pub fn arrive(&mut self, ue: &Ue, node: &Node) -> Result<()> {
        self.downlink.arrive(ue, &mut self.downlink_flows)?;
        self.uplink.arrive(ue, node.host.address(Network::Radio));
        Ok(())
    }

    /// The core sends to `node` from now on. [`Self::end_old_paths`] sends the End Markers.
    pub fn switch_path(&mut self, ue: &Ue, node: &Node) {
        self.gateway.switch_path(ue, node.host.address(Network::Core));
    }

    /// The core sends End Markers down the paths that it has left.
    pub fn end_old_paths(&mut self) {
        self.gateway.end_old_paths();
    }

    /// How many downlink SDUs wait in the cell of the stay `ue`.
    pub fn queued(&self, ue: &Ue) -> usize {
        self.downlink.queued(ue)
    }

    /// Whether the cell of the stay `ue` has heard of the freeze, and so has handed back its SDUs.
    pub fn has_handed_back(&self, ue: &Ue) -> bool {
        self.downlink.has_ended(ue)
    }

    /// How many downlink SDUs came again from the same cell, with the same SN.
    pub fn repeated_sns(&self) -> u64 {
        self.downlink.repeats()
    }

    /// Whether every flow has sent what it may, and its last packet has arrived.
    pub fn is_drained(&self) -> bool {
        self.downlink_flows.iter().chain(&self.uplink_flows).all(Flow::is_drained)
    }

    /// What has become of its packets so far.
    pub fn report(&self) -> Report {
        Report {
            downlink: self.downlink_flows.iter().map(Flow::tally).sum(),
            uplink: self.uplink_flows.iter().map(Flow::tally).sum(),
            skipped_counts: self.downlink.skipped_counts,
        }
    }

    pub(super) fn send_what_is_due(&mut self, load: Load, now: Instant) {
        for flow in &mut self.downlink_flows {
            while let Some(packet) = flow.next_if_due(load, now) {
                self.gateway.send(flow, packet);
            }
        }
        for flow in &mut self.uplink_flows {
            while let Some(packet) = flow.next_if_due(load, now) {
                self.uplink.send(flow, packet, None);
            }
        }
    }

    pub(super) fn receive(&mut self, at: Network, message: &Gtpu) -> Result<()> {
        match at {
            Network::Core => self.gateway.receive(message, &mut self.uplink_flows),
            _ => self.downlink.receive(message, &mut self.downlink_flows),
        }
    }

    /// Puts on the wire what the models have produced.
    pub(super) fn transmit(&mut self, core: &Endpoint, radio: &Endpoint) -> Result<()> {
        for (endpoint, outbox) in [
            (core, &mut self.gateway.outbox),
            (radio, &mut self.downlink.outbox),
            (radio, &mut self.uplink.outbox),
        ] {
            for (node, message) in outbox.drain(..) {
                endpoint.send_bytes(node, &message.to_bytes())?;
            }
        }
        Ok(())
    }
}
