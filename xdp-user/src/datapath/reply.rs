//! Path management (TS 29.281 7.2, 7.3): answering what belongs to no tunnel.

use std::net::IpAddr;

use baton_ebpf::maps::path::Route;
use baton_ebpf::pipeline::host::echo_response;
use baton_ebpf::wire::gtpu::{self, extension, flags, message};

use super::{Datapath, Made, Packet};

const RECOVERY: u8 = 14;
const TEID_DATA: u8 = 16;
const PEER_ADDRESS: u8 = 133;
const EXTENSION_TYPE_LIST: u8 = 141;

/// What an Error Indication says: this peer does not know this TEID.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Complaint {
    pub(crate) peer: IpAddr,
    pub(crate) teid: u32,
}

impl Complaint {
    /// Reads the information elements of an Error Indication (7.3.1).
    pub(crate) fn parse(elements: &[u8]) -> Option<Self> {
        let elements = if let [RECOVERY, _, rest @ ..] = elements { rest } else { elements };
        let [TEID_DATA, a, b, c, d, PEER_ADDRESS, 0, length, address @ ..] = elements else {
            return None;
        };
        let peer = match length {
            4 => IpAddr::from(*address.first_chunk::<4>()?),
            16 => IpAddr::from(*address.first_chunk::<16>()?),
            _ => return None,
        };
        Some(Self { peer, teid: u32::from_be_bytes([*a, *b, *c, *d]) })
    }
}

impl Datapath {
    /// The way back to where a packet came from.
    fn way_back(&self, packet: &Packet) -> Option<Route> {
        let mut route = Route::default();
        route.reflect(self.bytes(packet), &packet.datagram)?;
        route.ifindex = self.arrays.label(packet.slot?).ifindex.get();
        (route.ifindex != Route::LOCAL).then_some(route)
    }

    /// Answers an Echo Request that the program could not.
    pub(crate) fn answer_echo(&mut self, packet: &Packet) -> bool {
        let sdu = echo_response(&packet.header, packet.datagram.traffic_class);
        self.way_back(packet)
            .is_some_and(|route| self.send_sdu(&route, 0, &sdu, self.bytes(packet)))
    }

    /// Tells the sender of a G-PDU that its TEID is unknown (7.3.1).
    pub(crate) fn indicate_error(&mut self, packet: &Packet) {
        let Some(route) = self.way_back(packet) else { return };
        let own = route.source.octets();
        let own = if route.ipv6 { &own[..] } else { &own[12..] };
        let [high, low] = route.port.to_be_bytes();
        let start = [0, 0, 0, extension::UDP_PORT, 1, high, low, 0, TEID_DATA];
        let body = [
            &start[..],
            &packet.header.teid.to_be_bytes(),
            &[PEER_ADDRESS, 0, own.len() as u8],
            own,
        ]
        .concat();
        let start = [flags::PLAIN | flags::EXTENSIONS | flags::SEQUENCE, message::ERROR_INDICATION];
        self.send_message(
            &Route { port: gtpu::PORT, ..route },
            0,
            start,
            &body,
            Made::ErrorIndication,
        );
    }

    /// Tells the sender of a packet which extension headers are understood (7.2.3).
    pub(crate) fn list_extensions(&mut self, packet: &Packet) {
        let Some(route) = self.way_back(packet) else { return };
        let body = [
            &[0, 0, 0, 0, EXTENSION_TYPE_LIST, extension::SUPPORTED.len() as u8][..],
            &extension::SUPPORTED,
        ]
        .concat();
        let start = [flags::PLAIN | flags::SEQUENCE, message::SUPPORTED_EXTENSIONS];
        self.send_message(
            &Route { port: gtpu::PORT, ..route },
            0,
            start,
            &body,
            Made::SupportedExtensions,
        );
    }

    /// What an Error Indication says.
    pub(crate) fn complaint(&self, packet: &Packet) -> Option<Complaint> {
        Complaint::parse(
            self.bytes(packet).get(packet.header.payload.into()..packet.header.end.into())?,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_complaint_is_read_whole_or_not_at_all() {
        let elements = [0x10, 0, 0, 0, 1, 0x85, 0, 4, 192, 0, 2, 1];
        assert_eq!(
            Complaint::parse(&elements),
            Some(Complaint { peer: [192, 0, 2, 1].into(), teid: 1 })
        );
        assert!((0..elements.len()).all(|length| Complaint::parse(&elements[..length]).is_none()));
    }
}
