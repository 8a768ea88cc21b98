//! The core's side of one UE: an SGW or a UPF.

use std::net::IpAddr;

use anyhow::{Result, ensure};

use super::flow::Flow;
use super::load::Outbox;
use crate::wire::Gtpu;
use crate::{Leg, Ue};

/// Sends a UE's downlink to one node, and takes its uplink from any.
#[derive(Debug)]
pub(super) struct Gateway {
    node: IpAddr,
    ue: Ue,
    /// The stay before, whose uplink tunnels stay open until the next path switch.
    before: Ue,
    /// The End Markers of the paths that it has left.
    markers: Outbox,
    pub(super) outbox: Outbox,
}

impl Gateway {
    pub(super) fn new(ue: &Ue, node: IpAddr) -> Self {
        Self {
            node,
            ue: ue.clone(),
            before: ue.clone(),
            markers: Outbox::new(),
            outbox: Outbox::new(),
        }
    }

    pub(super) fn send(&mut self, flow: &Flow, packet: Vec<u8>) {
        let message = Gtpu::data(self.ue.teid(Leg::CoreDown, flow.session), packet);
        self.outbox.push((self.node, message.with_dl_qfi(flow.qfi)));
    }

    pub(super) fn switch_path(&mut self, ue: &Ue, node: IpAddr) {
        for session in self.ue.sessions() {
            self.markers.push((self.node, Gtpu::end_marker(self.ue.teid(Leg::CoreDown, session))));
        }
        (self.before, self.node) = (std::mem::replace(&mut self.ue, ue.clone()), node);
    }

    /// Ends each session on the old paths with an End Marker (TS 38.300 9.2.3.2.3).
    pub(super) fn end_old_paths(&mut self) {
        self.outbox.append(&mut self.markers);
    }

    pub(super) fn receive(&self, message: &Gtpu, uplink: &mut [Flow]) -> Result<()> {
        if message.kind != Gtpu::G_PDU {
            return Ok(());
        }
        let packet = &message.payload[..];
        let (flow, number) = Flow::of(uplink, packet)?;
        let expected = [&self.ue, &self.before]
            .map(|ue| Gtpu::data(ue.teid(Leg::CoreUp, flow.session), packet).with_ul_qfi(flow.qfi));
        ensure!(expected.contains(message), "a wrong uplink header: {message:?}");
        flow.record(number, packet)
    }
}
