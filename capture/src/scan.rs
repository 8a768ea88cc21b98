//! Reads a capture for its signalling PDUs and, for the audit, its GTP-U datagrams.

use std::collections::{BTreeSet, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::Read;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use baton_ebpf::wire::gtpu;
use baton_signalling::Protocol;
use etherparse::{IpNumber, UdpHeaderSlice};

use crate::file::{Error, Frame, Reader};
use crate::ip::{Datagram, Defragmenter, UnknownLink, split_link};
use crate::sctp::{Chunk, Flows, Outcome, Packet, Path, Repeats};

/// A point in a capture. Points are ordered by time, and by frame number if their times are equal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct At {
    /// The frame's time stamp, since the Unix epoch.
    pub time: Duration,
    /// The frame's number, from 1 as in Wireshark.
    pub frame: u64,
}

/// An SCTP user message of a capture.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pdu {
    /// The frame that completed it.
    pub at: At,
    /// Its sender; of a multi-homed one, the address first seen.
    pub source: SocketAddr,
    /// Its receiver, likewise.
    pub destination: SocketAddr,
    /// The handover protocol that its PPID or else a port says that it is.
    pub protocol: Option<Protocol>,
    /// Whether they say that it is E1AP, in which case `bytes` may hold keys.
    pub is_e1ap: bool,
    /// Whether its PPID is 0, which leaves the protocol unspecified.
    pub unlabelled: bool,
    /// The message.
    pub bytes: Vec<u8>,
}

/// A UDP payload for the GTP-U port.
pub(crate) struct UserPlane<'a> {
    pub at: At,
    pub destination: IpAddr,
    /// Differs between two links on which the same packet was captured.
    pub link: u64,
    pub bytes: &'a [u8],
}

/// What the scan finds on an SCTP association.
pub(crate) enum Event {
    Pdu(Pdu),
    /// The association was set up, so the capture has all of it.
    Opened(Path),
    /// TSNs were skipped: the capture lacks chunks that were sent on this path before this point.
    Gap(Path, At),
}

/// The SCTP messages of a pcap or pcapng capture, gzipped or not, in the order in which they
/// become complete. Checksums are not looked at, since offload spoils them in most captures.
pub struct Capture<'r> {
    /// `None` once the file has ended.
    reader: Option<Reader<'r>>,
    scanner: Scanner,
    damage: Option<String>,
}

impl<'r> Capture<'r> {
    /// Reads the file header.
    pub fn open(input: impl Read + 'r) -> Result<Self, Error> {
        Ok(Self { reader: Some(Reader::open(input)?), scanner: Scanner::default(), damage: None })
    }

    /// The number of frames read so far.
    pub fn frames(&self) -> u64 {
        self.scanner.frames
    }

    /// What could not be read, in sentences for the user. Complete once the capture has ended.
    pub fn warnings(&self) -> Vec<String> {
        let Scanner { unknown_links, truncated, flows, .. } = &self.scanner;
        let mut warnings = Vec::from_iter(self.damage.clone());
        warnings.extend(unknown_links.iter().map(|link| {
            format!("frames of link type {link} were skipped: use Ethernet, Linux cooked or raw IP")
        }));
        warnings.extend(truncated.map(|frame| {
            format!("SCTP packets are truncated, first in frame {frame}: raise the snap length")
        }));
        if flows.has_fragments() {
            warnings.push("an SCTP message was skipped: the capture lacks a part of it".into());
        }
        warnings
    }

    /// The earliest and the latest time stamp so far.
    pub(crate) fn span(&self) -> (Duration, Duration) {
        self.scanner.span.unwrap_or_default()
    }

    /// Reads on to the next event, and calls `user_plane` with each GTP-U datagram before it.
    pub(crate) fn next_event(
        &mut self,
        user_plane: &mut impl FnMut(UserPlane<'_>),
    ) -> Option<Event> {
        while self.scanner.events.is_empty() {
            match self.reader.as_mut()?.next(|frame| self.scanner.scan(&frame, user_plane)) {
                Ok(Some(())) => {}
                Ok(None) => self.reader = None,
                Err(how) => {
                    self.damage =
                        Some(format!("the capture is {how} after frame {}", self.frames()));
                    self.reader = None;
                }
            }
        }
        self.scanner.events.pop_front()
    }
}

impl Iterator for Capture<'_> {
    type Item = Pdu;

    fn next(&mut self) -> Option<Pdu> {
        loop {
            if let Event::Pdu(pdu) = self.next_event(&mut |_| {})? {
                return Some(pdu);
            }
        }
    }
}

#[derive(Default)]
struct Scanner {
    fragments: Defragmenter,
    flows: Flows,
    events: VecDeque<Event>,
    frames: u64,
    span: Option<(Duration, Duration)>,
    unknown_links: BTreeSet<i32>,
    /// The first frame with a truncated SCTP packet.
    truncated: Option<u64>,
}

impl Scanner {
    fn scan(&mut self, frame: &Frame<'_>, user_plane: &mut impl FnMut(UserPlane<'_>)) {
        let at = At { time: frame.time, frame: frame.number };
        let (first, last) = self.span.unwrap_or((at.time, at.time));
        self.span = Some((first.min(at.time), last.max(at.time)));
        self.frames = at.frame;

        let Some((link, datagram)) = self.datagram(frame) else { return };
        if datagram.protocol == IpNumber::SCTP {
            self.truncated = self.truncated.or(datagram.truncated.then_some(at.frame));
            if let Some(packet) = Packet::parse(&datagram) {
                self.follow(packet, at);
            }
        } else if let Ok(udp) = UdpHeaderSlice::from_slice(&datagram.payload)
            && udp.destination_port() == gtpu::PORT
        {
            let destination = datagram.destination;
            let bytes = &datagram.payload[udp.slice().len()..];
            user_plane(UserPlane { at, destination, link, bytes });
        }
    }

    /// A hash that identifies the link of the frame, and the datagram that the frame completes.
    fn datagram<'a>(&mut self, frame: &Frame<'a>) -> Option<(u64, Datagram<'a>)> {
        let split = split_link(frame.link_type, frame.bytes).unwrap_or_else(|UnknownLink| {
            self.unknown_links.insert(frame.link_type);
            None
        });
        let (link_headers, packet) = split?;
        let datagram = Datagram::parse(packet)?;
        let mut hasher = DefaultHasher::new();
        (frame.interface, link_headers, datagram.hop_limit).hash(&mut hasher);
        let link = hasher.finish();
        Some((link, self.fragments.push(datagram, link, frame.time)?))
    }

    fn follow(&mut self, packet: Packet<'_>, at: At) {
        let Packet { path, tag, .. } = packet;
        for chunk in packet.chunks() {
            match chunk {
                Chunk::InitAck(server) => {
                    self.flows.open(path, tag, None);
                    self.flows.open(path.reversed(), server.tag, None);
                    self.events.push_back(Event::Opened(path));
                }
                Chunk::Data(data) => {
                    let known = self.flows.find(path, tag);
                    let id = known.unwrap_or_else(|| self.flows.open(path, tag, None));
                    let outcome = self.flows.push(id, &data, Repeats::SameContent);
                    let Outcome::Complete(message) = outcome else { continue };
                    if self.flows.lacks_before(id, message.first_tsn) {
                        self.flows.give_up_before(id, message.first_tsn);
                        self.events.push_back(Event::Gap(id.path, at));
                    }
                    self.events.push_back(Event::Pdu(Pdu {
                        at,
                        source: id.path.from,
                        destination: id.path.to,
                        protocol: path.protocol(message.ppid),
                        is_e1ap: path.is_e1ap(message.ppid),
                        unlabelled: message.ppid == 0,
                        bytes: message.bytes,
                    }));
                }
                _ => {}
            }
        }
    }
}
