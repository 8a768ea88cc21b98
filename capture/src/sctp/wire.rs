//! The SCTP packet format (RFC 9260 3).

use std::net::{IpAddr, SocketAddr};

use baton_signalling::{Protocol, e1ap};

const COMMON_HEADER: usize = 12;

/// A packet's source and destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Path {
    pub from: SocketAddr,
    pub to: SocketAddr,
}

impl Path {
    pub(crate) fn reversed(self) -> Self {
        Self { from: self.to, to: self.from }
    }

    /// The protocol of a message on this path: the one that its PPID names, or else a port.
    pub(crate) fn protocol(self, ppid: u32) -> Option<Protocol> {
        Protocol::from_ppid(ppid)
            // Some stacks forget to put the PPID in network byte order.
            .or_else(|| Protocol::from_ppid(ppid.swap_bytes()))
            .or_else(|| Protocol::from_sctp_port(self.to.port()))
            .or_else(|| Protocol::from_sctp_port(self.from.port()))
    }

    /// Whether a message on this path is E1AP: by its PPID, or by a port if nothing else claims it.
    pub(crate) fn is_e1ap(self, ppid: u32) -> bool {
        let has_port = [self.to.port(), self.from.port()].contains(&e1ap::SCTP_PORT);
        [ppid, ppid.swap_bytes()].contains(&e1ap::PPID) || has_port && self.protocol(ppid).is_none()
    }
}

/// A packet whose common header is complete.
#[derive(Clone, Copy)]
pub(crate) struct Packet<'a> {
    pub path: Path,
    pub tag: u32,
    pub bytes: &'a [u8],
}

/// What an end announces in INIT or INIT ACK.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Init {
    /// The tag that it expects on packets to it.
    pub tag: u32,
    /// The TSN of its first DATA chunk.
    pub tsn: u32,
}

/// A DATA chunk.
pub(crate) struct Data<'a> {
    pub tsn: u32,
    pub ppid: u32,
    pub begins: bool,
    pub ends: bool,
    pub bytes: &'a [u8],
}

/// A chunk, with the fields that a passive observer needs.
pub(crate) enum Chunk<'a> {
    Data(Data<'a>),
    Init(Init),
    InitAck(Init),
    /// The cumulative TSN of a SACK.
    Sack(u32),
    Heartbeat(&'a [u8]),
    HeartbeatAck(&'a [u8]),
    /// ABORT or SHUTDOWN COMPLETE.
    Close,
    /// I-DATA (RFC 8260), which is not read.
    Interleaved,
    Other,
}

impl<'a> Packet<'a> {
    pub(crate) fn parse(source: IpAddr, destination: IpAddr, bytes: &'a [u8]) -> Option<Self> {
        let (ports, tag, _checksum) = (word(bytes, 0)?, word(bytes, 1)?, word(bytes, 2)?);
        let from = SocketAddr::new(source, (ports >> 16) as u16);
        let to = SocketAddr::new(destination, ports as u16);
        Some(Self { path: Path { from, to }, tag, bytes })
    }

    /// Verifies the CRC32c, which is computed with its own field as zeros (RFC 9260 6.8).
    ///
    /// A field of zeros passes. Linux clears it while it verifies a packet, in the very buffer that
    /// a packet socket on another CPU may be copying.
    pub(crate) fn checksum_is_valid(&self) -> bool {
        let parts = [&self.bytes[..8], &[0; 4], &self.bytes[COMMON_HEADER..]];
        let computed = parts.into_iter().fold(0, crc32c::crc32c_append).to_le_bytes();
        [computed, [0; 4]].iter().any(|valid| *valid == self.bytes[8..12])
    }

    /// The chunks, up to the first that is cut off or too short for its type.
    pub(crate) fn chunks(&self) -> impl Iterator<Item = Chunk<'a>> + use<'a> {
        let mut rest = &self.bytes[COMMON_HEADER..];
        std::iter::from_fn(move || Chunk::take(&mut rest))
    }

    /// Whether `bytes` are a common header and whole chunks, with nothing left over.
    pub(crate) fn is_whole(bytes: &[u8]) -> bool {
        let Some(mut rest) = bytes.get(COMMON_HEADER..) else { return false };
        while Chunk::take(&mut rest).is_some() {}
        rest.is_empty()
    }
}

impl<'a> Chunk<'a> {
    /// Takes a chunk and its padding from the start of `rest`.
    fn take(rest: &mut &'a [u8]) -> Option<Self> {
        let &[kind, flags, high, low] = rest.first_chunk()?;
        let length = usize::from(u16::from_be_bytes([high, low]));
        let chunk = Self::parse(kind, flags, rest.get(4..length)?)?;
        *rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(chunk)
    }

    fn parse(kind: u8, flags: u8, value: &'a [u8]) -> Option<Self> {
        let init = || Some(Init { tag: word(value, 0)?, tsn: word(value, 3)? });
        Some(match kind {
            0 => Self::Data(Data {
                tsn: word(value, 0)?,
                ppid: word(value, 2)?,
                begins: flags & 2 != 0,
                ends: flags & 1 != 0,
                bytes: value.get(12..)?,
            }),
            1 => Self::Init(init()?),
            2 => Self::InitAck(init()?),
            3 => Self::Sack(word(value, 0)?),
            4 => Self::Heartbeat(value),
            5 => Self::HeartbeatAck(value),
            6 | 14 => Self::Close,
            64 => Self::Interleaved,
            _ => Self::Other,
        })
    }
}

/// The 32-bit word with this index.
fn word(bytes: &[u8], index: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(4 * index..)?.first_chunk()?))
}
