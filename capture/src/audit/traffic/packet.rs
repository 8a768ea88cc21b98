//! What is kept of a G-PDU or an End Marker: a digest stands in the place of the user packet.

use std::net::IpAddr;
use std::ops::{Range, RangeInclusive};

use baton_ebpf::count::{Sn, SnBits};
use baton_ebpf::wire::{gtpu, pdcp, sdap};

use crate::At;
use crate::audit::calls::digest;

/// The most that stands before the user packet: a PDCP header on F1-U, and the SDAP octet.
const MAX_PREFIX: usize = 4;
const IPV4_HEADER: usize = 20;

/// The hash of a user packet, which is the same on every tunnel that carries it.
pub(crate) type Digest = u64;

/// What a message carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Content {
    /// A whole IP packet.
    Ip,
    /// Something else that is whole, such as an Ethernet frame.
    Other,
    /// What cannot be known again on another tunnel, being truncated, ciphered or too short.
    Opaque,
    EndMarker,
}

/// A G-PDU with a T-PDU, or an End Marker.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Packet {
    pub at: At,
    pub digest: Digest,
    pub sn: Option<Sn>,
    /// From the PDU Session Container, or else from the SDAP octet.
    pub qfi: Option<u8>,
    pub content: Content,
    /// The start of the T-PDU, which on F1-U is the PDCP header.
    pub head: [u8; 3],
    /// Of the user packet, or else of the whole T-PDU.
    pub length: u16,
    /// Whether the snap length has cut it.
    pub is_cut: bool,
    /// The point of capture.
    pub point: u16,
    /// Differs between two links on which the packet was captured.
    pub(super) link: u16,
}

impl Packet {
    /// Reads a message, of whose T-PDU `payload` is as much as was captured. The address is the
    /// destination of the user packet.
    pub(super) fn new(
        at: At,
        (point, link): (u16, u16),
        header: &gtpu::Header,
        payload: &[u8],
    ) -> (Self, Option<IpAddr>) {
        let whole = header.end - header.payload;
        let is_whole = payload.len() == usize::from(whole);
        let (user, destination) = find_user_packet(payload).filter(|_| is_whole).unzip();
        let content = match user {
            _ if header.message == gtpu::message::END_MARKER => Content::EndMarker,
            Some(_) => Content::Ip,
            // Anything shorter than a user packet is a control PDU, which no node passes on.
            None if is_whole && payload.len() > MAX_PREFIX => Content::Other,
            None => Content::Opaque,
        };
        let has_sdap = user.as_ref().is_some_and(|user| user.start == 1);
        let packet = Self {
            at,
            length: user.as_ref().map_or(whole, |user| user.len() as u16),
            is_cut: !is_whole,
            digest: user.map_or_else(|| digest(payload), |user| digest_ip(&payload[user])),
            sn: header.sn(),
            qfi: header.qfi().or(has_sdap.then(|| payload[0] & sdap::QFI)),
            content,
            head: payload.first_chunk().copied().unwrap_or_default(),
            point,
            link,
        };
        (packet, destination)
    }

    pub(crate) fn is_marker(&self) -> bool {
        self.content == Content::EndMarker
    }

    /// Whether its digest finds it on other tunnels.
    pub(crate) fn is_traceable(&self) -> bool {
        matches!(self.content, Content::Ip | Content::Other)
    }

    /// The lengths that a T-PDU with the same user packet may have.
    pub(crate) fn lengths_elsewhere(&self) -> RangeInclusive<u16> {
        self.length..=self.length.saturating_add((MAX_PREFIX + pdcp::MAC_LENGTH) as u16)
    }

    /// What is the same in all its copies on one tunnel.
    pub(super) fn identity(&self) -> impl Ord + use<> {
        (self.digest, self.sn.map(|sn| sn.0), self.qfi, self.content, self.head)
    }

    /// The packet as a PDCP data PDU, whose SN is in the clear even if the rest is not.
    pub(crate) fn as_pdcp_data(self, bits: SnBits) -> Option<Self> {
        if self.is_marker() {
            return Some(self);
        }
        let content = if self.content == Content::Ip { Content::Ip } else { Content::Opaque };
        let sn = pdcp::read_sn(&self.head[..], 0, bits);
        (!pdcp::is_control(self.head[0])).then_some(Self { sn, content, ..self })
    }
}

/// The place and the destination of the IP packet in a T-PDU. Nothing on the wire says which headers
/// come before it (TS 37.324 6.2.2) or whether a MAC-I follows, but its own length field does.
fn find_user_packet(payload: &[u8]) -> Option<(Range<usize>, IpAddr)> {
    (0..=MAX_PREFIX).find_map(|start| {
        let packet = payload.get(start..)?;
        let field =
            |at: usize| Some(usize::from(u16::from_be_bytes(*packet.get(at..)?.first_chunk()?)));
        let (length, destination) = match packet.first()? {
            0x45..=0x4f => (field(2)?, IpAddr::from(*packet.get(16..)?.first_chunk::<4>()?)),
            0x60..=0x6f => (40 + field(4)?, IpAddr::from(*packet.get(24..)?.first_chunk::<16>()?)),
            _ => return None,
        };
        let has_mac =
            start >= pdcp::header_length(SnBits(12)) && length + pdcp::MAC_LENGTH == packet.len();
        (length >= IPV4_HEADER && (length == packet.len() || has_mac))
            .then_some((start..start + length, destination))
    })
}

/// Leaves out what a node that routes the packet changes: its hop limit and its header checksum.
fn digest_ip(packet: &[u8]) -> Digest {
    match packet[0] >> 4 {
        4 => digest((&packet[..8], packet[9], &packet[12..])),
        _ => digest((&packet[..7], &packet[8..])),
    }
}
