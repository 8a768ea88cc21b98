//! The control planes of the nodes and the core: who sends which message to whom, over SCTP.

use std::collections::BTreeMap;
use std::net::IpAddr;

use anyhow::{Context, Result};
use baton_signalling::{Body, Cause, Message, Protocol, UeIds, decode, encode};

use super::handover::{Handover, Stay};
use super::messages;
use crate::Lab;
use crate::net::{Host, Network, Sctp};

/// Every association of a lab, and the procedures of TS 36.423, 36.413, 38.423 and 38.413 on them.
pub(super) struct Signalling<'a> {
    lab: &'a Lab,
    protocol: Protocol,
    /// The protocol between a node and the core.
    core_protocol: Protocol,
    /// By the addresses of their ends, the lower one first.
    associations: BTreeMap<[IpAddr; 2], Sctp>,
}

/// An end of an association.
#[derive(Clone, Copy)]
enum Party<'a> {
    Core,
    Node(&'a Stay<'a>),
}
use Party::{Core, Node};

impl<'a> Signalling<'a> {
    pub(super) fn connect(lab: &'a Lab, protocol: Protocol) -> Result<Self> {
        let core_protocol = if protocol.is_lte() { Protocol::S1ap } else { Protocol::Ngap };
        let mut associations = BTreeMap::new();
        let mut connect = |client: &Host, server: &Host, network, protocol| {
            let ends = [server.address(network), client.address(network)];
            associations.insert(ends, Sctp::connect(client, server, network, protocol)?);
            anyhow::Ok(())
        };
        for (index, node) in lab.nodes.iter().enumerate() {
            connect(&node.host, &lab.core.host, Network::Core, core_protocol)?;
            for earlier in lab.nodes[..index].iter().filter(|_| !protocol.via_core()) {
                connect(&node.host, &earlier.host, Network::Peer, protocol)?;
            }
        }
        Ok(Self { lab, protocol, core_protocol, associations })
    }

    /// Asks the target to admit the UE, and tells the source where to forward.
    pub(super) fn prepare(&mut self, handover: &Handover) -> Result<()> {
        let (source, target) = (Node(&handover.from), Node(&handover.to));
        let (at_source, at_target) = handover.ids();
        let proposal = messages::proposal(self.lab, handover);
        let admission = messages::admission(self.lab, handover);
        let request = Body::Request(proposal.clone());
        if self.protocol.via_core() {
            self.send(source, Core, at_source, Body::Required(proposal))?;
            self.send(Core, target, before_admission(at_target), request)?;
            self.send(target, Core, at_target, Body::Acknowledge(admission.clone()))?;
            self.send(Core, source, at_source, Body::Command(admission))
        } else {
            self.send(source, target, before_admission(at_source), request)?;
            self.send(target, source, at_target, Body::Acknowledge(admission))
        }
    }

    /// Carries the source's own PDU of a status, early or final, and returns it as it arrives.
    pub(super) fn transfer(&mut self, handover: &Handover, pdu: &[u8]) -> Result<Vec<u8>> {
        let (source, target) = (Node(&handover.from), Node(&handover.to));
        if !self.protocol.via_core() {
            self.carry(source, target, pdu)?;
            return Ok(pdu.to_vec());
        }
        self.carry(source, Core, pdu)?;
        let message = decode(self.protocol, pdu)?.context("the source's PDU is no status")?;
        let relayed = encode(&message.relayed(handover.ids().1))?;
        self.carry(Core, target, &relayed)?;
        Ok(relayed)
    }

    /// Tells the source that the UE has reached the target, after early forwarding.
    pub(super) fn succeed(&mut self, handover: &Handover) -> Result<()> {
        let sender = if self.protocol.via_core() { Core } else { Node(&handover.to) };
        self.send(sender, Node(&handover.from), handover.ids().0, Body::Success)
    }

    /// Gives the handover up.
    pub(super) fn cancel(&mut self, handover: &Handover) -> Result<()> {
        let (source, target) = (Node(&handover.from), Node(&handover.to));
        let (at_source, at_target) = handover.ids();
        let cause = Cause::unspecified(self.protocol);
        if !self.protocol.via_core() {
            return self.send(source, target, at_source, Body::Cancel(cause));
        }
        self.send(source, Core, at_source, Body::Cancel(cause))?;
        self.release_by_core(target, at_target, cause)?;
        self.send(Core, source, at_source, Body::CancelAcknowledge)
    }

    /// Asks the core for the UE's downlink. `switch` is the core's doing so.
    pub(super) fn switch_path(
        &mut self,
        to: &Stay,
        switch: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let ids = UeIds::pair(self.core_protocol, to.ue.core_id(), to.ue.node_id());
        if self.protocol.via_core() {
            self.send(Node(to), Core, ids, Body::Notify)?;
            return switch();
        }
        let sessions = messages::sessions(self.lab, to);
        let own_id = UeIds { mme: None, amf: None, ..ids };
        self.send(Node(to), Core, own_id, Body::PathSwitch(sessions.clone()))?;
        switch()?;
        self.send(Core, Node(to), ids, Body::PathSwitchAcknowledge(sessions))
    }

    /// Lets the source forget the UE.
    pub(super) fn release(&mut self, handover: &Handover) -> Result<()> {
        let (source, ids) = (Node(&handover.from), handover.ids().0);
        match self.protocol.via_core() {
            true => self.release_by_core(source, ids, Cause::SUCCESSFUL_HANDOVER),
            false => self.send(Node(&handover.to), source, ids, Body::UeContextRelease(None)),
        }
    }

    fn release_by_core(&mut self, node: Party, ids: UeIds, cause: Cause) -> Result<()> {
        self.send(Core, node, ids, Body::UeContextRelease(Some(cause)))?;
        self.send(node, Core, ids, Body::UeContextReleaseComplete)
    }

    fn send(&mut self, from: Party, to: Party, ids: UeIds, body: Body) -> Result<()> {
        let direct = matches!((from, to), (Node(_), Node(_)));
        let protocol = if direct { self.protocol } else { self.core_protocol };
        self.carry(from, to, &encode(&Message::new(protocol, ids, body)?)?)
    }

    fn carry(&mut self, from: Party, to: Party, pdu: &[u8]) -> Result<()> {
        let direct = matches!((from, to), (Node(_), Node(_)));
        let [from, to] = [from, to].map(|party| match party {
            Core => self.lab.core.address(),
            Node(stay) => {
                stay.node.host.address(if direct { Network::Peer } else { Network::Core })
            }
        });
        let association = self.associations.get_mut(&[from.min(to), from.max(to)]);
        association.with_context(|| format!("{from} has no association with {to}"))?.send(from, pdu)
    }
}

/// The ids of a handover without the one that the target has yet to choose.
pub(super) fn before_admission(ids: UeIds) -> UeIds {
    UeIds { new: None, target: None, enb: None, ran: None, ..ids }
}
