//! UDP, and the encapsulations that its ports announce.
//!
//! Any of these ports may also be a client's by chance. So a payload that does not start as its
//! port promises is a plain one.

use baton_ebpf::wire::gtpu;
use etherparse::{IpNumber, UdpHeaderSlice};

use super::guess::is_gtpu;
use super::header::{Fields, Layer, Next, Payload, Trail};
use super::link;
use crate::contents::Obstacle;

const PLAIN: Layer = Layer::End(Payload::Udp);

/// What a port announces.
#[derive(Clone, Copy)]
enum Service {
    Gtpu,
    Vxlan,
    Geneve,
    Tzsp,
    /// RFC 3948.
    Ipsec,
    L2tp,
    /// The layer follows with no header in between.
    Direct(Layer),
}

impl Service {
    fn of((source, destination): (u16, u16)) -> Option<Self> {
        Some(match (source, destination) {
            (_, gtpu::PORT) => Self::Gtpu,
            // VXLAN, its generic protocol extension, and Linux's default.
            (_, 4789 | 4790 | 8472) => Self::Vxlan,
            (_, 6081) => Self::Geneve,
            (_, 37008) => Self::Tzsp,
            // RFC 7510 and RFC 8086.
            (_, 6635) => Self::Direct(Layer::Mpls),
            (_, 4754) => Self::Direct(Layer::Protocol(IpNumber::GRE)),
            // These cross NATs, so that an answer may go to any port.
            (_, 4500) | (4500, _) => Self::Ipsec,
            (_, 1701) | (1701, _) => Self::L2tp,
            // RFC 6951.
            (_, 9899) | (9899, _) => Self::Direct(Layer::End(Payload::Sctp)),
            _ => return None,
        })
    }
}

/// Whether the ports announce GTP-U or an encapsulation.
pub(super) fn has_known_port(header: &UdpHeaderSlice<'_>) -> bool {
    Service::of((header.source_port(), header.destination_port())).is_some()
}

pub(super) fn header<'a>(bytes: &'a [u8], trail: &mut Trail) -> Next<'a> {
    let header = UdpHeaderSlice::from_slice(bytes).map_err(|_| Obstacle::Damaged)?;
    trail.ports = Some((header.source_port(), header.destination_port()));
    Ok((Layer::UdpPayload, &bytes[header.slice().len()..]))
}

pub(super) fn by_port<'a>(payload: &'a [u8], trail: &mut Trail) -> Next<'a> {
    let fields = Fields(payload);
    match (trail.ports.and_then(Service::of), payload) {
        // None of these has a shorter header.
        (Some(_), _) if trail.missing > 0 && payload.len() < 8 => Err(Obstacle::Damaged),
        (Some(Service::Gtpu), _) => fields.then(PLAIN),
        _ if is_gtpu(payload) => fields.then(PLAIN),
        (Some(Service::Vxlan), [flags, ..]) if flags & 0x08 != 0 => vxlan(fields, trail),
        (Some(Service::Geneve), [0..0x40, ..]) => geneve(fields, trail),
        (Some(Service::Tzsp), [1, 0 | 1, ..]) => tzsp(fields),
        // IKE and keepalives share the port with ESP.
        (Some(Service::Ipsec), [0, 0, 0, 0, ..] | [0xff]) => fields.then(PLAIN),
        (Some(Service::Ipsec), _) => {
            fields.then(Layer::Protocol(IpNumber::ENCAPSULATING_SECURITY_PAYLOAD))
        }
        (Some(Service::L2tp), [0..0x80, 2 | 3, ..]) => Err(Obstacle::Unsupported("L2TP")),
        (Some(Service::Direct(layer)), _) => fields.then(layer),
        // A data message of WireGuard, which has no fixed port, is padded to 16 octets.
        (_, [4, 0, 0, 0, ..])
            if payload.len() >= 32 && (payload.len() + trail.missing).is_multiple_of(16) =>
        {
            Err(Obstacle::Ciphered("WireGuard"))
        }
        _ => fields.then(radio_log(payload).unwrap_or(PLAIN)),
    }
}

/// The layer of the radio stack whose log this is, in the UDP framing of Wireshark's dissectors.
pub(super) fn radio_log(payload: &[u8]) -> Option<Layer> {
    let name = match payload {
        [b'm', b'a', b'c', b'-', ..] => "MAC",
        [b'r', b'l', b'c', b'-', ..] => "RLC",
        [b'p', b'd', b'c', b'p', b'-', ..] => "PDCP",
        _ => return None,
    };
    Some(Layer::other(name))
}

/// RFC 7348 5, and draft-ietf-nvo3-vxlan-gpe, which names the next protocol.
fn vxlan<'a>(mut fields: Fields<'a>, trail: &mut Trail) -> Next<'a> {
    let [flags, _, _, protocol] = fields.array()?;
    let network = fields.u32()? >> 8;
    trail.mark(network);
    match (flags & 0x04 != 0).then_some(protocol) {
        None | Some(3) => fields.then(Layer::Ethernet),
        Some(1 | 2) => fields.then(Layer::Ip),
        Some(5) => fields.then(Layer::Mpls),
        Some(_) => Err(Obstacle::Unsupported("VXLAN with an unknown payload")),
    }
}

/// RFC 8926 3.4.
fn geneve<'a>(mut fields: Fields<'a>, trail: &mut Trail) -> Next<'a> {
    let ([option_words, _flags], protocol) = (fields.array()?, fields.u16()?);
    let network = fields.u32()? >> 8;
    trail.mark(network);
    fields.take(4 * usize::from(option_words))?;
    if !link::is_known(protocol, fields.0) {
        return Err(Obstacle::Unsupported("Geneve with an unknown payload"));
    }
    fields.then(Layer::EtherType(protocol))
}

/// The TaZmen Sniffer Protocol, in which MikroTik's routers mirror frames.
fn tzsp(mut fields: Fields<'_>) -> Next<'_> {
    const ETHERNET: u16 = 1;
    const PADDING: u8 = 0;
    const END: u8 = 1;

    let (_version_and_type, encapsulation) = (fields.u16()?, fields.u16()?);
    if encapsulation != ETHERNET {
        return Err(Obstacle::Unsupported("TZSP with another payload than Ethernet"));
    }
    loop {
        match fields.u8()? {
            PADDING => {}
            END => return fields.then(Layer::Ethernet),
            _ => {
                let length = fields.u8()?;
                fields.take(length.into())?;
            }
        }
    }
}
