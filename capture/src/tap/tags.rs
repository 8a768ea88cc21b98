//! Learns which verification tag each association has (RFC 9260 8.5).
//!
//! An attacker who cannot see the host's packets must not be able to plant a tag. So one is trusted
//! only if it comes from a completed handshake, or if the host has answered a packet that had it.

use std::collections::VecDeque;

use super::output::{Counters, Direction};
use crate::sctp::{Chunk, FlowId, Flows, Init, Packet, Path};

/// Handshakes in progress, and packets set aside, that are remembered.
const MAX_PENDING: usize = 128;
/// How far a SACK may be ahead of a DATA chunk and still be taken for its answer.
const SACK_REACH: u32 = 64;

struct Handshake {
    /// From the client to the server.
    path: Path,
    client: Init,
    server: Option<Init>,
}

impl Handshake {
    /// Both directions: the path, the tag on it and its first TSN.
    fn flows(&self) -> Option<[(Path, u32, u32); 2]> {
        let (client, server) = (self.client, self.server?);
        Some([(self.path, server.tag, client.tsn), (self.path.reversed(), client.tag, server.tsn)])
    }
}

/// A received packet whose tag is not trusted yet, kept until the host answers it.
pub(super) struct SetAside {
    path: Path,
    tag: u32,
    bytes: Vec<u8>,
}

impl SetAside {
    pub(super) fn packet(&self) -> Packet<'_> {
        Packet { path: self.path, tag: self.tag, bytes: &self.bytes }
    }

    fn is_answered_by(&self, answer: Packet<'_>) -> bool {
        let answers = |sent: &Chunk<'_>, answer: Chunk<'_>| match (sent, answer) {
            (Chunk::Data(data), Chunk::Sack(tsn)) => tsn.wrapping_sub(data.tsn) < SACK_REACH,
            (Chunk::Heartbeat(sent), Chunk::HeartbeatAck(echoed)) => *sent == echoed,
            _ => false,
        };
        self.path == answer.path.reversed()
            && self.packet().chunks().any(|sent| answer.chunks().any(|a| answers(&sent, a)))
    }
}

#[derive(Default)]
pub(super) struct Tags {
    handshakes: VecDeque<Handshake>,
    set_aside: VecDeque<SetAside>,
}

impl Tags {
    /// The flow of a packet whose tag is valid and that is no part of a handshake.
    pub(super) fn admit(
        &mut self,
        packet: Packet<'_>,
        direction: Direction,
        flows: &mut Flows,
        counters: &mut Counters,
    ) -> Option<FlowId> {
        let Packet { path, tag, .. } = packet;
        match packet.chunks().next() {
            None => counters.malformed += 1,
            Some(Chunk::Init(client)) if tag == 0 => {
                self.handshakes.retain(|known| (known.path, known.client) != (path, client));
                self.handshakes.truncate(MAX_PENDING - 1);
                self.handshakes.push_front(Handshake { path, client, server: None });
            }
            Some(Chunk::InitAck(server)) => {
                let mut handshakes = self.handshakes.iter_mut();
                match handshakes.find(|h| h.path == path.reversed() && h.client.tag == tag) {
                    Some(handshake) => handshake.server = Some(server),
                    None => counters.bad_tag += 1,
                }
            }
            // The host answers a stray packet with one of these, under the stray's own tag.
            Some(Chunk::Close) => {
                let flow = flows.find(path, tag);
                counters.bad_tag += u64::from(flow.is_none() && direction == Direction::Received);
                return flow;
            }
            Some(_) => {
                self.complete_handshake(path, tag, flows);
                let known = flows.find(path, tag);
                return known.or_else(|| self.join_midway(packet, direction, flows, counters));
            }
        }
        None
    }

    /// If the host's `answer` acknowledges a packet that was set aside, trusts its tag and returns
    /// all packets with that tag. If two tags fit, one is forged, and neither is trusted.
    pub(super) fn confirmed_by(&mut self, answer: Packet<'_>, flows: &mut Flows) -> Vec<SetAside> {
        let path = answer.path.reversed();
        let answered = self.set_aside.iter().filter(|earlier| earlier.is_answered_by(answer));
        let mut tags: Vec<_> = answered.map(|earlier| earlier.tag).collect();
        tags.dedup();
        if tags.is_empty() {
            return Vec::new();
        }
        let mut earlier = self.take_set_aside(path);
        let [tag] = tags[..] else { return Vec::new() };
        flows.open(path, tag, None);
        earlier.retain(|packet| packet.tag == tag);
        earlier
    }

    /// The first packet under the tags of a handshake shows that both ends hold them.
    fn complete_handshake(&mut self, path: Path, tag: u32, flows: &mut Flows) {
        let found = self.handshakes.iter().enumerate().find_map(|(index, handshake)| {
            let both = handshake.flows()?;
            both.iter().any(|flow| (flow.0, flow.1) == (path, tag)).then_some((index, both))
        });
        let Some((index, both)) = found else { return };
        self.handshakes.remove(index);
        self.take_set_aside(both[0].0);
        self.take_set_aside(both[1].0);
        // A repeated handshake must not make old TSNs new again.
        if both.iter().any(|&(path, tag, _)| flows.on_path(path) != Some(FlowId { path, tag })) {
            forget(path, flows);
            for (path, tag, first_tsn) in both {
                flows.open(path, tag, Some(first_tsn));
            }
        }
    }

    /// Handles an unknown tag with no handshake, as on an association that is older than the tap.
    fn join_midway(
        &mut self,
        Packet { path, tag, bytes }: Packet<'_>,
        direction: Direction,
        flows: &mut Flows,
        counters: &mut Counters,
    ) -> Option<FlowId> {
        match (direction, flows.on_path(path)) {
            (Direction::Sent, stale) => {
                // The host's own tag is trusted. A new one means a restart that the tap missed.
                if stale.is_some() {
                    forget(path, flows);
                }
                return Some(flows.open(path, tag, None));
            }
            (Direction::Received, Some(_)) => counters.bad_tag += 1,
            (Direction::Received, None) => {
                counters.unconfirmed += 1;
                if self.set_aside.len() == MAX_PENDING {
                    self.set_aside.pop_front();
                }
                self.set_aside.push_back(SetAside { path, tag, bytes: bytes.to_vec() });
            }
        }
        None
    }

    fn take_set_aside(&mut self, path: Path) -> Vec<SetAside> {
        let (taken, kept): (Vec<_>, _) = self.set_aside.drain(..).partition(|p| p.path == path);
        self.set_aside = kept.into();
        taken
    }
}

/// Ends both directions of the association on `path`.
pub(super) fn forget(path: Path, flows: &mut Flows) {
    for path in [path, path.reversed()] {
        while let Some(id) = flows.on_path(path) {
            flows.close(id);
        }
    }
}
