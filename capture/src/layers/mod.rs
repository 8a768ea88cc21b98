//! Takes the layers off a frame, down to SCTP, a UDP payload or a bare PDU.
//!
//! Each layer is a function that reads its header and names the layer that follows.

mod exported;
mod gre;
mod ipsec;
mod link;
mod mpls;
mod udp;
mod user;

use std::hash::{Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use etherparse::{IpNumber, Ipv6RawExtHeaderSlice};
use rustc_hash::FxHasher;

pub(crate) use self::link::ip_in_ethernet;
use self::user::UserLinks;
use crate::At;
use crate::contents::{FRAGMENTS, Found, Obstacle, Unread};
use crate::file::Frame;
use crate::ip::{Datagram, Defragmenter};
use crate::sctp::Path;

/// How many tunnels over IP may lie around a packet. A frame with more counts as unread.
pub const MAX_DEPTH: usize = 8;

/// What lies under all layers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Payload {
    Sctp,
    /// The payload of a UDP datagram.
    Udp,
    /// A GTP-U PDU without UDP.
    Gtpu,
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
enum Layer {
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
    const OTHER: Self = Self::other("other");

    const fn other(name: &'static str) -> Self {
        Self::End(Payload::Other(name))
    }

    const fn message(ppid: u32) -> Self {
        Self::End(Payload::Message(Label::Ppid(ppid)))
    }
}

/// The layer that follows a header, and its octets.
type Next<'a> = Result<(Layer, &'a [u8]), Obstacle>;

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
    ip_headers: usize,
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
    fn mark(&mut self, field: impl Hash) {
        field.hash(&mut self.link);
    }
}

/// Reads the fields of a header, in network byte order.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn take(&mut self, length: usize) -> Result<&'a [u8], Obstacle> {
        self.0.split_off(..length).ok_or(Obstacle::Damaged)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], Obstacle> {
        self.take(N)?.try_into().map_err(|_| Obstacle::Damaged)
    }

    fn u8(&mut self) -> Result<u8, Obstacle> {
        self.array().map(u8::from_be_bytes)
    }

    fn u16(&mut self) -> Result<u16, Obstacle> {
        self.array().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> Result<u32, Obstacle> {
        self.array().map(u32::from_be_bytes)
    }

    /// Ends the header: what is left is `layer`.
    fn then(self, layer: Layer) -> Next<'a> {
        Ok((layer, self.0))
    }
}

/// What has to be remembered from frame to frame.
#[derive(Default)]
pub(crate) struct Layers {
    fragments: Defragmenter,
    user_links: UserLinks,
}

impl Layers {
    /// Hands what the frame holds, or completes, to `visit`.
    pub(crate) fn open(
        &mut self,
        frame: &Frame<'_>,
        visit: impl FnOnce(Payload, &[u8], &Trail) -> Found,
    ) -> Found {
        let mut trail = Trail::default();
        trail.mark(frame.interface);
        self.descend(Layer::Link(frame.link_type), frame.bytes, &mut trail, frame.at(), visit)
    }

    /// After the last frame, the first fragments of the datagrams that never became whole.
    pub(crate) fn finish(&mut self) -> Option<Unread> {
        self.fragments.finish()
    }

    fn descend(
        &mut self,
        mut layer: Layer,
        mut bytes: &[u8],
        trail: &mut Trail,
        at: At,
        visit: impl FnOnce(Payload, &[u8], &Trail) -> Found,
    ) -> Found {
        loop {
            (layer, bytes) = match layer {
                Layer::Link(number @ user::FIRST..=user::LAST) => {
                    self.user_links.identify(number, bytes)
                }
                Layer::Link(number) => link::by_link_type(number, bytes, trail),
                Layer::EtherType(number) => link::by_ether_type(number, bytes),
                Layer::Ethernet => link::ethernet(bytes, trail),
                Layer::Ppp => link::ppp(bytes),
                Layer::Mpls => mpls::labels(bytes, trail),
                Layer::Protocol(number) => by_protocol(number, bytes, trail),
                Layer::UdpPayload => udp::by_port(bytes, trail),
                Layer::Ip => {
                    let Some(whole) = self.ip(bytes, trail, at)? else {
                        return Ok(FRAGMENTS);
                    };
                    let layer = Layer::Protocol(whole.protocol);
                    return self.descend(layer, &whole.payload, trail, at, visit);
                }
                Layer::End(payload) => return visit(payload, bytes, trail),
            }?;
        }
    }

    /// The datagram that the packet is or completes.
    fn ip<'a>(
        &mut self,
        packet: &'a [u8],
        trail: &mut Trail,
        at: At,
    ) -> Result<Option<Datagram<'a>>, Obstacle> {
        if trail.ip_headers > MAX_DEPTH {
            return Err(Obstacle::TooDeep);
        }
        trail.ip_headers += 1;
        let datagram = Datagram::parse(packet).ok_or(Obstacle::Damaged)?;
        let tunnel_ends = trail.addresses.replace((datagram.source, datagram.destination));
        trail.mark((tunnel_ends, datagram.hop_limit));
        (trail.ports, trail.missing) = (None, datagram.missing);
        trail.identification = datagram.identification;
        Ok(self.fragments.push(datagram, trail.link(), at))
    }
}

fn by_protocol<'a>(number: IpNumber, bytes: &'a [u8], trail: &mut Trail) -> Next<'a> {
    let layer = match number {
        IpNumber::UDP => return udp::header(bytes, trail),
        IpNumber::GRE => return gre::header(bytes, trail),
        IpNumber::ENCAPSULATING_SECURITY_PAYLOAD => return ipsec::esp(bytes, trail),
        IpNumber::AUTHENTICATION_HEADER => return ipsec::ah(bytes),
        // These are left over only after reassembly, or when they are cut off.
        IpNumber::IPV6_HEADER_HOP_BY_HOP
        | IpNumber::IPV6_ROUTE_HEADER
        | IpNumber::IPV6_DESTINATION_OPTIONS => {
            let header = Ipv6RawExtHeaderSlice::from_slice(bytes).map_err(|_| Obstacle::Damaged)?;
            return Ok((Layer::Protocol(header.next_header()), &bytes[header.slice().len()..]));
        }
        IpNumber::IPV6_FRAGMENTATION_HEADER => return Err(Obstacle::Damaged),
        IpNumber::SCTP => Layer::End(Payload::Sctp),
        IpNumber::IPV4 | IpNumber::IPV6 => Layer::Ip,
        IpNumber::MPLS_IN_IP => Layer::Mpls,
        // Ethernet, as SRv6 carries it (RFC 8986 10.1).
        IpNumber(143) => Layer::Ethernet,
        IpNumber::TCP => Layer::other("TCP"),
        IpNumber::ICMP | IpNumber::IPV6_ICMP => Layer::other("ICMP"),
        IpNumber(97) => return Err(Obstacle::Unsupported("EtherIP")),
        IpNumber(108) => return Err(Obstacle::Unsupported("IPComp")),
        IpNumber(115) => return Err(Obstacle::Unsupported("L2TP")),
        IpNumber(141) => return Err(Obstacle::Unsupported("wrapped ESP")),
        _ => Layer::OTHER,
    };
    Ok((layer, bytes))
}

/// What the first octets claim to be: the length of an IP packet, and whether its header proves
/// it by a checksum.
fn claimed_ip(bytes: &[u8]) -> Option<(usize, bool)> {
    if let Ok(header) = etherparse::Ipv4HeaderSlice::from_slice(bytes) {
        return Some((header.total_len().into(), sums_up(header.slice())));
    }
    let header = etherparse::Ipv6HeaderSlice::from_slice(bytes).ok()?;
    Some((header.slice().len() + usize::from(header.payload_length()), false))
}

/// Whether octets of no stated type are an IP packet, by their length or their checksum.
fn is_ip(bytes: &[u8]) -> bool {
    claimed_ip(bytes).is_some_and(|(length, is_proven)| is_proven || length == bytes.len())
}

/// Whether the Internet checksum among these octets is right (RFC 1071).
fn sums_up(bytes: &[u8]) -> bool {
    etherparse::checksum::Sum16BitWords::new().add_slice(bytes).ones_complement() == 0
}
