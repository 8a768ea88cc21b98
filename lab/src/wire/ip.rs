//! UDP, IP and Ethernet headers.

use std::net::{IpAddr, SocketAddr};

use super::number;

const UDP: u8 = 17;
const HOP_LIMIT: u8 = 64;

/// An IP packet that holds a UDP datagram, with valid checksums.
///
/// # Panics
/// If the addresses are of two families.
pub fn udp(from: SocketAddr, to: SocketAddr, payload: &[u8]) -> Vec<u8> {
    let length = 8 + payload.len() as u16;
    let (mut header, addresses) = match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let [high, low] = (20 + length).to_be_bytes();
            let header = vec![0x45, 0, high, low, 0, 0, 0, 0, HOP_LIMIT, UDP, 0, 0];
            (header, [from.octets(), to.octets()].concat())
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            let [high, low] = length.to_be_bytes();
            (vec![0x60, 0, 0, 0, high, low, UDP, HOP_LIMIT], [from.octets(), to.octets()].concat())
        }
        _ => panic!("{from} and {to} are of different address families"),
    };
    header.extend(&addresses);
    if from.is_ipv4() {
        let sum = checksum(&header);
        header[10..12].copy_from_slice(&sum);
    }

    let mut datagram = [from.port(), to.port(), length, 0].map(u16::to_be_bytes).concat();
    datagram.extend(payload);
    let sum = checksum(&[&addresses[..], &[0, UDP], &length.to_be_bytes(), &datagram].concat());
    datagram[6..8].copy_from_slice(&if sum == [0, 0] { [0xff, 0xff] } else { sum });
    [header, datagram].concat()
}

/// An Ethernet frame that holds an IP packet, under VLAN `tags` (the outer one first).
pub fn ethernet(from: [u8; 6], to: [u8; 6], tags: &[u16], packet: &[u8]) -> Vec<u8> {
    let mut frame = [to, from].concat();
    for tag in tags {
        frame.extend([0x8100, *tag].map(u16::to_be_bytes).concat());
    }
    frame.extend(if packet[0] >> 4 == 6 { [0x86, 0xdd] } else { [0x08, 0x00] });
    frame.extend(packet);
    frame
}

/// The Internet checksum (RFC 1071).
fn checksum(bytes: &[u8]) -> [u8; 2] {
    let mut sum: u32 = bytes.chunks(2).map(|pair| number(pair) << (8 * (2 - pair.len()))).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    (!(sum as u16)).to_be_bytes()
}
