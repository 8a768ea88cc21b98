//! What the reading of a capture finds, and where.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use baton_signalling::Protocol;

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
    /// The pcapng interface of that frame, counted through all sections, or 0 in pcap. A capture
    /// that was appended to another counts as having interfaces of its own.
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
    /// Whether this is not the datagram, but ICMP's news that it was not delivered.
    pub is_undelivered: bool,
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

/// When and where a frame was captured.
#[derive(Clone, Copy)]
pub(crate) struct Seen {
    pub at: At,
    pub interface: u32,
    /// The identification and the length of the IP payload, which a retransmission seldom shares.
    pub datagram: (u16, usize),
}
