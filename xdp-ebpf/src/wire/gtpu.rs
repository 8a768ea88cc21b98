//! GTP-U (TS 29.281), with the PDU Session Container of TS 38.415.

use core::net::IpAddr;

use self::extension::IfUnknown;
use super::{be16, be24, sdap};
use crate::{
    count::Sn,
    frame::{Frame, Writable},
    verifier::forget_memory,
};

/// The UDP port.
pub const PORT: u16 = 2152;
/// The length of the header's mandatory part.
pub const MANDATORY: usize = 8;
/// The longest chain of extension headers that is followed.
pub const MAX_EXTENSIONS: usize = 16;
/// The longest PDU Set Information Container that is carried on. Those defined so far are shorter.
pub const MAX_PDU_SET: usize = 24;

/// The first octet of a header (5.1).
pub mod flags {
    /// Version 1 of GTP, and nothing optional.
    pub const PLAIN: u8 = 0x30;
    /// Extension headers follow.
    pub const EXTENSIONS: u8 = 0x04;
    /// The sequence number has meaning.
    pub const SEQUENCE: u8 = 0x02;
    /// With any of these the header has four more octets.
    pub const OPTIONAL: u8 = 0x07;
}

/// Message types (6.1).
pub mod message {
    /// Echo Request.
    pub const ECHO_REQUEST: u8 = 1;
    /// Echo Response.
    pub const ECHO_RESPONSE: u8 = 2;
    /// Error Indication.
    pub const ERROR_INDICATION: u8 = 26;
    /// Supported Extension Headers Notification.
    pub const SUPPORTED_EXTENSIONS: u8 = 31;
    /// End Marker.
    pub const END_MARKER: u8 = 254;
    /// G-PDU: user data.
    pub const G_PDU: u8 = 255;
}

/// Information element types (8.1).
pub mod element {
    /// Recovery.
    pub const RECOVERY: u8 = 14;
    /// Tunnel Endpoint Identifier Data I.
    pub const TEID_DATA: u8 = 16;
    /// GTP-U Peer Address.
    pub const PEER_ADDRESS: u8 = 133;
    /// Extension Header Type List.
    pub const EXTENSION_TYPE_LIST: u8 = 141;
}

/// Extension header types (5.2.1).
pub mod extension {
    /// Long PDCP PDU Number.
    pub const LONG_PDCP: u8 = 0x03;
    /// PDU Set Information Container.
    pub const PDU_SET: u8 = 0x04;
    /// UDP Port.
    pub const UDP_PORT: u8 = 0x40;
    /// Long PDCP PDU Number, as older nodes send it.
    pub const LEGACY_LONG_PDCP: u8 = 0x82;
    /// NR RAN Container.
    pub const NR_RAN: u8 = 0x84;
    /// PDU Session Container.
    pub const PDU_SESSION: u8 = 0x85;
    /// PDU Set Information Container, as older nodes send it.
    pub const LEGACY_PDU_SET: u8 = 0x86;
    /// PDCP PDU Number.
    pub const PDCP: u8 = 0xc0;
    /// Those that Baton understands.
    pub const SUPPORTED: [u8; 8] =
        [LONG_PDCP, PDU_SET, UDP_PORT, LEGACY_LONG_PDCP, NR_RAN, PDU_SESSION, LEGACY_PDU_SET, PDCP];

    /// What a node does with a header that it does not know, which the type's two high bits say.
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub enum IfUnknown {
        /// An endpoint skips it, and a relay passes it on.
        PassOn,
        /// An endpoint skips it, and a relay removes it.
        Remove,
        /// An endpoint refuses the packet, and a relay passes it on.
        EndpointRefuses,
        /// Every node refuses the packet.
        AllRefuse,
    }

    /// Whether Baton must not pass on a header of this type.
    pub fn is_removed(kind: u8) -> bool {
        kind >> 6 == IfUnknown::Remove as u8 && !SUPPORTED.contains(&kind)
    }
}

/// Why a header cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Error {
    /// It is another version of GTP, or no GTP at all.
    Version,
    /// It is shorter than its own length field, or than its flags, say.
    Truncated,
    /// An extension header has length 0, runs past the message, or contradicts another.
    Extension,
    /// It has more than [`MAX_EXTENSIONS`] extension headers.
    ChainTooLong,
}

/// What a GTP-U header says. Offsets count from the start of the frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Header {
    /// The tunnel.
    pub teid: u32,
    /// The offset of the header.
    pub start: u16,
    /// The offset of the T-PDU, or of the information elements.
    pub payload: u16,
    /// The offset after the message.
    pub end: u16,
    /// The first octet.
    pub flags: u8,
    /// The message type.
    pub message: u8,
    /// The sequence number, if `flags` says that it has meaning.
    pub sequence: u16,
    /// The offset of the NR RAN Container's content, or 0.
    pub nr_ran: u16,
    sn: u32,
    /// 0, or the length in 4-octet units of the header that the SN came in.
    sn_units: u8,
    has_container: bool,
    flow: u8,
    /// A bit for each [`IfUnknown`] that an unknown extension header has.
    unknown: u8,
    /// The offset of the PDU Set Information Container, if it has a length.
    pub pdu_set: u16,
    /// The length of that container, or 0.
    pub pdu_set_length: u8,
}

impl Header {
    /// Reads the header at the start of a UDP payload.
    pub fn from_bytes(payload: &[u8]) -> Result<Self, Error> {
        let mut header = Self::default();
        header.parse(payload, 0, payload.len()).map(|()| header)
    }

    /// Reads the header of the message that lies within `start..limit`.
    #[inline(always)]
    pub fn parse(
        &mut self,
        frame: &(impl Frame + ?Sized),
        start: usize,
        limit: usize,
    ) -> Result<(), Error> {
        self.parse_mandatory(frame, start, limit)?;
        if self.flags & flags::OPTIONAL == 0 {
            return Ok(());
        }
        let optional = frame.view::<4>(start + MANDATORY).ok_or(Error::Truncated)?;
        self.sequence = be16(optional[0], optional[1]);
        self.payload += 4;
        if self.payload > self.end {
            return Err(Error::Truncated);
        }
        let mut next = if self.flags & flags::EXTENSIONS == 0 { 0 } else { optional[3] };
        for _ in 0..MAX_EXTENSIONS {
            if next == 0 {
                return Ok(());
            }
            next = self.parse_extension(frame, next).ok_or(Error::Extension)?;
        }
        if next == 0 { Ok(()) } else { Err(Error::ChainTooLong) }
    }

    /// Reads only the mandatory part, and checks nothing.
    #[inline(always)]
    pub fn mandatory(frame: &[u8], start: usize) -> Self {
        let mut header = Self::default();
        let _ = header.parse_mandatory(frame, start, 0);
        header
    }

    /// Whether the mandatory part is all that there is.
    #[inline(always)]
    pub fn is_bare(&self) -> bool {
        self.flags == flags::PLAIN
    }

    /// The whole header, if all that follows its mandatory part is one extension header of a kind,
    /// and of the least length.
    #[inline(always)]
    pub fn with_only(mut self, frame: &[u8], kind: u8) -> Option<Self> {
        let (at, units) =
            (usize::from(self.payload) + 4, 1 + u8::from(kind == extension::LONG_PDCP));
        let end = at + 4 * usize::from(units);
        let is_it = self.flags == flags::PLAIN | flags::EXTENSIONS
            && *frame.view(at - 1)? == [kind, units]
            && *frame.view(end - 1)? == [0];
        if !is_it {
            return None;
        }
        self.note(kind, *frame.view(at)?)?;
        Some(Self { payload: end as u16, ..self })
    }

    /// The whole header, if it is bare, or has only a PDU Session Container or a PDCP number.
    #[inline(always)]
    pub fn common(self, frame: &[u8]) -> Option<Self> {
        (self.with_only(frame, extension::PDU_SESSION))
            .or(self.with_only(frame, extension::LONG_PDCP))
            .or(self.with_only(frame, extension::PDCP))
            .or(Some(self).filter(Self::is_bare))
    }

    #[inline(always)]
    fn parse_mandatory(
        &mut self,
        frame: &(impl Frame + ?Sized),
        start: usize,
        limit: usize,
    ) -> Result<(), Error> {
        let fixed = frame.view::<MANDATORY>(start).ok_or(Error::Truncated)?;
        let end = start + MANDATORY + usize::from(be16(fixed[2], fixed[3]));
        self.teid = u32::from_be_bytes([fixed[4], fixed[5], fixed[6], fixed[7]]);
        (self.start, self.payload, self.end) =
            (start as u16, (start + MANDATORY) as u16, end as u16);
        (self.flags, self.message) = (fixed[0], fixed[1]);
        // Clearing the whole struct would be a call of `memset`, which is dear in the kernel.
        (self.nr_ran, self.sequence, self.sn_units, self.has_container, self.unknown) =
            (0, 0, 0, false, 0);
        self.pdu_set_length = 0;
        if self.flags & 0xf0 != flags::PLAIN {
            return Err(Error::Version);
        }
        if end > limit.min(u16::MAX.into()) { Err(Error::Truncated) } else { Ok(()) }
    }

    /// Reads the extension header at `payload`, steps over it, and gives the type of the next.
    #[inline(always)]
    fn parse_extension(&mut self, frame: &(impl Frame + ?Sized), kind: u8) -> Option<u8> {
        forget_memory();
        let at = usize::from(self.payload);
        let start: [u8; 4] = *frame.view(at)?;
        let end = at + 4 * usize::from(start[0]);
        if end == at || end > self.end.into() {
            return None;
        }
        self.note(kind, start)?;
        self.payload = end as u16;
        forget_memory();
        frame.view(usize::from(self.payload).wrapping_sub(1)).map(|[next]| *next)
    }

    /// Takes what the first four octets of the extension header at `payload` say.
    #[inline(always)]
    fn note(&mut self, kind: u8, [units, first, second, third]: [u8; 4]) -> Option<()> {
        match kind {
            extension::PDU_SESSION => {
                // Only the downlink frame has an RQI.
                self.flow =
                    second & if first >> 4 == 0 { sdap::RQI | sdap::QFI } else { sdap::QFI };
                self.has_container = true;
            }
            extension::PDCP if self.sn_units == 0 => {
                (self.sn, self.sn_units) = ((be16(first, second) & 0x7fff).into(), 1);
            }
            extension::LONG_PDCP | extension::LEGACY_LONG_PDCP
                if self.sn_units == 0 && units > 1 =>
            {
                (self.sn, self.sn_units) = (be24([first, second, third]) & 0x3ffff, 2);
            }
            extension::PDCP | extension::LONG_PDCP | extension::LEGACY_LONG_PDCP => return None,
            extension::NR_RAN => self.nr_ran = self.payload + 1,
            extension::PDU_SET | extension::LEGACY_PDU_SET if units <= MAX_PDU_SET as u8 / 4 => {
                (self.pdu_set, self.pdu_set_length) = (self.payload, 4 * units);
            }
            extension::PDU_SET | extension::LEGACY_PDU_SET | extension::UDP_PORT => {}
            _ => self.unknown |= 1 << (kind >> 6),
        }
        Some(())
    }

    /// The PDCP SN, from either form of its header.
    #[inline(always)]
    pub fn sn(&self) -> Option<Sn> {
        (self.sn_units != 0).then_some(Sn(self.sn))
    }

    /// Whether the SN came in the short header, which cannot hold 18 bits.
    #[inline(always)]
    pub fn has_short_sn(&self) -> bool {
        self.sn_units == 1
    }

    /// The RQI and the QFI of the PDU Session Container, placed as in a downlink SDAP header.
    #[inline(always)]
    pub fn flow(&self) -> Option<u8> {
        self.has_container.then_some(self.flow)
    }

    /// The QFI of the PDU Session Container.
    #[inline(always)]
    pub fn qfi(&self) -> Option<u8> {
        self.flow().map(|flow| flow & sdap::QFI)
    }

    /// Whether the chain has an unknown header of this sort (5.2.1).
    #[inline(always)]
    pub fn has_unknown(&self, sort: IfUnknown) -> bool {
        self.unknown >> sort as u8 & 1 != 0
    }

    /// Whether the chain has an unknown header that this kind of node must understand.
    #[inline(always)]
    pub fn is_beyond(&self, relay: bool) -> bool {
        self.has_unknown(IfUnknown::AllRefuse)
            | (!relay & self.has_unknown(IfUnknown::EndpointRefuses))
    }
}

/// The tunnel that an Error Indication with these information elements refuses (7.3.1).
pub fn refused_tunnel(elements: &[u8]) -> Option<(IpAddr, u32)> {
    use element::{PEER_ADDRESS, RECOVERY, TEID_DATA};

    let elements = if let [RECOVERY, _, rest @ ..] = elements { rest } else { elements };
    let [TEID_DATA, a, b, c, d, PEER_ADDRESS, 0, length, address @ ..] = elements else {
        return None;
    };
    let address = match length {
        4 => IpAddr::from(*address.first_chunk::<4>()?),
        16 => IpAddr::from(*address.first_chunk::<16>()?),
        _ => return None,
    };
    Some((address, u32::from_be_bytes([*a, *b, *c, *d])))
}

/// A PDU Set Information Container on its way from one header to another.
#[derive(Clone, Copy, Debug, Default)]
pub struct PduSet {
    words: [[u8; 4]; MAX_PDU_SET / 4],
    length: usize,
}

impl PduSet {
    /// Takes the container of a header that has one.
    #[inline(always)]
    pub fn read(frame: &(impl Frame + ?Sized), header: &Header) -> Option<Self> {
        let mut set = Self { length: header.pdu_set_length.into(), ..Self::default() };
        for (index, word) in set.words.iter_mut().enumerate() {
            if 4 * index < set.length {
                *word = *frame.view(usize::from(header.pdu_set) + 4 * index)?;
            }
        }
        Some(set)
    }

    /// Writes it as the last header of a chain that ends at `end`.
    #[inline(always)]
    pub fn write(&self, frame: &mut (impl Writable + ?Sized), end: usize) -> Option<()> {
        for (index, word) in self.words.iter().enumerate() {
            if 4 * index < self.length {
                frame.put(end.wrapping_sub(self.length) + 4 * index, *word)?;
            }
        }
        frame.put(end.wrapping_sub(1), [0])
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn g_pdu<const N: usize>(chain: [u8; N]) -> Result<Header, Error> {
        let mut bytes = [0; 128];
        bytes[..8].copy_from_slice(&[0x34, 0xff, 0, 3 + N as u8, 0, 0, 0, 1]);
        bytes[11..11 + N].copy_from_slice(&chain);
        Header::from_bytes(&bytes[..11 + N])
    }

    #[test]
    fn reads_each_form_of_the_sn() {
        assert_eq!(g_pdu([0xc0, 1, 0x12, 0x34, 0]).unwrap().sn(), Some(Sn(4660)));
        for kind in [0x03, 0x82] {
            let header = g_pdu([kind, 2, 0xff, 0x0d, 0x40, 0, 0, 0, 0]).unwrap();
            assert_eq!((header.sn(), header.payload), (Some(Sn(200_000)), 20));
        }
    }

    #[test]
    fn only_the_downlink_container_has_an_rqi() {
        assert_eq!(g_pdu([0x85, 1, 0x00, 0xc9, 0]).unwrap().flow(), Some(0x49));
        assert_eq!(g_pdu([0x85, 1, 0x10, 0xc9, 0]).unwrap().flow(), Some(0x09));
    }

    #[test]
    fn the_next_type_means_nothing_without_its_flag() {
        let header =
            Header::from_bytes(&[0x32, 0xff, 0, 5, 0, 0, 0, 1, 0, 7, 0, 0x85, 0x45]).unwrap();
        assert_eq!((header.sequence, header.qfi(), header.payload), (7, None, 12));
    }

    #[test]
    fn a_relay_passes_on_what_only_an_endpoint_must_understand() {
        let beyond =
            |kind| [false, true].map(|relay| g_pdu([kind, 1, 0, 0, 0]).unwrap().is_beyond(relay));
        assert_eq!(
            [0x20, 0x41, 0x83, 0xc1].map(beyond),
            [[false; 2], [false; 2], [true, false], [true; 2]]
        );
    }

    #[test]
    fn refuses_broken_chains() {
        assert_eq!(g_pdu([0x85, 0, 0, 0, 0]), Err(Error::Extension));
        assert_eq!(g_pdu([0x85, 2, 0, 0, 0]), Err(Error::Extension));
        assert_eq!(g_pdu([0x85, 1, 0, 0, 0x85]), Err(Error::Extension));
        assert_eq!(g_pdu([0xc0, 1, 0, 0, 0xc0, 1, 0, 0, 0]), Err(Error::Extension));
        let endless: [u8; 69] = core::array::from_fn(|at| [0x20, 1, 0, 0][at % 4]);
        assert_eq!(g_pdu(endless), Err(Error::ChainTooLong));
    }

    proptest! {
        #[test]
        fn the_short_cut_reads_what_the_full_parser_does(
            mut bytes: [u8; 24],
            start in prop::sample::select(&[[0x30, 0xff], [0x34, 0xff], [0x34, 0xff], [0x36, 0xff], [0x34, 0xfe]][..]),
            kind in prop::sample::select(&extension::SUPPORTED[..]),
            (length, units, is_last) in (6..18u8, 0..3u8, prop::bool::weighted(0.8)),
        ) {
            [bytes[0], bytes[1], bytes[2], bytes[3]] = [start[0], start[1], 0, length];
            (bytes[11], bytes[12]) = (kind, units);
            bytes[11 + 4 * usize::from(units)] *= u8::from(!is_last);
            let fits = |short: &Header| (short.payload..=24).contains(&short.end);
            if let Some(short) = Header::mandatory(&bytes, 0).common(&bytes).filter(fits) {
                prop_assert_eq!(Ok(short), Header::from_bytes(&bytes).map(|full| Header { sequence: 0, ..full }));
            }
        }

        #[test]
        fn what_is_read_lies_within_the_bytes(mut bytes: [u8; 32], flags in 0x30..0x38u8, length in 0..30u8) {
            (bytes[0], bytes[2], bytes[3], bytes[12]) = (flags, 0, length, bytes[12] % 4);
            if let Ok(header) = Header::from_bytes(&bytes) {
                prop_assert!(header.payload <= header.end && header.end <= 32);
            }
        }
    }
}
