//! What the reader of any layer's header is given, and what it gives back.

use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use etherparse::IpNumber;
use rustc_hash::FxHasher;

use crate::contents::Obstacle;
use crate::sctp::Path;

/// What lies under all layers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Payload {
    Sctp,
    /// The payload of a UDP datagram.
    Udp,
    /// A GTP-U PDU without UDP.
    Gtpu,
    /// The start of a UDP payload, which ICMP quotes as having had no way to its destination.
    Undelivered,
    /// A signalling PDU without SCTP.
    Message(Label),
    /// Something that holds neither signalling nor GTP-U, by its name.
    Other(&'static str),
}

/// What is known of the protocol of a PDU without SCTP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Label {
    /// The payload protocol identifier that it would have. With 0, the ports may still tell.
    Ppid(u32),
    /// It looks like a handover message, but of which protocol is in doubt.
    Doubtful,
}

/// A header that is yet to be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Layer {
    /// The header of a link type, by its number in pcap.
    Link(i32),
    /// What an EtherType announces.
    EtherType(u16),
    Ethernet,
    Ppp,
    Mpls,
    Ip,
    /// What an IP protocol number announces.
    Protocol(IpNumber),
    /// A UDP payload, whose ports are in the trail.
    UdpPayload,
    End(Payload),
}

impl Layer {
    pub(super) const OTHER: Self = Self::other("other");

    pub(super) const fn other(name: &'static str) -> Self {
        Self::End(Payload::Other(name))
    }

    pub(super) const fn message(ppid: u32) -> Self {
        Self::End(Payload::Message(Label::Ppid(ppid)))
    }
}

/// The layer that follows a header, and its octets.
pub(super) type Next<'a> = Result<(Layer, &'a [u8]), Obstacle>;

/// What the headers so far have told.
#[derive(Clone, Default)]
pub(crate) struct Trail {
    /// The innermost source and destination.
    pub addresses: Option<(IpAddr, IpAddr)>,
    /// The source and destination ports that go with them.
    pub ports: Option<(u16, u16)>,
    /// The octets at the end of the innermost IP packet that the capture lacks.
    pub missing: usize,
    /// That packet's identification.
    pub identification: u16,
    link: FxHasher,
    pub(super) ip_headers: usize,
}

impl Trail {
    /// Differs between two links, and is the same for all packets that take one link one way.
    pub(crate) fn link(&self) -> u64 {
        self.link.finish()
    }

    /// The addresses and ports, with zeros for what is not known.
    pub(crate) fn path(&self) -> Path {
        let unknown = Ipv4Addr::UNSPECIFIED.into();
        let (from, to) = self.addresses.unwrap_or((unknown, unknown));
        let (from_port, to_port) = self.ports.unwrap_or_default();
        Path { from: SocketAddr::new(from, from_port), to: SocketAddr::new(to, to_port) }
    }

    /// Notes a field that tells links apart, and that does not change from packet to packet.
    pub(super) fn mark(&mut self, field: impl Hash) {
        field.hash(&mut self.link);
    }
}

/// Reads the fields of a header, in network byte order.
pub(super) struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub(super) fn take(&mut self, length: usize) -> Result<&'a [u8], Obstacle> {
        self.0.split_off(..length).ok_or(Obstacle::Damaged)
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N], Obstacle> {
        self.take(N)?.try_into().map_err(|_| Obstacle::Damaged)
    }

    pub(super) fn u8(&mut self) -> Result<u8, Obstacle> {
        self.array().map(u8::from_be_bytes)
    }

    pub(super) fn u16(&mut self) -> Result<u16, Obstacle> {
        self.array().map(u16::from_be_bytes)
    }

    pub(super) fn u32(&mut self) -> Result<u32, Obstacle> {
        self.array().map(u32::from_be_bytes)
    }

    /// Ends the header: what is left is `layer`.
    pub(super) fn then(self, layer: Layer) -> Next<'a> {
        Ok((layer, self.0))
    }
}
