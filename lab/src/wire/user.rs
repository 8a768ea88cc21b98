//! The packets of the user: valid IP and UDP that say which one they are.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use anyhow::{Context, Result, ensure};

use super::{number, udp};

const SERVER: SocketAddr = SocketAddr::new(IpAddr::V4(UserPacket::SERVER), 49152);
const UE: SocketAddr = SocketAddr::new(IpAddr::V4(UserPacket::UE), 9);
const LABEL: &[u8] = b"baton";
/// Where the flow is, behind IP, UDP and the label. The number follows it.
const FLOW_AT: usize = 28 + LABEL.len();
const NUMBER_AT: usize = FLOW_AT + 4;
const SHORTEST: usize = NUMBER_AT + 4;

/// One packet of a flow. Every octet follows from the fields, so any damage shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UserPacket {
    /// The flow that it belongs to.
    pub flow: u32,
    /// Its place in the flow.
    pub number: u32,
    /// Its length with the IP header, at least 41.
    pub length: usize,
    /// Whether it goes from the UE, and not to it.
    pub uplink: bool,
}

impl UserPacket {
    /// The address of the server behind the core.
    pub const SERVER: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 200);
    /// The UE's own address.
    pub const UE: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 200);

    /// A downlink packet of 100 octets.
    pub fn new(flow: u32, number: u32) -> Self {
        Self { flow, number, length: 100, uplink: false }
    }

    /// The IP packet.
    pub fn to_bytes(self) -> Vec<u8> {
        let mut payload = [LABEL, &self.flow.to_be_bytes(), &self.number.to_be_bytes()].concat();
        payload.extend((SHORTEST..self.length).map(|at| (at as u8) ^ (self.number as u8)));
        if self.uplink { udp(UE, SERVER, &payload) } else { udp(SERVER, UE, &payload) }
    }

    /// Reads an IP packet, which must be exactly what [`Self::to_bytes`] made.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let damaged = || format!("a damaged user packet: {}", hex::encode(bytes));
        let fields = bytes.get(FLOW_AT..SHORTEST).with_context(damaged)?;
        let packet = Self {
            flow: number(&fields[..4]),
            number: number(&fields[4..]),
            length: bytes.len(),
            uplink: bytes[20..22] == UE.port().to_be_bytes(),
        };
        ensure!(packet.to_bytes() == bytes, damaged());
        Ok(packet)
    }
}

impl From<UserPacket> for Vec<u8> {
    fn from(packet: UserPacket) -> Self {
        packet.to_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn damage_to_any_octet_shows() {
        let packet = UserPacket { flow: 3, number: 70_000, length: 61, uplink: true };
        assert_eq!(UserPacket::parse(&packet.to_bytes()).unwrap(), packet);
        for at in 0..packet.length {
            let mut bytes = packet.to_bytes();
            bytes[at] ^= 0x10;
            assert!(UserPacket::parse(&bytes).is_err(), "octet {at}");
        }
    }
}
