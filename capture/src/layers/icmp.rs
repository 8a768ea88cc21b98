//! ICMP, for the UDP datagrams that it sends back.

use etherparse::{IpNumber, LaxIpSlice, UdpHeaderSlice};

use super::header::{Layer, Next, Payload, Trail};

/// The length of the header before the packet that an error quotes.
const HEADER: usize = 8;

/// RFC 792 and RFC 4443 3.1. A packet that was too big is sent again in smaller ones.
pub(super) fn message<'a>(number: IpNumber, bytes: &'a [u8], trail: &mut Trail) -> Next<'a> {
    let is_unreachable = match (number, bytes) {
        (IpNumber::ICMP, [3, code, ..]) => *code != 4,
        (IpNumber::IPV6_ICMP, [1, ..]) => true,
        _ => false,
    };
    let quoted = bytes.get(HEADER..).filter(|_| is_unreachable);
    Ok(match quoted.and_then(|packet| udp_payload(packet, trail)) {
        Some(payload) => (Layer::End(Payload::Undelivered), payload),
        None => (Layer::other("ICMP"), bytes),
    })
}

fn udp_payload<'a>(packet: &'a [u8], trail: &mut Trail) -> Option<&'a [u8]> {
    let (ip, _) = LaxIpSlice::from_slice(packet).ok()?;
    let datagram = (ip.payload().ip_number == IpNumber::UDP).then_some(ip.payload().payload)?;
    let udp = UdpHeaderSlice::from_slice(datagram).ok()?;
    trail.addresses = Some((ip.source_addr(), ip.destination_addr()));
    trail.ports = Some((udp.source_port(), udp.destination_port()));
    Some(&datagram[udp.slice().len()..])
}
