//! What the tap gives out: PDUs, and the counts of what it refused.

use std::net::IpAddr;

use baton_signalling::Protocol;

/// Which way a PDU went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the peer to this host.
    Received,
    /// From this host to the peer.
    Sent,
}

/// A PDU that passed every test.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tapped {
    /// The other end; of a multi-homed one, always the address first seen.
    pub peer: IpAddr,
    /// Whether the peer or this host sent it.
    pub direction: Direction,
    /// What its PPID or else a port says that it is.
    pub protocol: Protocol,
    /// The PDU.
    pub pdu: Vec<u8>,
}

/// What the tap has seen and refused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// Frames fed.
    pub frames: u64,
    /// PDUs given out.
    pub pdus: u64,
    /// Frames that are not SCTP, or are cut short.
    pub malformed: u64,
    /// Packets from or to no listed peer, or received under one of the host's own addresses.
    pub unlisted_peer: u64,
    /// Packets with a wrong CRC32c.
    pub bad_checksum: u64,
    /// Packets whose verification tag is not their association's.
    pub bad_tag: u64,
    /// Packets set aside because their association's tag was not known yet.
    pub unconfirmed: u64,
    /// DATA chunks whose TSN had been seen.
    pub retransmitted: u64,
    /// Messages of none of the four protocols.
    pub other_protocol: u64,
    /// How often the wait for a missing chunk ran out.
    pub gaps: u64,
}
