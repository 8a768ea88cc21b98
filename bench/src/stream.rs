//! The packets of one bearer on one of Baton's paths: how each comes, and how it must leave.

use anyhow::Result;
use baton_lab::net::Host;
use baton_lab::wire::{Gtpu, UserPacket};
use baton_lab::{Bearer, Endpoint, Lab, Leg, Ue};
use serde_json::json;

use crate::api;
use crate::baselines::Baselines;
use crate::frames::Hop;
use crate::program::Case;

/// A path through the XDP program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Way {
    /// From the core to the radio side, numbered.
    Downlink,
    /// From the radio side to the core, in order.
    Uplink,
    /// At a frozen source, from the core into the forwarding tunnel.
    Forward,
    /// At a target, from the forwarding tunnel to the radio side, keeping its SN.
    Forwarded,
    /// From one forwarding tunnel into the next.
    Relay,
}

impl Way {
    /// The counter of the packets that go this way and stay in the kernel.
    pub(crate) fn counter(self) -> &'static str {
        match self {
            Self::Downlink | Self::Forwarded => "kernel/downlink/packets",
            Self::Uplink => "kernel/uplink/packets",
            Self::Forward => "kernel/forward/packets",
            Self::Relay => "kernel/relay/packets",
        }
    }

    /// The stand-ins that it comes from and goes to.
    fn ends(self, lab: &Lab) -> [&Endpoint; 2] {
        match self {
            Self::Downlink => [&lab.core, &lab.radio],
            Self::Uplink => [&lab.radio, &lab.core],
            Self::Forward => [&lab.core, &lab.peer],
            Self::Forwarded => [&lab.peer, &lab.radio],
            Self::Relay => [&lab.peer, &lab.peer],
        }
    }

    /// Brings the first node into the state in which a UE's packets go this way.
    pub(crate) fn prepare(self, lab: &Lab, ue: &Ue) -> Result<()> {
        let (node, tunnels, peer) = (lab.node(), ue.bearer_tunnels(), lab.peer.address());
        match self {
            Self::Downlink | Self::Uplink => node.apply(&ue.document(lab)),
            Self::Forward => {
                node.apply(&api::without_hand_back(ue.as_source(lab, peer, &tunnels)))?;
                node.handover(ue, "freeze")
            }
            Self::Forwarded => {
                node.apply(&ue.as_target(lab, &tunnels))?;
                // Beyond the SNs of a row, and within half their range of 0.
                node.signal(ue.protocol, &api::status_pdu(ue, 120_000)?)
            }
            Self::Relay => {
                let [from, to] =
                    [ue, &ue.next()].map(|ue| ue.teid(Leg::ForwardDown, ue.bearers[0].id));
                let tunnel = json!({ "local_teid": from, "peer": peer, "peer_teid": to });
                node.call("POST", "/v1/relays", &json!({ "relay": ue.name(), "tunnels": [tunnel] }))
            }
        }
        .map(drop)
    }
}

/// The packets of a bearer's first flow, from COUNT 0 on.
#[derive(Clone, Debug)]
pub(crate) struct Stream {
    way: Way,
    bearer: Bearer,
    /// The TEID that a packet comes with, and the one that it leaves with.
    pub(crate) teids: [u32; 2],
    pub(crate) inward: Hop,
    pub(crate) outward: Hop,
    /// The user's packet, which is always the same.
    packet: Vec<u8>,
    /// The COUNT of the next packet.
    pub(crate) count: u32,
}

impl Stream {
    /// The stream of a bearer through `node`, which comes in frames of `size` bytes.
    pub(crate) fn new(
        lab: &Lab,
        node: &Host,
        way: Way,
        (ue, bearer): (&Ue, &Bearer),
        size: usize,
    ) -> Self {
        let [from, to] = way.ends(lab);
        let Bearer { id, session, .. } = *bearer;
        let teids = match way {
            Way::Downlink => [ue.teid(Leg::CoreDown, session), ue.teid(Leg::RadioDown, id)],
            Way::Uplink => [ue.teid(Leg::RadioUp, id), ue.teid(Leg::CoreUp, session)],
            Way::Forward => [ue.teid(Leg::CoreDown, session), ue.next().teid(Leg::ForwardDown, id)],
            Way::Forwarded => [ue.teid(Leg::ForwardDown, id), ue.teid(Leg::RadioDown, id)],
            Way::Relay => [ue.teid(Leg::ForwardDown, id), ue.next().teid(Leg::ForwardDown, id)],
        };
        let (inward, outward) = (Hop::inward(from, node), Hop::outward(node, to));
        let mut stream = Self {
            way,
            bearer: bearer.clone(),
            teids,
            inward,
            outward,
            packet: Vec::new(),
            count: 0,
        };
        let length = size - stream.arriving().len();
        stream.packet = UserPacket { length, ..UserPacket::new(0, 0) }.into();
        stream
    }

    /// The stream of a UE's first bearer through the first node.
    pub(crate) fn of(lab: &Lab, way: Way, ue: &Ue, size: usize) -> Self {
        Self::new(lab, &lab.node().host, way, (ue, &ue.bearers[0]), size)
    }

    /// The next packet as it comes, and as it leaves Baton.
    pub(crate) fn messages(&self) -> [Gtpu; 2] {
        let Self { bearer, packet, teids: [from, to], .. } = self;
        let qfi = bearer.qfis.first().copied();
        let bare = |teid: &u32| Gtpu::data(*teid, packet.clone());
        let down = |teid: &u32| Gtpu::data(*teid, bearer.downlink_sdu(qfi, packet.clone()));
        let up = |teid: &u32| Gtpu::data(*teid, bearer.uplink_sdu(qfi, packet.clone()));
        let numbered = |message: Gtpu| message.with_sn(self.count, bearer.sn_bits);
        match self.way {
            Way::Downlink => [bare(from).with_dl_qfi(qfi), numbered(down(to))],
            Way::Uplink => [numbered(up(from)), bare(to).with_ul_qfi(qfi)],
            Way::Forward => [bare(from).with_dl_qfi(qfi), down(to)],
            Way::Forwarded | Way::Relay => [numbered(down(from)), numbered(down(to))],
        }
    }

    /// The frame in which the next packet comes.
    pub(crate) fn arriving(&self) -> Vec<u8> {
        self.inward.frame(&self.messages()[0])
    }

    /// Takes the next packet: its frame as it comes, and as it leaves Baton.
    pub(crate) fn next_frames(&mut self) -> [Vec<u8>; 2] {
        let [coming, leaving] = self.messages();
        self.count += 1;
        [self.inward.frame(&coming), self.outward.frame(&leaving)]
    }

    /// Takes the next packet, for a test run of Baton.
    pub(crate) fn next_case(&mut self) -> Case {
        let [coming, leaving] = self.next_frames();
        Case::redirected(coming, leaving)
    }

    /// Gives the bare relay this stream's tunnel.
    pub(crate) fn add_to(&self, baselines: &mut Baselines) -> Result<()> {
        baselines.add_tunnel(self.teids[0], &self.outward, self.teids[1])
    }

    /// The same packet for the bare relay, which changes only the addresses and the TEID.
    pub(crate) fn bare_case(&self) -> Case {
        let [coming, _] = self.messages();
        let frame = self.inward.frame(&coming);
        Case::redirected(frame, self.outward.frame(&Gtpu { teid: self.teids[1], ..coming }))
    }
}
