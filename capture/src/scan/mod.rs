//! Reads a capture for its signalling PDUs and, for the audit, its user plane.

use std::io::Read;
use std::time::Duration;

use crate::contents::{Census, Contents};
use crate::events::{Event, Pdu, Seen, UserPlane};
use crate::file::{Error, Frame, Reader};
use crate::layers::{Layers, Payload};
use crate::messages::Messages;

/// Where the time stamps go back by more than this, another capture has been appended.
const STEP_BACK: Duration = Duration::from_millis(50);
const MAX_PARTS: u32 = 15;
/// An appended capture's interfaces are numbered from its own number, shifted by this.
pub(crate) const PART_SHIFT: u32 = 28;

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
    /// The last frame's time stamp, and how often the stamps have started again.
    previous: Duration,
    part: u32,
}

impl Scanner {
    fn scan(&mut self, frame: &Frame<'_>, user_plane: &mut impl FnMut(UserPlane<'_>)) {
        let at = frame.at();
        let (first, last) = self.span.unwrap_or((at.time, at.time));
        self.span = Some((first.min(at.time), last.max(at.time)));
        self.disorder = self.disorder.max(last.saturating_sub(at.time));
        if self.previous.saturating_sub(at.time) > STEP_BACK && self.part < MAX_PARTS {
            self.part += 1;
        }
        (self.frames, self.previous) = (at.frame, at.time);

        let interface = frame.interface | self.part << PART_SHIFT;
        let found = self.layers.open(frame, |payload, bytes, trail| {
            let seen = Seen { at, interface, datagram: (trail.identification, bytes.len()) };
            let (source, destination) = trail.addresses.unzip();
            let (link, port) = (trail.link(), trail.ports.map(|(_, to)| to));
            let is_undelivered = payload == Payload::Undelivered;
            let datagram =
                UserPlane { at, source, destination, port, interface, link, is_undelivered, bytes };
            match payload {
                Payload::Sctp | Payload::Message(_) if self.skips_signalling => Ok("signalling"),
                Payload::Sctp => self.messages.add_packet(bytes, trail, seen),
                Payload::Message(label) => self.messages.add_bare(bytes, label, trail, seen),
                Payload::Udp | Payload::Gtpu => {
                    user_plane(datagram);
                    Ok(if payload == Payload::Udp { "UDP" } else { "GTP-U" })
                }
                Payload::Undelivered => {
                    user_plane(datagram);
                    Ok("ICMP")
                }
                Payload::Other(name) => Ok(name),
            }
        });
        self.census.count(found, at.frame);
    }
}

#[cfg(test)]
mod tests;
