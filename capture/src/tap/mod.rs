//! Follows live SCTP as strictly as its receiver does, with no socket and no clock of its own.

mod output;
mod tags;

use std::collections::HashSet;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use etherparse::IpNumber;
use ipnet::IpNet;

pub use self::output::{Counters, Direction, Tapped};
use self::tags::Tags;
use crate::ip::{Datagram, Defragmenter};
use crate::layers::ip_in_ethernet;
use crate::sctp::{Chunk, FlowId, Flows, Message, Outcome, Packet, Repeats};

/// How long a message waits for an earlier one: enough for a fast retransmission, and well
/// below the time that a target waits for its status transfer.
const REORDER_WAIT: Duration = Duration::from_millis(300);
/// With more messages or octets waiting than this, the oldest message is given out early.
const MAX_WAITING: usize = 256;
const MAX_WAITING_BYTES: usize = 8 << 20;
/// Addresses of the host that are remembered.
const MAX_OWN_ADDRESSES: usize = 1024;

/// Where a frame came from, as the kernel tells it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// This host sent it. The network card may be yet to fill in the checksum.
    Host,
    /// It was received.
    Wire,
    /// It was received over a virtual link, from a sender on this machine that left the
    /// checksum to offload. No frame from a cable is marked so.
    Offloaded,
}

/// A whole message that has not been given out yet.
struct Waiting {
    flow: FlowId,
    direction: Direction,
    message: Message,
    until: Instant,
}

/// Yields the PDUs exchanged with the listed peers: checked, once each, and in TSN order.
#[derive(Default)]
pub struct Tap {
    peers: Vec<IpNet>,
    own_addresses: HashSet<IpAddr>,
    started: Option<Instant>,
    fragments: Defragmenter,
    tags: Tags,
    flows: Flows,
    /// Oldest first.
    waiting: Vec<Waiting>,
    counters: Counters,
}

impl Tap {
    /// A tap for the peers within these prefixes. With none it accepts nothing.
    pub fn new(peers: Vec<IpNet>) -> Self {
        Self { peers, ..Self::default() }
    }

    /// Takes an Ethernet frame, and gives the PDUs that are now due.
    pub fn feed(&mut self, frame: &[u8], origin: Origin, now: Instant) -> Vec<Tapped> {
        self.counters.frames += 1;
        if let Some(datagram) = self.datagram(frame, origin, now) {
            match Packet::parse(datagram.source, datagram.destination, &datagram.payload) {
                None => self.counters.malformed += 1,
                Some(packet) if origin == Origin::Wire && !packet.checksum_is_valid() => {
                    self.counters.bad_checksum += 1;
                }
                Some(packet) if origin == Origin::Host => self.follow(packet, Direction::Sent, now),
                Some(packet) => self.follow(packet, Direction::Received, now),
            }
        }
        self.poll(now)
    }

    /// When to call [`Tap::poll`] if no frame comes first.
    pub fn deadline(&self) -> Option<Instant> {
        self.waiting.first().map(|oldest| oldest.until)
    }

    /// Gives the PDUs that have waited long enough for an earlier one.
    pub fn poll(&mut self, now: Instant) -> Vec<Tapped> {
        let mut due = self.take_in_order();
        while let Some(oldest) = self.waiting.first()
            && (oldest.until <= now || self.is_full())
        {
            self.counters.gaps += 1;
            self.flows.give_up_before(oldest.flow, oldest.message.first_tsn);
            due.extend(self.take_in_order());
        }
        due
    }

    /// What the tap has seen and refused.
    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// The SCTP datagram that the frame completes, if it is from or to a listed peer.
    fn datagram<'a>(
        &mut self,
        frame: &'a [u8],
        origin: Origin,
        now: Instant,
    ) -> Option<Datagram<'a>> {
        let datagram = ip_in_ethernet(frame).and_then(Datagram::parse);
        let Some(datagram) = datagram.filter(|d| d.protocol == IpNumber::SCTP && d.missing == 0)
        else {
            self.counters.malformed += 1;
            return None;
        };
        let peer = if origin == Origin::Host { datagram.destination } else { datagram.source };
        // A prefix may well cover the host too, and nobody else may speak for the host.
        let forged = origin != Origin::Host && self.own_addresses.contains(&peer);
        if forged || !self.peers.iter().any(|prefix| prefix.contains(&peer)) {
            self.counters.unlisted_peer += 1;
            return None;
        }
        if origin == Origin::Host && self.own_addresses.len() < MAX_OWN_ADDRESSES {
            self.own_addresses.insert(datagram.source);
        }
        let uptime = now.saturating_duration_since(*self.started.get_or_insert(now));
        self.fragments.push(datagram, origin as u64, uptime)
    }

    fn follow(&mut self, packet: Packet<'_>, direction: Direction, now: Instant) {
        let Some(flow) = self.tags.admit(packet, direction, &mut self.flows, &mut self.counters)
        else {
            return;
        };
        if direction == Direction::Sent {
            for earlier in self.tags.confirmed_by(packet, &mut self.flows) {
                self.follow(earlier.packet(), Direction::Received, now);
            }
        }
        for chunk in packet.chunks() {
            match chunk {
                Chunk::Data(data) => match self.flows.push(flow, &data, Repeats::SameTsn) {
                    Outcome::Repeated => self.counters.retransmitted += 1,
                    Outcome::Incomplete => {}
                    Outcome::Complete(message) => {
                        let until = now + REORDER_WAIT;
                        self.waiting.push(Waiting { flow, direction, message, until });
                    }
                },
                Chunk::Close => return tags::forget(flow.path, &mut self.flows),
                _ => {}
            }
        }
    }

    fn is_full(&self) -> bool {
        let bytes: usize = self.waiting.iter().map(|waiting| waiting.message.bytes.len()).sum();
        self.waiting.len() > MAX_WAITING || bytes > MAX_WAITING_BYTES
    }

    /// Takes out the messages that have nothing missing before them.
    fn take_in_order(&mut self) -> Vec<Tapped> {
        let is_due = |w: &mut Waiting| !self.flows.lacks_before(w.flow, w.message.first_tsn);
        let mut due: Vec<_> = self.waiting.extract_if(.., is_due).collect();
        // What the host sends can only be an answer to what it has received.
        due.sort_by_key(|w| (w.direction == Direction::Sent, w.flow, w.message.first_tsn));
        due.into_iter().filter_map(|waiting| self.give_out(waiting)).collect()
    }

    fn give_out(&mut self, Waiting { flow, direction, message, .. }: Waiting) -> Option<Tapped> {
        let Some(protocol) = flow.path.protocol(message.ppid) else {
            self.counters.other_protocol += 1;
            return None;
        };
        self.counters.pdus += 1;
        let peer = if direction == Direction::Sent { flow.path.to } else { flow.path.from };
        Some(Tapped { peer: peer.ip(), direction, protocol, pdu: message.bytes })
    }
}
