//! Takes the layers off a frame, down to SCTP, a UDP payload or a bare PDU.
//!
//! Each layer is a function that reads its header and names the layer that follows.

mod exported;
mod gre;
mod guess;
mod header;
mod icmp;
mod ipsec;
mod link;
mod mpls;
mod udp;
mod user;

use etherparse::{IpNumber, Ipv6RawExtHeaderSlice};

pub(crate) use self::header::{Label, Payload, Trail};
use self::header::{Layer, Next};
pub(crate) use self::link::ip_in_ethernet;
use self::user::UserLinks;
use crate::At;
use crate::contents::{FRAGMENTS, Found, MAX_DEPTH, Obstacle, Unread};
use crate::file::Frame;
use crate::ip::{Datagram, Defragmenter};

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
        IpNumber::ICMP | IpNumber::IPV6_ICMP => return icmp::message(number, bytes, trail),
        IpNumber(97) => return Err(Obstacle::Unsupported("EtherIP")),
        IpNumber(108) => return Err(Obstacle::Unsupported("IPComp")),
        IpNumber(115) => return Err(Obstacle::Unsupported("L2TP")),
        IpNumber(141) => return Err(Obstacle::Unsupported("wrapped ESP")),
        _ => Layer::OTHER,
    };
    Ok((layer, bytes))
}
