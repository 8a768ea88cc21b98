//! Both far ends of one UE, and the flows between them.

use std::collections::BTreeMap;
use std::time::Instant;

use anyhow::Result;

use super::downlink::Downlink;
use super::flow::Flow;
use super::gateway::Gateway;
use super::routes::{FarEnds, Routes};
use super::uplink::{Fate, Uplink};
use super::users::Users;
use super::{Load, Report};
use crate::cu_cp::Tunnels;
use crate::net::Network;
use crate::wire::Gtpu;
use crate::{Bearer, Node, Ue};

/// One UE's traffic. Its methods are what happens to the UE on the air and in the core.
#[derive(Debug)]
pub struct Call {
    downlink_flows: Vec<Flow>,
    uplink_flows: Vec<Flow>,
    gateway: Gateway,
    downlink: Downlink,
    uplink: Uplink,
    routes: Routes,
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
            routes: Routes::default(),
        };
        call.downlink.next = ue.bearers.iter().map(|own| (own.id, own.dl_count)).collect();
        call.prepare(ue, node);
        call.arrive(ue, node)?;
        Ok(call)
    }

    /// Has the first flow carry the users' own packets, from before it has sent any. A burst is then of
    /// those that wait. Uplink needs no allowance, and downlink only if it is `rationed`.
    pub fn carry(&mut self, Users { devices: [server, ue], .. }: &Users, rationed: bool) {
        let (downlink, uplink) = (&mut self.downlink_flows[0], &mut self.uplink_flows[0]);
        downlink.carry(server.clone(), ue.clone());
        uplink.carry(ue.clone(), server.clone());
        (downlink.is_free, uplink.is_free) = (!rationed, true);
    }

    /// Stops waiting for the downlink that is under way, so that more can follow it.
    pub fn write_off_downlink(&mut self) {
        self.downlink_flows.iter_mut().for_each(Flow::write_off);
    }

    /// Lets each flow go on by its schedule until it has sent `packets` in all.
    pub fn allow(&mut self, packets: u32) {
        for flow in self.downlink_flows.iter_mut().chain(&mut self.uplink_flows) {
            flow.allowance = packets;
        }
    }

    /// Lets each flow send at least `packets` more by its schedule.
    pub fn allow_more(&mut self, packets: u32) {
        for flow in self.downlink_flows.iter_mut().chain(&mut self.uplink_flows) {
            flow.allowance = flow.allowance.max(flow.sent() + packets);
        }
    }

    /// Stops the schedule of each flow where it stands.
    pub fn pause(&mut self) {
        for flow in self.downlink_flows.iter_mut().chain(&mut self.uplink_flows) {
            (flow.allowance, flow.is_free) = (0, false);
        }
    }

    /// Makes a flow one that only the core sends on.
    pub fn silence_uplink(&mut self, qfi: u8) {
        self.uplink_flows.retain(|flow| flow.qfi != Some(qfi));
    }

    /// The core sends `packets` on each flow at once, beyond the schedule and the window.
    pub fn burst_downlink(&mut self, packets: u32) {
        for _ in 0..packets {
            for flow in &mut self.downlink_flows {
                flow.next().into_iter().for_each(|packet| self.gateway.send(flow, packet));
            }
        }
    }

    /// The UE sends `packets` on each flow at once. `fate` is told the bearer and the round.
    pub fn burst_uplink(&mut self, packets: u32, fate: impl Fn(u8, u32) -> Fate) {
        for round in 0..packets {
            for flow in &mut self.uplink_flows {
                let bearer = self.uplink.bearer_of(flow.session, flow.qfi).id;
                let fate = Some(fate(bearer, round));
                flow.next().into_iter().for_each(|packet| self.uplink.send(flow, packet, fate));
            }
        }
    }

    /// The UE maps its uplink flows as `ue` does, and sends the SDAP End-Markers for that.
    pub fn remap(&mut self, ue: &Ue, marker: Fate) {
        self.uplink.remap(ue, marker);
    }

    /// The far ends learn the tunnels that a gNB-CU-UP has chosen for the stay `ue`.
    pub fn learn(&mut self, ue: &Ue, tunnels: &Tunnels) {
        self.routes.learn(ue, tunnels);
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

    /// A [fade](Self::fade) in which each flow sends `packets` both ways. Downlink piles up, and
    /// the uplink of these bearers gets gaps. `behind_gap` is told the bearer.
    pub fn fade_under_load(
        &mut self,
        bearers: &[u8],
        packets: u32,
        behind_gap: impl Fn(u8) -> Fate,
    ) {
        self.fade(bearers);
        self.burst_downlink(packets);
        self.burst_uplink(packets, |bearer, round| match round % 4 {
            0 => Fate::Unconfirmed,
            1 if bearers.contains(&bearer) => Fate::Lost,
            _ => behind_gap(bearer),
        });
    }

    /// The UE acknowledges all the downlink that it has, which it otherwise does a few SDUs late.
    pub fn acknowledge(&mut self) {
        self.downlink.acknowledge();
    }

    /// The UE leaves its cell, and keeps its new uplink until it arrives in one.
    pub fn leave(&mut self) {
        self.downlink.fade(&Vec::from_iter(self.uplink.ue.bearers.iter().map(|own| own.id)));
        self.uplink.leave();
    }

    /// The UE reaches a prepared cell, or its old one again.
    pub fn arrive(&mut self, ue: &Ue, node: &Node) -> Result<()> {
        let succession = |new: &Bearer| Some((ue.predecessor(new, &self.uplink.ue)?.id, new.id));
        self.enter(ue, node, &ue.bearers.iter().filter_map(succession).collect())
    }

    /// The UE resumes in a prepared cell, where all its COUNTs start again (TS 38.323 5.1.4).
    pub fn resume(&mut self, ue: &Ue, node: &Node) -> Result<()> {
        self.enter(ue, node, &BTreeMap::new())
    }

    /// `successors` has the new id of each bearer whose COUNTs go on.
    fn enter(&mut self, ue: &Ue, node: &Node, successors: &BTreeMap<u8, u8>) -> Result<()> {
        for next in [&mut self.downlink.next, &mut self.uplink.next] {
            let kept = next.iter().filter_map(|(old, count)| Some((*successors.get(old)?, *count)));
            *next = kept.collect();
        }
        self.downlink.arrive(ue, &mut self.downlink_flows)?;
        self.uplink.arrive(ue, node.host.address(Network::Radio), successors);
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

    /// Whether the last downlink packet of each flow on a UM bearer has arrived.
    pub fn has_delivered_um(&self) -> bool {
        let is_um = |flow: &&Flow| self.uplink.bearer_of(flow.session, flow.qfi).um;
        self.downlink_flows.iter().filter(is_um).all(Flow::is_drained)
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
        self.downlink.report_what_is_due(now);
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
    pub(super) fn transmit(&mut self, ends: &FarEnds) -> Result<()> {
        let mut radio = std::mem::take(&mut self.downlink.outbox);
        let uplink = self.uplink.outbox.drain(..);
        radio.extend(uplink.map(|(node, message)| (node, self.downlink.pass_up(message))));
        self.routes.send(ends, Network::Core, self.gateway.outbox.drain(..))?;
        self.routes.send(ends, Network::Radio, radio)
    }
}
