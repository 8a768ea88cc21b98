//! Turns the SCTP packets and the bare PDUs of a capture into events, with each message once.

mod copies;
mod recent;

use std::collections::{HashSet, VecDeque};
use std::net::SocketAddr;

use baton_signalling::Protocol;

use self::copies::{Digest, MAX_SKEW, Original, Tallies};
use self::recent::Recent;
use crate::contents::{Found, Obstacle};
use crate::events::{Event, Pdu, Seen};
use crate::layers::{Label, Trail};
use crate::sctp::{Chunk, Data, FlowId, Flows, Init, Outcome, Packet, Path, Repeats};

/// Pairs of addresses that are reported as aliases.
const MAX_ALIASES: usize = 1 << 14;

#[derive(Default)]
pub(crate) struct Messages {
    pub events: VecDeque<Event>,
    flows: Flows,
    chunks: Recent<Digest, Original>,
    /// For a path and tag on which copies came, the flow of their originals.
    translated: Recent<FlowId, FlowId>,
    tallies: Tallies,
    aliases: HashSet<(SocketAddr, SocketAddr)>,
}

impl Messages {
    /// Follows an SCTP packet as far as it can be read.
    pub(crate) fn add_packet(&mut self, bytes: &[u8], trail: &Trail, seen: Seen) -> Found {
        let mut found = match trail.missing {
            0 if Packet::is_whole(bytes) => Ok("SCTP"),
            0 => Err(Obstacle::Damaged),
            _ => Err(Obstacle::TruncatedSctp),
        };
        let Path { from, to } = trail.path();
        let Some(packet) = Packet::parse(from.ip(), to.ip(), bytes) else { return found };
        for chunk in packet.chunks() {
            match chunk {
                Chunk::InitAck(server) => self.open(packet, server, seen),
                Chunk::Data(data) if is_dtls(&data) => found = Err(Obstacle::Ciphered("DTLS")),
                Chunk::Data(data) => self.add_data(packet, &data, seen),
                Chunk::Interleaved => found = Err(Obstacle::Unsupported("SCTP I-DATA")),
                _ => {}
            }
        }
        found
    }

    /// Takes a PDU that was saved without SCTP.
    pub(crate) fn add_bare(
        &mut self,
        pdu: &[u8],
        label: Label,
        trail: &Trail,
        seen: Seen,
    ) -> Found {
        let ppid = if let Label::Ppid(ppid) = label { ppid } else { 0 };
        let mut pdu = new_pdu(trail.path(), ppid, pdu.to_vec(), seen);
        if !pdu.has_addresses() {
            pdu.source.set_port(0);
            pdu.destination.set_port(0);
        }
        let found = match pdu.protocol {
            Some(Protocol::X2ap) => Ok("X2AP"),
            Some(Protocol::S1ap) => Ok("S1AP"),
            Some(Protocol::Xnap) => Ok("XnAP"),
            Some(Protocol::Ngap) => Ok("NGAP"),
            None if pdu.is_e1ap => Ok("E1AP"),
            None if label == Label::Doubtful => Err(Obstacle::UnknownProtocol),
            None => Ok("other signalling"),
        };
        if pdu.has_addresses() || !self.tallies.has_just_had(&pdu.bytes, seen) {
            self.announce(pdu, true);
        }
        found
    }

    /// Whether a message has been begun and not finished.
    pub(crate) fn has_fragments(&self) -> bool {
        self.flows.has_fragments()
    }

    /// Starts both flows of an association, unless this INIT ACK is a copy.
    fn open(&mut self, Packet { path, tag, .. }: Packet<'_>, server: Init, seen: Seen) {
        let digest = Digest::of_chunk(path, tag, (server.tag, server.tsn));
        if let Some(original) = self.chunks.get(&digest)
            && original.seen.at.time.abs_diff(seen.at.time) <= MAX_SKEW
        {
            let first = original.path;
            self.translate(path, FlowId { path: first, tag });
            self.translate(path.reversed(), FlowId { path: first.reversed(), tag: server.tag });
            return self.note_aliases(first, path);
        }
        let flow = self.flows.open(path, tag, None);
        self.flows.open(path.reversed(), server.tag, None);
        self.chunks.insert(digest, Original::new(flow, path, seen, None), 0);
        self.events.push_back(Event::Opened(path));
    }

    fn add_data(&mut self, Packet { path, tag, .. }: Packet<'_>, data: &Data<'_>, seen: Seen) {
        let digest = Digest::of_chunk(path, tag, (data.tsn, data.bytes));
        if let Some(&mut Original { flow, path: first, .. }) = self.chunks.get(&digest)
            && first != path.reversed()
        {
            self.translate(path, flow);
            self.note_aliases(first, path);
        }
        let flow = self.flow(path, tag);
        let message = match self.flows.push(flow, data, Repeats::SameContent) {
            Outcome::Repeated => return self.note_repeat(digest, seen),
            Outcome::Incomplete => None,
            Outcome::Complete(message) => {
                if self.flows.lacks_before(flow, message.first_tsn) {
                    self.flows.give_up_before(flow, message.first_tsn);
                    self.events.push_back(Event::Gap(flow.path, seen.at));
                }
                let pdu = new_pdu(path, message.ppid, message.bytes.clone(), seen);
                let (Path { from, to }, chunk) = (flow.path, Some((tag, data.tsn)));
                self.announce(Pdu { source: from, destination: to, chunk, ..pdu }, false);
                Some(message.bytes)
            }
        };
        let heap = message.as_ref().map_or(0, Vec::len);
        self.chunks.insert(digest, Original::new(flow, path, seen, message), heap);
    }

    fn flow(&mut self, path: Path, tag: u32) -> FlowId {
        let translated = self.translated.get(&FlowId { path, tag }).copied();
        let known = translated.filter(|&flow| self.flows.has(flow));
        let known = known.or_else(|| self.flows.find(path, tag));
        known.unwrap_or_else(|| self.flows.open(path, tag, None))
    }

    /// Makes the packets on `path` that have the tag of `flow` count as its own.
    fn translate(&mut self, path: Path, flow: FlowId) {
        let copy = FlowId { path, ..flow };
        if copy != flow && self.translated.get(&copy).copied() != Some(flow) {
            self.translated.insert(copy, flow, 0);
        }
    }

    fn note_aliases(&mut self, first: Path, copy: Path) {
        for (first, copy) in [(first.from, copy.from), (first.to, copy.to)] {
            if first.ip() != copy.ip()
                && !(first.ip().is_unspecified() || copy.ip().is_unspecified())
                && self.aliases.len() < MAX_ALIASES
                && self.aliases.insert((first.min(copy), first.max(copy)))
            {
                self.events.push_back(Event::Alias(first, copy));
            }
        }
    }

    fn note_repeat(&mut self, chunk: Digest, seen: Seen) {
        let Seen { at, interface, .. } = seen;
        if let Some(original) = self.chunks.get(&chunk)
            && original.is_new_copy(seen)
            && let Some(bytes) = original.message.clone()
        {
            self.events.push_back(Event::SeenAgain { at, interface, bytes });
        }
    }

    fn announce(&mut self, pdu: Pdu, is_bare: bool) {
        let Pdu { at, interface, .. } = pdu;
        self.events.push_back(
            if self.tallies.is_copy(&pdu.bytes, Seen { at, interface, datagram: (0, 0) }, is_bare) {
                Event::SeenAgain { at, interface, bytes: pdu.bytes }
            } else {
                Event::Pdu(pdu)
            },
        );
    }
}

fn new_pdu(path: Path, ppid: u32, bytes: Vec<u8>, Seen { at, interface, .. }: Seen) -> Pdu {
    Pdu {
        at,
        interface,
        source: path.from,
        destination: path.to,
        protocol: path.protocol(ppid),
        is_e1ap: path.is_e1ap(ppid),
        unlabelled: ppid == 0,
        chunk: None,
        bytes,
    }
}

/// By the PPIDs of NGAP, XnAP, F1AP and E1AP over DTLS, or by a record's header (RFC 6083).
fn is_dtls(data: &Data<'_>) -> bool {
    (66..=69).contains(&data.ppid)
        || data.begins && matches!(data.bytes, [20..=23, 0xfe, 0xfd | 0xff, ..])
}
