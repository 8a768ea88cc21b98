//! Path management (TS 29.281 7.2, 7.3): answering what belongs to no tunnel.

use baton_ebpf::maps::counters::{Consumed, Drop, Outcome};
use baton_ebpf::maps::path::Route;
use baton_ebpf::pipeline::host::echo_response;
use baton_ebpf::wire::gtpu::element::{EXTENSION_TYPE_LIST, PEER_ADDRESS, TEID_DATA};
use baton_ebpf::wire::gtpu::{self, extension, flags, message};
use baton_handover::ErrorIndicationView;

use super::counters::Made;
use super::packet::Packet;
use super::pool::Pool;
use super::sender::Sender;

/// Reads the information elements of an Error Indication (7.3.1).
pub(crate) fn parse_error_indication(elements: &[u8]) -> Option<ErrorIndicationView> {
    gtpu::refused_tunnel(elements).map(|(peer, teid)| ErrorIndicationView { peer, teid })
}

/// Answers a packet, and settles it. Its TEID may be known, or quiet since it was just released. An
/// Error Indication is not answered, and is returned.
pub(crate) fn answer(
    sender: &mut Sender,
    pool: &mut Pool,
    packet: Packet,
    is_known: bool,
    is_quiet: bool,
) -> Option<ErrorIndicationView> {
    let (header, mut error) = (packet.header, None);
    // All but an Echo Request are samples, which the kernel has counted.
    let mut outcome = Outcome::Consumed(Consumed::EchoRequest);
    match header.message {
        message::ECHO_REQUEST if !answer_echo(sender, pool, &packet) => {
            outcome = Outcome::Dropped(Drop::SendFailed)
        }
        message::ERROR_INDICATION => {
            let elements = header.payload.into()..header.end.into();
            error = pool.bytes(&packet).get(elements).and_then(parse_error_indication);
        }
        _ if is_known && header.is_beyond(false) => list_extensions(sender, pool, &packet),
        message::G_PDU if !(is_known || is_quiet) && header.teid != 0 => {
            indicate_error(sender, pool, &packet)
        }
        _ => {}
    }
    pool.settle(packet, outcome);
    error
}

/// The way back to where a packet came from.
fn way_back(pool: &Pool, packet: &Packet) -> Option<Route> {
    let mut route = Route { ifindex: pool.ifindex(packet)?, ..Route::default() };
    route.reflect(&pool.bytes(packet)[..], &packet.datagram)?;
    (route.ifindex != Route::LOCAL).then_some(route)
}

/// Answers an Echo Request that the program could not.
fn answer_echo(sender: &mut Sender, pool: &Pool, packet: &Packet) -> bool {
    let sdu = echo_response(&packet.header, packet.datagram.traffic_class);
    way_back(pool, packet)
        .is_some_and(|route| sender.send_sdu(&route, 0, &sdu, &pool.bytes(packet)))
}

/// Tells the sender of a G-PDU that its TEID is unknown (7.3.1).
fn indicate_error(sender: &mut Sender, pool: &Pool, packet: &Packet) {
    let Some(route) = way_back(pool, packet) else { return };
    let own = route.source.octets();
    let own = if route.ipv6 { &own[..] } else { &own[12..] };
    let [high, low] = route.port.to_be_bytes();
    let start = [0, 0, 0, extension::UDP_PORT, 1, high, low, 0, TEID_DATA];
    let body =
        [&start[..], &packet.header.teid.to_be_bytes(), &[PEER_ADDRESS, 0, own.len() as u8], own]
            .concat();
    let start = [flags::PLAIN | flags::EXTENSIONS | flags::SEQUENCE, message::ERROR_INDICATION];
    sender.send_message(
        &Route { port: gtpu::PORT, ..route },
        0,
        start,
        &body,
        Made::ErrorIndication,
    );
}

/// Tells the sender of a packet which extension headers are understood (7.2.3).
fn list_extensions(sender: &mut Sender, pool: &Pool, packet: &Packet) {
    let Some(route) = way_back(pool, packet) else { return };
    let body = [
        &[0, 0, 0, 0, EXTENSION_TYPE_LIST, extension::SUPPORTED.len() as u8][..],
        &extension::SUPPORTED,
    ]
    .concat();
    let start = [flags::PLAIN | flags::SEQUENCE, message::SUPPORTED_EXTENSIONS];
    sender.send_message(
        &Route { port: gtpu::PORT, ..route },
        0,
        start,
        &body,
        Made::SupportedExtensions,
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_indication_is_read_whole_or_not_at_all() {
        let elements = [0x10, 0, 0, 0, 1, 0x85, 0, 4, 192, 0, 2, 1];
        assert_eq!(
            parse_error_indication(&elements),
            Some(ErrorIndicationView { peer: [192, 0, 2, 1].into(), teid: 1 })
        );
        assert!(
            (0..elements.len()).all(|length| parse_error_indication(&elements[..length]).is_none())
        );
    }
}
