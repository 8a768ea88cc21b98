//! The layers under GTP-U: Ethernet, up to two VLAN tags, IPv4 or IPv6, and UDP.

use core::net::{IpAddr, Ipv6Addr};

use super::be16;
use crate::{checksum::Sum, frame::Frame, verifier::forget_memory};

/// The length of an Ethernet header with no tags.
pub const ETHERNET_HEADER: usize = 14;
/// The EtherType of IPv4.
pub const ETHERTYPE_IPV4: u16 = 0x0800;
/// The EtherType of IPv6.
pub const ETHERTYPE_IPV6: u16 = 0x86dd;
/// The protocol number of UDP.
pub const UDP: u8 = 17;
/// The length of a UDP header.
pub const UDP_HEADER: usize = 8;
/// The IPv6 Fragment header.
pub const IPV6_FRAGMENT: u8 = 44;
/// The value of [`Datagram::fragment`] in the first of several fragments.
pub const FIRST_FRAGMENT: u16 = 1;

const VLAN_TAGS: [u16; 2] = [0x8100, 0x88a8];
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const DESTINATION_OPTIONS: u8 = 60;
const MAX_IPV6_EXTENSIONS: usize = 6;

/// An address of either family in 16 bytes, IPv4 in its mapped form.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(C)]
pub struct Address(pub [u64; 2]);

impl Address {
    #[inline(always)]
    fn v4([a, b, c, d]: [u8; 4]) -> Self {
        Self([0, u64::from_ne_bytes([0, 0, 0xff, 0xff, a, b, c, d])])
    }

    #[inline(always)]
    fn read(frame: &(impl Frame + ?Sized), at: usize, ipv6: bool) -> Option<Self> {
        if ipv6 {
            let [high, low] = frame.view::<16>(at)?.as_chunks().0 else { return None };
            Some(Self([u64::from_ne_bytes(*high), u64::from_ne_bytes(*low)]))
        } else {
            Some(Self::v4(*frame.view(at)?))
        }
    }

    /// The address as it is sent in IPv6; IPv4 sends the last four bytes.
    pub fn octets(self) -> [u8; 16] {
        let mut octets = [0; 16];
        octets[..8].copy_from_slice(&self.0[0].to_ne_bytes());
        octets[8..].copy_from_slice(&self.0[1].to_ne_bytes());
        octets
    }

    /// The last four bytes.
    #[inline(always)]
    pub fn ipv4(self) -> u32 {
        u64::from_be(self.0[1]) as u32
    }

    /// Its share of a checksum.
    #[inline(always)]
    pub fn sum(self, ipv6: bool) -> Sum {
        let halves = |word: u64| Sum(u64::from_be(word) >> 32) + u64::from_be(word) as u32;
        if ipv6 { halves(self.0[0]) + halves(self.0[1]) } else { Sum(self.ipv4().into()) }
    }
}

impl From<IpAddr> for Address {
    fn from(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(v4) => Self::v4(v4.octets()),
            IpAddr::V6(v6) => {
                Self([(v6.to_bits() >> 64) as u64, v6.to_bits() as u64].map(u64::to_be))
            }
        }
    }
}

impl From<Address> for IpAddr {
    fn from(address: Address) -> Self {
        Ipv6Addr::from(address.octets()).to_canonical()
    }
}

/// The length of an IP header with no options.
#[inline(always)]
pub const fn header_length(ipv6: bool) -> usize {
    if ipv6 { 40 } else { 20 }
}

/// The length of the Ethernet, IP and UDP headers of a [plain](Datagram::plain) datagram.
#[inline(always)]
pub const fn plain_length(ipv6: bool) -> usize {
    ETHERNET_HEADER + header_length(ipv6) + UDP_HEADER
}

/// The DSCP and ECN in the first two octets of an IP header.
#[inline(always)]
pub fn traffic_class([first, second]: [u8; 2], ipv6: bool) -> u8 {
    if ipv6 { (be16(first, second) >> 4) as u8 } else { second }
}

/// Whether IPv4's flags and fragment offset are those of a whole datagram.
#[inline(always)]
fn is_whole(field: [u8; 2]) -> bool {
    u16::from_ne_bytes(field) & 0x3fff_u16.to_be() == 0
}

/// Whether one look at an untagged frame shows that it cannot be UDP to one of our ports.
#[inline(always)]
pub fn is_plainly_not_to(frame: &(impl Frame + ?Sized), is_ours: impl Fn(u16) -> bool) -> bool {
    const TCP: u8 = 6;
    let Some(start) = frame.view::<38>(0) else { return false };
    match be16(start[12], start[13]) {
        ETHERTYPE_IPV4 => {
            let plain = start[14] == 0x45 && is_whole([start[20], start[21]]);
            start[23] != UDP || plain && !is_ours(be16(start[36], start[37]))
        }
        ETHERTYPE_IPV6 => {
            let other_port = || frame.view(56).is_some_and(|to| !is_ours(u16::from_be_bytes(*to)));
            start[20] == TCP || start[20] == UDP && other_port()
        }
        _ => false,
    }
}

/// Whether a frame has IP of this version right after its addresses.
#[inline(always)]
pub fn is_untagged(frame: &[u8], ipv6: bool) -> bool {
    let wanted = if ipv6 { ETHERTYPE_IPV6 } else { ETHERTYPE_IPV4 };
    frame.view(12).is_some_and(|ethertype| u16::from_be_bytes(*ethertype) == wanted)
}

/// Where the IP layer of a UDP datagram, or of one of its fragments, lies in a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Datagram {
    /// The offset of the IP header.
    pub network: u16,
    /// The offset of the UDP header, or of a later fragment's data.
    pub transport: u16,
    /// The offset after the IP packet. It is as the header claims: the frame may be shorter.
    pub end: u32,
    /// The identification that fragments share.
    pub fragment_id: u32,
    /// The fragment's offset in bytes, plus 1 if more follow. 0 in a whole datagram.
    pub fragment: u16,
    /// DSCP and ECN.
    pub traffic_class: u8,
    /// Whether the transport is IPv6.
    pub ipv6: bool,
}

impl Datagram {
    /// Reads a frame's headers, and gives `None` unless it holds UDP.
    #[inline(always)]
    pub fn parse(&mut self, frame: &(impl Frame + ?Sized)) -> Option<()> {
        let mut at = 12;
        let mut ethertype = u16::from_be_bytes(*frame.view(at)?);
        for _ in 0..2 {
            if ethertype == VLAN_TAGS[0] || ethertype == VLAN_TAGS[1] {
                at += 4;
                ethertype = u16::from_be_bytes(*frame.view(at)?);
            }
        }
        self.network = at as u16 + 2;
        self.ipv6 = ethertype == ETHERTYPE_IPV6;
        forget_memory();
        match ethertype {
            ETHERTYPE_IPV4 => self.parse_ipv4(frame)?,
            ETHERTYPE_IPV6 => self.parse_ipv6(frame)?,
            _ => return None,
        }
        forget_memory();
        // The pool keeps a frame only up to `end`, and the controller reads these headers again.
        (self.end >= self.transport.into()).then_some(())
    }

    /// Reads the headers of an untagged, whole datagram with no options or extension headers.
    #[inline(always)]
    pub fn plain(frame: &[u8], ipv6: bool) -> Option<Self> {
        let mut datagram = Self { network: ETHERNET_HEADER as u16, ipv6, ..Self::default() };
        let ([version], fragment) = (*frame.view(14)?, *frame.view(20)?);
        match ipv6 {
            _ if !is_untagged(frame, ipv6) => return None,
            true if datagram.parse_fixed_ipv6(frame)? == UDP => {}
            false if version == 0x45 && is_whole(fragment) => datagram.parse_ipv4(frame)?,
            _ => return None,
        }
        Some(Self {
            transport: (ETHERNET_HEADER + header_length(ipv6)) as u16,
            fragment: 0,
            ..datagram
        })
    }

    #[inline(always)]
    fn parse_ipv4(&mut self, frame: &(impl Frame + ?Sized)) -> Option<()> {
        let header = frame.view::<20>(self.network.into())?;
        if header[9] != UDP || !(0x45..=0x4f).contains(&header[0]) {
            return None;
        }
        let fragment = be16(header[6], header[7]);
        self.transport = self.network + u16::from(header[0] & 0xf) * 4;
        self.end = u32::from(self.network) + u32::from(be16(header[2], header[3]));
        self.fragment_id = be16(header[4], header[5]).into();
        self.fragment = fragment << 3 | fragment >> 13 & 1;
        self.traffic_class = traffic_class([header[0], header[1]], false);
        Some(())
    }

    #[inline(always)]
    fn parse_fixed_ipv6(&mut self, frame: &(impl Frame + ?Sized)) -> Option<u8> {
        let header = frame.view::<40>(self.network.into())?;
        if header[0] >> 4 != 6 {
            return None;
        }
        self.transport = self.network + 40;
        self.end = u32::from(self.transport) + u32::from(be16(header[4], header[5]));
        self.fragment = 0;
        self.traffic_class = traffic_class([header[0], header[1]], true);
        Some(header[6])
    }

    #[inline(always)]
    fn parse_ipv6(&mut self, frame: &(impl Frame + ?Sized)) -> Option<()> {
        let mut next = self.parse_fixed_ipv6(frame)?;
        for _ in 0..=MAX_IPV6_EXTENSIONS {
            forget_memory();
            if next == UDP {
                return Some(());
            }
            let header = frame.view::<8>(self.transport.into())?;
            match next {
                HOP_BY_HOP | DESTINATION_OPTIONS => self.transport += u16::from(header[1]) * 8,
                // With segments left, this host is only a waypoint.
                ROUTING if header[3] == 0 => self.transport += u16::from(header[1]) * 8,
                IPV6_FRAGMENT if header[0] == UDP => {
                    self.fragment = be16(header[2], header[3]) & !0b110;
                    self.fragment_id = u32::from_be_bytes(*header.last_chunk()?);
                }
                _ => return None,
            }
            self.transport += 8;
            next = header[0];
        }
        None
    }

    /// The sender's address.
    #[inline(always)]
    pub fn source(&self, frame: &(impl Frame + ?Sized)) -> Option<Address> {
        Address::read(frame, usize::from(self.network) + if self.ipv6 { 8 } else { 12 }, self.ipv6)
    }

    /// The receiver's address.
    #[inline(always)]
    pub fn destination(&self, frame: &(impl Frame + ?Sized)) -> Option<Address> {
        Address::read(frame, usize::from(self.network) + if self.ipv6 { 24 } else { 16 }, self.ipv6)
    }

    /// The sum of the pseudo-header that the checksum of a UDP datagram of this length covers.
    #[inline(always)]
    pub fn pseudo_header(&self, frame: &(impl Frame + ?Sized), length: u16) -> Option<Sum> {
        let addresses =
            self.source(frame)?.sum(self.ipv6) + self.destination(frame)?.sum(self.ipv6);
        Some(addresses + UDP + length)
    }

    /// Whether this is only a part of its datagram.
    #[inline(always)]
    pub fn is_fragment(&self) -> bool {
        self.fragment != 0
    }

    /// Where this part belongs in the datagram. Only the part at 0 has the UDP header.
    #[inline(always)]
    pub fn fragment_offset(&self) -> usize {
        usize::from(self.fragment & !1)
    }

    /// Whether this part ends the datagram.
    #[inline(always)]
    pub fn is_last_fragment(&self) -> bool {
        self.fragment & 1 == 0
    }

    /// The UDP header.
    #[inline(always)]
    pub fn udp(&self, frame: &(impl Frame + ?Sized)) -> Option<Udp> {
        let header = frame.view::<UDP_HEADER>(self.transport.into())?;
        Some(Udp {
            source_port: be16(header[0], header[1]),
            destination_port: be16(header[2], header[3]),
            length: be16(header[4], header[5]),
            checksum: be16(header[6], header[7]),
        })
    }
}

/// A UDP header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Udp {
    /// The sender's port.
    pub source_port: u16,
    /// The receiver's port.
    pub destination_port: u16,
    /// The length of the header and its data.
    pub length: u16,
    /// The checksum, or 0 for none.
    pub checksum: u16,
}
