//! AH (RFC 4302), and ESP (RFC 4303) with the null cipher.
//!
//! No field says that ESP is in the clear, or how long its integrity check value is. As in
//! RFC 5879, each length is tried, and the padding and the payload must bear it out.

use etherparse::{IpAuthHeaderSlice, IpNumber, TcpHeaderSlice, UdpHeaderSlice};

use super::guess::{claimed_ip, is_ip, sums_up};
use super::header::{Fields, Layer, Next, Trail};
use super::{gre, udp};
use crate::contents::Obstacle;
use crate::sctp::Packet;

/// The lengths of an integrity check value, the common ones first.
const ICV_LENGTHS: [usize; 6] = [12, 16, 24, 32, 20, 0];
/// Only AES-GMAC has an initialisation vector (RFC 4543 3.1).
const IV_LENGTHS: [usize; 2] = [0, 8];
/// The least padding, its length, the next header and an integrity check value take at most this.
const MAX_TRAILER: usize = 3 + 2 + 32;

pub(super) fn ah(bytes: &[u8]) -> Next<'_> {
    let header = IpAuthHeaderSlice::from_slice(bytes).map_err(|_| Obstacle::Damaged)?;
    Ok((Layer::Protocol(header.next_header()), &bytes[header.slice().len()..]))
}

pub(super) fn esp<'a>(bytes: &'a [u8], trail: &mut Trail) -> Next<'a> {
    let mut fields = Fields(bytes);
    let _index_and_sequence = fields.take(8)?;
    trail.mark(IpNumber::ENCAPSULATING_SECURITY_PAYLOAD);
    let mut bodies = IV_LENGTHS.iter().filter_map(|&length| fields.0.get(length..));
    let (protocol, payload) = if trail.missing == 0 {
        bodies.find_map(by_trailer).ok_or(Obstacle::Ciphered("ciphered ESP"))?
    } else {
        let found = bodies.find_map(|body| Some((by_start(body, trail.missing)?, body)));
        found.ok_or(Obstacle::Ciphered("ciphered or cut-off ESP"))?
    };
    Ok((Layer::Protocol(protocol), payload))
}

fn by_trailer(body: &[u8]) -> Option<(IpNumber, &[u8])> {
    ICV_LENGTHS.iter().find_map(|&icv| {
        let (padded, &[padding, protocol]) =
            body[..body.len().checked_sub(icv)?].split_last_chunk()?;
        let (payload, pad) = padded.split_at(padded.len().checked_sub(padding.into())?);
        let is_clear = pad.iter().copied().eq(1..=padding) && is_whole(protocol.into(), payload);
        is_clear.then_some((protocol.into(), payload))
    })
}

/// Whether `payload` is a packet of this protocol, by more than chance would give.
fn is_whole(protocol: IpNumber, payload: &[u8]) -> bool {
    match protocol {
        IpNumber::IPV4 | IpNumber::IPV6 => is_ip(payload),
        IpNumber::SCTP => Packet::is_whole(payload),
        IpNumber::GRE => is_gre(payload),
        IpNumber::UDP => UdpHeaderSlice::from_slice(payload)
            .is_ok_and(|header| usize::from(header.length()) == payload.len()),
        IpNumber::TCP => {
            TcpHeaderSlice::from_slice(payload).is_ok_and(|header| header.urgent_pointer() == 0)
        }
        IpNumber::ICMP => sums_up(payload),
        // An echo, or neighbour discovery.
        IpNumber::IPV6_ICMP => matches!(payload, [128 | 129 | 133..=136, 0, ..]),
        _ => false,
    }
}

/// The protocol of a payload whose trailer is among the `missing` octets.
fn by_start(body: &[u8], missing: usize) -> Option<IpNumber> {
    let fits =
        |length: usize| (length + 2..=length + MAX_TRAILER).contains(&(body.len() + missing));
    let is_udp = |header| udp::has_known_port(&header) && fits(header.length().into());
    // IPv6 has no checksum, so its next header has to be a likely one as well.
    let is_ipv6 = matches!(body, [0x60..0x70, _, _, _, _, _, 6 | 17 | 44 | 47 | 58 | 132, ..]);
    if claimed_ip(body).is_some_and(|(length, is_proven)| is_proven || is_ipv6 && fits(length)) {
        Some(if is_ipv6 { IpNumber::IPV6 } else { IpNumber::IPV4 })
    } else if UdpHeaderSlice::from_slice(body).is_ok_and(is_udp) {
        Some(IpNumber::UDP)
    } else {
        is_gre(body).then_some(IpNumber::GRE)
    }
}

fn is_gre(bytes: &[u8]) -> bool {
    gre::header(bytes, &mut Trail::default()).is_ok()
}
