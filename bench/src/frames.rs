//! Ethernet frames between the hosts of a lab.

use std::net::{IpAddr, SocketAddr};

use baton_lab::Endpoint;
use baton_lab::net::Host;
use baton_lab::wire::{self, GTPU_PORT, Gtpu};

/// The lengths of the frames that the rows send.
pub(crate) const SMALL: usize = 128;
pub(crate) const LARGE: usize = 1400;

/// Where the flags and the checksum of IPv4, and the UDP checksum behind it, are in a frame.
const IPV4_FLAGS: usize = 20;
const IPV4_CHECKSUM: usize = 24;
const UDP_CHECKSUM: usize = 40;
const DONT_FRAGMENT: u16 = 0x4000;

/// The way from one host to its neighbour.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hop {
    from: ([u8; 6], IpAddr),
    to: ([u8; 6], IpAddr),
}

impl Hop {
    /// From a stand-in to a node.
    pub(crate) fn inward(far: &Endpoint, node: &Host) -> Self {
        let end = |host: &Host| (host.mac(far.network), host.address(far.network));
        Self { from: end(&far.host), to: end(node) }
    }

    /// From a node to a stand-in.
    pub(crate) fn outward(node: &Host, far: &Endpoint) -> Self {
        let Self { from, to } = Self::inward(far, node);
        Self { from: to, to: from }
    }

    /// The frame of a message, to the bit as Baton would send it: over IPv4 with Don't Fragment
    /// and no UDP checksum, and over IPv6 with a checksum.
    pub(crate) fn frame(&self, message: &Gtpu) -> Vec<u8> {
        let mut frame = self.datagram(GTPU_PORT, &message.to_bytes());
        if self.to.1.is_ipv4() {
            let sum = !u16::from_be_bytes([frame[IPV4_CHECKSUM], frame[IPV4_CHECKSUM + 1]]);
            let (sum, carry) = sum.overflowing_add(DONT_FRAGMENT);
            let checksum = !(sum + u16::from(carry));
            for (at, value) in
                [(IPV4_FLAGS, DONT_FRAGMENT), (IPV4_CHECKSUM, checksum), (UDP_CHECKSUM, 0)]
            {
                frame[at..at + 2].copy_from_slice(&value.to_be_bytes());
            }
        }
        frame
    }

    /// The frame of any UDP datagram.
    pub(crate) fn datagram(&self, port: u16, payload: &[u8]) -> Vec<u8> {
        let [from, to] = [self.from.1, self.to.1].map(|address| SocketAddr::new(address, port));
        wire::ethernet(self.from.0, self.to.0, &[], &wire::udp(from, to, payload))
    }

    /// The two MAC addresses, as in a frame.
    pub(crate) fn macs(&self) -> [u8; 12] {
        padded(&[self.to.0, self.from.0].concat())
    }

    /// The two IP addresses, as in a packet.
    pub(crate) fn addresses(&self) -> [u8; 32] {
        let octets = |address| match address {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        };
        padded(&[self.from.1, self.to.1].map(octets).concat())
    }
}

fn padded<const N: usize>(bytes: &[u8]) -> [u8; N] {
    std::array::from_fn(|index| bytes.get(index).copied().unwrap_or(0))
}
