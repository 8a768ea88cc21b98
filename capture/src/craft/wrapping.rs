//! Puts Ethernet frames into the encapsulations that captures have.

use etherparse::{IpHeaders, IpNumber, PacketBuilder, PacketBuilderStep, checksum::Sum16BitWords};

const TUNNEL_ENDS: [[u8; 4]; 2] = [[203, 0, 113, 253], [203, 0, 113, 254]];
const SOURCE_PORT: u16 = 49_152;
const TOO_LONG: &str = "the frame is too long for IP";
const MPLS: [u8; 2] = [0x88, 0x47];

/// An encapsulation. Each adds at most one IP header, which has documentation addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wrapping {
    /// A VLAN tag.
    Vlan,
    /// A PPPoE session.
    Pppoe,
    /// VXLAN on port 4789.
    Vxlan,
    /// The IP packet in VXLAN's generic protocol extension.
    VxlanGpe,
    /// Geneve with an option.
    Geneve,
    /// The IP packet in plain GRE.
    Gre,
    /// The frame in GRE with a checksum, a key and a sequence number.
    GreEthernet,
    /// ERSPAN type I.
    Erspan1,
    /// ERSPAN type II.
    Erspan2,
    /// ERSPAN type III, with a subheader.
    Erspan3,
    /// TZSP with a tag.
    Tzsp,
    /// The IP packet under the MPLS labels 100 and 200.
    Mpls,
    /// The frame under the MPLS labels 100 and 300.
    Pseudowire,
    /// The frame under the MPLS labels 100 and 400, and a control word.
    PseudowireWithControlWord,
    /// [`Self::Mpls`] in GRE.
    MplsInGre,
    /// [`Self::Mpls`] in UDP.
    MplsInUdp,
    /// The IP packet in IPv4.
    IpInIpv4,
    /// The IP packet in IPv6.
    IpInIpv6,
    /// ESP with the null cipher, in transport mode.
    EspTransport,
    /// ESP with the null cipher, in tunnel mode.
    EspTunnel,
    /// [`Self::EspTunnel`] in UDP.
    EspInUdp,
    /// AH in transport mode.
    Ah,
    /// SCTP over UDP.
    SctpOverUdp,
}

impl Wrapping {
    /// Every wrapping.
    pub const ALL: [Self; 23] = [
        Self::Vlan,
        Self::Pppoe,
        Self::Vxlan,
        Self::VxlanGpe,
        Self::Geneve,
        Self::Gre,
        Self::GreEthernet,
        Self::Erspan1,
        Self::Erspan2,
        Self::Erspan3,
        Self::Tzsp,
        Self::Mpls,
        Self::Pseudowire,
        Self::PseudowireWithControlWord,
        Self::MplsInGre,
        Self::MplsInUdp,
        Self::IpInIpv4,
        Self::IpInIpv6,
        Self::EspTransport,
        Self::EspTunnel,
        Self::EspInUdp,
        Self::Ah,
        Self::SctpOverUdp,
    ];

    /// Wraps an Ethernet frame in another with the same MAC addresses. A frame to which the
    /// wrapping does not apply, such as one without IP for IP in IP, comes back unchanged.
    ///
    /// # Panics
    /// If the frame has no Ethernet header, or the result is too long for IP.
    pub fn wrap(self, ethernet_frame: &[u8]) -> Vec<u8> {
        self.try_wrap(Frame(ethernet_frame)).unwrap_or_else(|| ethernet_frame.to_vec())
    }

    fn try_wrap(self, frame: Frame<'_>) -> Option<Vec<u8>> {
        // Like a real one, it differs from packet to packet.
        let sequence = crc32c::crc32c(frame.0).to_be_bytes();
        let network = [0, 0, 42, 0];
        Some(match self {
            Self::Vlan => frame.ethernet(&[&[0x81, 0, 0, 42], &frame.0[12..]]),
            Self::Pppoe => {
                let ppp = frame.ppp()?;
                let length = u16::try_from(ppp.len()).expect(TOO_LONG).to_be_bytes();
                frame.ethernet(&[&[0x88, 0x64, 0x11, 0, 0, 42], &length, &ppp])
            }
            Self::Vxlan => frame.udp(4789, &[&[8, 0, 0, 0], &network, frame.0]),
            Self::VxlanGpe => {
                let (packet, protocol) = (frame.ip()?, frame.by_version(1, 2));
                frame.udp(4790, &[&[0x0c, 0, 0, protocol], &network, packet])
            }
            Self::Geneve => {
                let option = [0xff, 0xff, 1, 1];
                frame.udp(6081, &[&[2, 0, 0x65, 0x58], &network, &option, &sequence, frame.0])
            }
            Self::Gre => frame.gre(&[&[0, 0], &frame.0[12..14], frame.ip()?]),
            Self::GreEthernet => {
                let (start, rest) =
                    ([0xb0, 0, 0x65, 0x58], [&network, &sequence, frame.0].concat());
                let sum = Sum16BitWords::new().add_4bytes(start).add_slice(&rest);
                frame.gre(&[&start, &sum.ones_complement().to_ne_bytes(), &[0, 0], &rest])
            }
            Self::Erspan1 => frame.gre(&[&[0, 0, 0x88, 0xbe], frame.0]),
            Self::Erspan2 => {
                let header = [0x10, 0, 0, 42, 0, 0, 0, 1];
                frame.gre(&[&[0x10, 0, 0x88, 0xbe], &sequence, &header, frame.0])
            }
            Self::Erspan3 => {
                let (time, subheader) = (sequence, [3 << 2, 0, 0, 1, 0, 0, 0, 0]);
                let header = [[0x20, 0, 0, 42], time, [0, 0, 0, 1]].concat();
                frame.gre(&[&[0x10, 0, 0x22, 0xeb], &sequence, &header, &subheader, frame.0])
            }
            Self::Tzsp => frame.udp(37008, &[&[1, 0, 0, 1], &[0, 40, 4], &sequence, &[1], frame.0]),
            Self::Mpls => frame.ethernet(&[&MPLS, &labels(200), frame.ip()?]),
            Self::Pseudowire => frame.ethernet(&[&MPLS, &labels(300), frame.0]),
            Self::PseudowireWithControlWord => {
                frame.ethernet(&[&MPLS, &labels(400), &[0, 0], &sequence[2..], frame.0])
            }
            Self::MplsInGre => frame.gre(&[&[0, 0], &MPLS, &labels(200), frame.ip()?]),
            Self::MplsInUdp => frame.udp(6635, &[&labels(200), frame.ip()?]),
            Self::IpInIpv4 => finish(frame.tunnel(), frame.ip_number(), frame.ip()?),
            Self::IpInIpv6 => {
                let end =
                    |host| std::net::Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host).octets();
                finish(frame.link().ipv6(end(0xfd), end(0xfe), 64), frame.ip_number(), frame.ip()?)
            }
            Self::EspTransport => {
                let (ip, protocol, payload) = frame.transport()?;
                finish(ip, ESP, &esp(sequence, protocol, payload, 12))
            }
            Self::EspTunnel => {
                finish(frame.tunnel(), ESP, &esp(sequence, frame.ip_number(), frame.ip()?, 16))
            }
            Self::EspInUdp => {
                frame.udp(4500, &[&esp(sequence, frame.ip_number(), frame.ip()?, 12)])
            }
            Self::Ah => {
                let (ip, protocol, payload) = frame.transport()?;
                let header = [[protocol.0, 4, 0, 0], SPI, sequence, ICV, ICV, ICV].concat();
                finish(ip, IpNumber::AUTHENTICATION_HEADER, &[&header, payload].concat())
            }
            Self::SctpOverUdp => {
                let (ip, IpNumber::SCTP, payload) = frame.transport()? else { return None };
                finish_udp(ip, 9899, payload)
            }
        })
    }
}

const ESP: IpNumber = IpNumber::ENCAPSULATING_SECURITY_PAYLOAD;
/// The security parameters index.
const SPI: [u8; 4] = [0, 0, 0x10, 0];
/// A word of an integrity check value, which nobody can verify without the key.
const ICV: [u8; 4] = [0xa5; 4];

/// The label 100 over `bottom`, each with a time to live of 64 (RFC 3032 2.1).
fn labels(bottom: u32) -> Vec<u8> {
    [100 << 12 | 64, bottom << 12 | 1 << 8 | 64].map(u32::to_be_bytes).concat()
}

/// RFC 4303 2.
fn esp(sequence: [u8; 4], protocol: IpNumber, payload: &[u8], icv_length: usize) -> Vec<u8> {
    let padding = (payload.len() + 2).next_multiple_of(4) - (payload.len() + 2);
    let trailer = [&[1, 2, 3][..padding], &[padding as u8, protocol.0]].concat();
    [&SPI, &sequence, payload, &trailer, &ICV.repeat(icv_length / 4)].concat()
}

/// Ethernet and IP headers that wait for their payload.
type Headers = PacketBuilderStep<IpHeaders>;

fn finish(headers: Headers, protocol: IpNumber, payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    headers.write(&mut frame, protocol, payload).expect(TOO_LONG);
    frame
}

fn finish_udp(headers: Headers, port: u16, payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    headers.udp(SOURCE_PORT, port).write(&mut frame, payload).expect(TOO_LONG);
    frame
}

/// An Ethernet frame: its parts, and the frames that can be put around them.
#[derive(Clone, Copy)]
pub(super) struct Frame<'a>(pub &'a [u8]);

impl<'a> Frame<'a> {
    /// The IP packet, if it comes right after the Ethernet header.
    pub(super) fn ip(self) -> Option<&'a [u8]> {
        matches!(self.0[12..14], [0x08, 0] | [0x86, 0xdd]).then(|| &self.0[14..])
    }

    pub(super) fn by_version<T>(self, ipv4: T, ipv6: T) -> T {
        if self.0[12] == 0x08 { ipv4 } else { ipv6 }
    }

    /// The IP packet after its PPP protocol number.
    pub(super) fn ppp(self) -> Option<Vec<u8>> {
        Some([&[0, self.by_version(0x21, 0x57)], self.ip()?].concat())
    }

    fn ip_number(self) -> IpNumber {
        self.by_version(IpNumber::IPV4, IpNumber::IPV6)
    }

    /// The headers, protocol and payload of a whole IP packet that has no IPsec yet.
    fn transport(self) -> Option<(Headers, IpNumber, &'a [u8])> {
        let (ip, payload) = IpHeaders::from_slice(self.ip()?).ok()?;
        let has_extensions = match &ip {
            IpHeaders::Ipv4(_, extensions) => !extensions.is_empty(),
            IpHeaders::Ipv6(_, extensions) => !extensions.is_empty(),
        };
        let is_plain = !(has_extensions || payload.fragmented || payload.ip_number == ESP);
        is_plain.then(|| (self.link().ip(ip), payload.ip_number, payload.payload))
    }

    /// A frame with these MAC addresses, and `parts` from the EtherType on.
    fn ethernet(self, parts: &[&[u8]]) -> Vec<u8> {
        [&self.0[..12], &parts.concat()].concat()
    }

    fn link(self) -> PacketBuilderStep<etherparse::Ethernet2Header> {
        let address = |at: usize| std::array::from_fn(|index| self.0[at + index]);
        PacketBuilder::ethernet2(address(6), address(0))
    }

    fn tunnel(self) -> Headers {
        self.link().ipv4(TUNNEL_ENDS[0], TUNNEL_ENDS[1], 64)
    }

    fn gre(self, parts: &[&[u8]]) -> Vec<u8> {
        finish(self.tunnel(), IpNumber::GRE, &parts.concat())
    }

    fn udp(self, port: u16, parts: &[&[u8]]) -> Vec<u8> {
        finish_udp(self.tunnel(), port, &parts.concat())
    }
}
