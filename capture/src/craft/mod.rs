//! Builds SCTP packets and capture files, to put signalling on a wire that has no SCTP stack.
//!
//! ```
//! use baton_capture::craft::{Association, End};
//!
//! let (source, target) = ("192.0.2.1:38422".parse()?, "192.0.2.2:38422".parse()?);
//! let mut xn = Association::new(source, target, 61);
//! let mut packets = xn.handshake().to_vec();
//! packets.extend(xn.data(End::Client, b"an XnAP PDU"));
//! let frames: Vec<Vec<u8>> = packets.iter().map(|packet| packet.frame([2; 6], [4; 6])).collect();
//! # Ok::<(), std::net::AddrParseError>(())
//! ```

mod link;
mod wrapping;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::{IpAddr, SocketAddr};

use etherparse::{IpNumber, PacketBuilder};

pub use self::link::{Link, exported_pdu};
pub use self::wrapping::Wrapping;
pub use crate::writer::PcapWriter;

/// User data in one DATA chunk: what fits an MTU of 1500 under IPv6 and two VLAN tags.
const CHUNK_DATA: usize = 1400;
const RECEIVE_WINDOW: u32 = 1 << 20;

/// One end of an association.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// The end that sends INIT.
    Client,
    /// The end that answers it.
    Server,
}

/// An SCTP packet and the addresses between which it travels.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// The sender's address.
    pub source: IpAddr,
    /// The receiver's address.
    pub destination: IpAddr,
    /// The packet from its common header on, as a raw IP socket takes it.
    pub bytes: Vec<u8>,
}

impl Packet {
    /// Bundles `chunks` under a common header with a valid checksum (RFC 9260 3.1).
    pub fn new(source: SocketAddr, destination: SocketAddr, tag: u32, chunks: &[Vec<u8>]) -> Self {
        let ports = [source.port().to_be_bytes(), destination.port().to_be_bytes()].concat();
        let mut bytes = [&ports[..], &tag.to_be_bytes(), &[0; 4], &chunks.concat()].concat();
        let checksum = crc32c::crc32c(&bytes);
        bytes[8..12].copy_from_slice(&checksum.to_le_bytes());
        Self { source: source.ip(), destination: destination.ip(), bytes }
    }

    /// The packet in an Ethernet frame.
    ///
    /// # Panics
    /// If the addresses are of two families, or the packet is too long for IP.
    pub fn frame(&self, source_mac: [u8; 6], destination_mac: [u8; 6]) -> Vec<u8> {
        let link = PacketBuilder::ethernet2(source_mac, destination_mac);
        let ip = match (self.source, self.destination) {
            (IpAddr::V4(from), IpAddr::V4(to)) => link.ipv4(from.octets(), to.octets(), 64),
            (IpAddr::V6(from), IpAddr::V6(to)) => link.ipv6(from.octets(), to.octets(), 64),
            (from, to) => panic!("{from} and {to} are of different address families"),
        };
        let mut frame = Vec::new();
        ip.write(&mut frame, IpNumber::SCTP, &self.bytes).expect("the packet is too long for IP");
        frame
    }
}

/// A chunk of any type, padded to four octets (RFC 9260 3.2).
pub fn chunk(kind: u8, flags: u8, value: &[u8]) -> Vec<u8> {
    let length = 4 + value.len() as u16;
    let mut chunk = [&[kind, flags][..], &length.to_be_bytes(), value].concat();
    chunk.resize(chunk.len().next_multiple_of(4), 0);
    chunk
}

/// The state of one end of an association.
#[derive(Clone, Debug)]
struct Endpoint {
    address: SocketAddr,
    tag: u32,
    first_tsn: u32,
    chunks_sent: u32,
    messages_sent: u16,
}

impl Endpoint {
    fn new(address: SocketAddr, peer: SocketAddr, end: End) -> Self {
        let mut hasher = DefaultHasher::new();
        (address, peer, end as u8).hash(&mut hasher);
        let seed = hasher.finish();
        let (tag, first_tsn) = (seed as u32 | 1, (seed >> 32) as u32);
        Self { address, tag, first_tsn, chunks_sent: 0, messages_sent: 0 }
    }

    /// The fixed part of INIT and INIT ACK: tag, receive window, two streams each way, first TSN.
    fn init(&self) -> Vec<u8> {
        [self.tag, RECEIVE_WINDOW, 0x0002_0002, self.first_tsn].map(u32::to_be_bytes).concat()
    }
}

/// Both ends of an association. Tags and first TSNs follow from the two addresses, so two
/// processes that each make one with the same arguments speak on the same association.
#[derive(Clone, Debug)]
pub struct Association {
    client: Endpoint,
    server: Endpoint,
    ppid: u32,
}

impl Association {
    /// An association whose messages carry the payload protocol identifier `ppid`.
    pub fn new(client: SocketAddr, server: SocketAddr, ppid: u32) -> Self {
        Self {
            client: Endpoint::new(client, server, End::Client),
            server: Endpoint::new(server, client, End::Server),
            ppid,
        }
    }

    /// INIT, INIT ACK, COOKIE ECHO and COOKIE ACK (RFC 9260 5.1).
    pub fn handshake(&self) -> [Packet; 4] {
        let (cookie_parameter, cookie) = ([0, 7, 0, 8], [0xc0; 4]);
        let init_ack = [&self.server.init()[..], &cookie_parameter, &cookie].concat();
        let init = chunk(1, 0, &self.client.init());
        [
            Packet::new(self.client.address, self.server.address, 0, &[init]),
            self.packet(End::Server, &[chunk(2, 0, &init_ack)]),
            self.packet(End::Client, &[chunk(10, 0, &cookie)]),
            self.packet(End::Server, &[chunk(11, 0, &[])]),
        ]
    }

    /// The next message of `from`, in as many packets as an MTU of 1500 calls for.
    pub fn data(&mut self, from: End, message: &[u8]) -> Vec<Packet> {
        let chunks = self.data_chunks(from, message, CHUNK_DATA);
        chunks.into_iter().map(|chunk| self.packet(from, &[chunk])).collect()
    }

    /// The next message of `from` as DATA chunks with at most `size` octets of it in each
    /// (RFC 9260 3.3.1), for the caller to bundle, repeat or reorder.
    pub fn data_chunks(&mut self, from: End, message: &[u8], size: usize) -> Vec<Vec<u8>> {
        let sender = if from == End::Client { &mut self.client } else { &mut self.server };
        let stream_and_sequence = 1 << 16 | u32::from(sender.messages_sent);
        sender.messages_sent = sender.messages_sent.wrapping_add(1);
        let parts = message.len().div_ceil(size);
        let build = |(index, part): (usize, &[u8])| {
            let tsn = sender.first_tsn.wrapping_add(sender.chunks_sent);
            sender.chunks_sent = sender.chunks_sent.wrapping_add(1);
            let flags = u8::from(index == 0) << 1 | u8::from(index + 1 == parts);
            let header = [tsn, stream_and_sequence, self.ppid].map(u32::to_be_bytes).concat();
            chunk(0, flags, &[&header, part].concat())
        };
        message.chunks(size).enumerate().map(build).collect()
    }

    /// The SACK with which `from` acknowledges all that the other end has sent (RFC 9260 3.3.4).
    pub fn sack(&self, from: End) -> Packet {
        let other = if from == End::Client { &self.server } else { &self.client };
        let last_tsn = other.first_tsn.wrapping_add(other.chunks_sent).wrapping_sub(1);
        let value = [last_tsn, RECEIVE_WINDOW, 0].map(u32::to_be_bytes).concat();
        self.packet(from, &[chunk(3, 0, &value)])
    }

    /// A packet of `from` that holds `chunks`, under the tag that the other end expects.
    pub fn packet(&self, from: End, chunks: &[Vec<u8>]) -> Packet {
        let (sender, receiver) = match from {
            End::Client => (&self.client, &self.server),
            End::Server => (&self.server, &self.client),
        };
        Packet::new(sender.address, receiver.address, receiver.tag, chunks)
    }
}
