//! Reads a capture for its signalling PDUs and, for the audit, its user plane.

use std::io::Read;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use baton_signalling::Protocol;

use crate::contents::{Census, Contents};
use crate::file::{Error, Frame, Reader};
use crate::layers::{Layers, Payload};
use crate::messages::{Messages, Seen};
use crate::sctp::Path;

/// A point in a capture. Points are ordered by time, and by frame number if their times are equal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct At {
    /// The frame's time stamp, since the Unix epoch.
    pub time: Duration,
    /// The frame's number, from 1 as in Wireshark.
    pub frame: u64,
}

/// An SCTP user message of a capture, or a signalling PDU that was saved without its headers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pdu {
    /// The frame that completed it.
    pub at: At,
    /// The pcapng interface of that frame, counted through all sections. It is 0 in pcap.
    pub interface: u32,
    /// Its sender; of a multi-homed or translated one, the address first seen. It is `0.0.0.0:0`
    /// if the capture does not say.
    pub source: SocketAddr,
    /// Its receiver, likewise.
    pub destination: SocketAddr,
    /// The handover protocol that its PPID or else a port says that it is.
    pub protocol: Option<Protocol>,
    /// Whether they say that it is E1AP, in which case `bytes` may hold keys.
    pub is_e1ap: bool,
    /// Whether its PPID is 0, which leaves the protocol unspecified.
    pub unlabelled: bool,
    /// The verification tag and the TSN of its last chunk, which all its copies share.
    pub chunk: Option<(u32, u32)>,
    /// The message.
    pub bytes: Vec<u8>,
}

impl Pdu {
    /// Whether the capture tells its sender and its receiver.
    pub fn has_addresses(&self) -> bool {
        !(self.source.ip().is_unspecified() && self.destination.ip().is_unspecified())
    }
}

/// A UDP payload that is no known encapsulation, or a GTP-U PDU that was saved without headers.
pub(crate) struct UserPlane<'a> {
    pub at: At,
    /// The innermost addresses.
    pub source: Option<IpAddr>,
    pub destination: Option<IpAddr>,
    /// The destination port.
    pub port: Option<u16>,
    pub interface: u32,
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
    /// A message was seen with the first address and again with the second, as around a NAT.
    /// Each pair comes once, in one of its two orders.
    Alias(SocketAddr, SocketAddr),
    /// A message that has been given as a [`Pdu`] was captured again. This comes once for
    /// each interface, that of the first copy among them.
    SeenAgain {
        at: At,
        interface: u32,
        bytes: Vec<u8>,
    },
}

/// The messages of a pcap or pcapng capture, compressed or not, each once and in the order in which
/// they become complete. Checksums are not looked at, since offload spoils them in most captures.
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

    /// What the frames read so far hold.
    pub fn contents(&self) -> &Contents {
        &self.scanner.census.contents
    }

    /// What could not be read, in sentences for the user. Complete once the capture has ended.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::from_iter(self.damage.clone());
        warnings.extend(self.scanner.census.warnings());
        if self.scanner.messages.has_fragments() {
            warnings.push("an SCTP message was skipped: the capture lacks a part of it".into());
        }
        warnings
    }

    /// The earliest and the latest time stamp so far.
    pub(crate) fn span(&self) -> (Duration, Duration) {
        self.scanner.span.unwrap_or_default()
    }

    /// The most by which a frame's time stamp was earlier than that of a frame before it.
    pub(crate) fn disorder(&self) -> Duration {
        self.scanner.disorder
    }

    /// Reads on to the next event, and calls `user_plane` with each datagram before it.
    pub(crate) fn next_event(
        &mut self,
        user_plane: &mut impl FnMut(UserPlane<'_>),
    ) -> Option<Event> {
        while self.scanner.messages.events.is_empty() {
            self.read_frame(user_plane)?;
        }
        self.scanner.messages.events.pop_front()
    }

    /// Reads one frame for its user plane alone. Gives `None` once the capture has ended.
    pub(crate) fn next_frame(&mut self, user_plane: &mut impl FnMut(UserPlane<'_>)) -> Option<()> {
        self.scanner.skips_signalling = true;
        self.read_frame(user_plane)
    }

    fn read_frame(&mut self, user_plane: &mut impl FnMut(UserPlane<'_>)) -> Option<()> {
        let read = self.reader.as_mut()?.next(|frame| self.scanner.scan(&frame, user_plane));
        if let Err(how) = read {
            self.damage = Some(format!("the capture is {how} after frame {}", self.frames()));
        }
        read.ok().flatten().or_else(|| {
            self.close();
            None
        })
    }

    fn close(&mut self) {
        self.reader = None;
        if let Some(starts) = self.scanner.layers.finish() {
            self.scanner.census.recount_fragments(starts);
        }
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
    layers: Layers,
    messages: Messages,
    census: Census,
    frames: u64,
    span: Option<(Duration, Duration)>,
    disorder: Duration,
    skips_signalling: bool,
}

impl Scanner {
    fn scan(&mut self, frame: &Frame<'_>, user_plane: &mut impl FnMut(UserPlane<'_>)) {
        let at = frame.at();
        let (first, last) = self.span.unwrap_or((at.time, at.time));
        self.span = Some((first.min(at.time), last.max(at.time)));
        self.disorder = self.disorder.max(last.saturating_sub(at.time));
        self.frames = at.frame;

        let interface = frame.interface;
        let found = self.layers.open(frame, |payload, bytes, trail| {
            let seen = Seen { at, interface, datagram: (trail.identification, bytes.len()) };
            let (source, destination) = trail.addresses.unzip();
            let (link, port) = (trail.link(), trail.ports.map(|(_, to)| to));
            let datagram = UserPlane { at, source, destination, port, interface, link, bytes };
            match payload {
                Payload::Sctp | Payload::Message(_) if self.skips_signalling => Ok("signalling"),
                Payload::Sctp => self.messages.add_packet(bytes, trail, seen),
                Payload::Message(label) => self.messages.add_bare(bytes, label, trail, seen),
                Payload::Udp | Payload::Gtpu => {
                    user_plane(datagram);
                    Ok(if payload == Payload::Udp { "UDP" } else { "GTP-U" })
                }
                Payload::Other(name) => Ok(name),
            }
        });
        self.census.count(found, at.frame);
    }
}

#[cfg(test)]
mod tests;
