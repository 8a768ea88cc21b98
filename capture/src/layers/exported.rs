//! Wireshark's exported PDU, link type 252: tags that name a dissector, and then what it reads.

use std::net::IpAddr;

use baton_signalling::{Protocol, e1ap};
use etherparse::IpNumber;
use pcap_parser::data::{ExportedTlv, parse_exported_tlv};

use super::header::{Fields, Layer, Next, Payload, Trail};
use crate::contents::Obstacle;

/// A longer name is cut short for the user.
const MAX_NAME: usize = 24;

/// The tags are those of Wireshark's `exported_pdu_tlvs.h`.
pub(super) fn tags<'a>(mut bytes: &'a [u8], trail: &mut Trail) -> Next<'a> {
    let (mut name, mut table_entry, mut port_type) = ("", None, None);
    let (mut source, mut destination, mut source_port, mut port) = (None, None, None, None);
    loop {
        let (rest, ExportedTlv { t: tag, v: value, .. }) =
            parse_exported_tlv(bytes).map_err(|_| Obstacle::Damaged)?;
        bytes = rest;
        let mut fields = Fields(value);
        match tag {
            0 => break,
            // A dissector, a heuristic one or a table of them.
            12..=14 => name = str::from_utf8(value).unwrap_or_default().trim_end_matches('\0'),
            20 => source = Some(IpAddr::from(fields.array::<4>()?)),
            21 => destination = Some(IpAddr::from(fields.array::<4>()?)),
            22 => source = Some(IpAddr::from(fields.array::<16>()?)),
            23 => destination = Some(IpAddr::from(fields.array::<16>()?)),
            24 => port_type = Some(fields.u32()?),
            25 => source_port = Some(fields.u32()? as u16),
            26 => port = Some(fields.u32()? as u16),
            32 => table_entry = Some(fields.u32()?),
            _ => {}
        }
    }
    trail.addresses = source.zip(destination);
    trail.ports = port.map(|port| (source_port.unwrap_or_default(), port));
    let layer = match table_entry {
        Some(entry) => by_table(name, entry, trail),
        None => by_dissector(name).or_else(|| by_port_type(port_type?)),
    };
    let printable = || name.chars().filter(char::is_ascii_graphic).take(MAX_NAME).collect();
    Ok((layer.ok_or_else(|| Obstacle::Dissector(printable()))?, bytes))
}

/// A payload for an unknown dissector, or for none, is read as its transport protocol's.
fn by_port_type(port_type: u32) -> Option<Layer> {
    match port_type {
        1 => Some(Layer::message(0)),
        2 => Some(Layer::other("TCP")),
        3 => Some(Layer::UdpPayload),
        _ => None,
    }
}

fn by_table(table: &str, entry: u32, trail: &mut Trail) -> Option<Layer> {
    Some(match table {
        "ethertype" => Layer::EtherType(entry.try_into().ok()?),
        "ip.proto" => Layer::Protocol(IpNumber(entry.try_into().ok()?)),
        "sctp.ppi" => Layer::message(entry),
        "sctp.port" | "udp.port" => {
            trail.ports.get_or_insert((0, entry.try_into().ok()?));
            if table == "udp.port" { Layer::UdpPayload } else { Layer::message(0) }
        }
        "tcp.port" => Layer::other("TCP"),
        _ => return None,
    })
}

fn by_dissector(name: &str) -> Option<Layer> {
    if let Some(protocol) = Protocol::ALL.into_iter().find(|known| known.name() == name) {
        return Some(Layer::message(protocol.ppid()));
    }
    // Variants have a suffix, as in "eth_withoutfcs", "mac-nr-framed" and "nas-5gs".
    Some(match name.split(['_', '-', '.']).next()? {
        e1ap::NAME => Layer::message(e1ap::PPID),
        "gtp" => Layer::End(Payload::Gtpu),
        "eth" => Layer::Ethernet,
        "ip" | "ipv6" => Layer::Ip,
        "mpls" => Layer::Mpls,
        "gre" => Layer::Protocol(IpNumber::GRE),
        "udp" => Layer::Protocol(IpNumber::UDP),
        "sctp" => Layer::End(Payload::Sctp),
        "tcp" => Layer::other("TCP"),
        "f1ap" => Layer::other("F1AP"),
        "e2ap" => Layer::other("E2AP"),
        "mac" => Layer::other("MAC"),
        "rlc" => Layer::other("RLC"),
        "pdcp" => Layer::other("PDCP"),
        "nas" => Layer::other("NAS"),
        "lte" | "nr" if name.contains("rrc") => Layer::other("RRC"),
        "diameter" | "dns" | "gtpv2" | "http" | "http2" | "pfcp" | "sip" => Layer::OTHER,
        _ => return None,
    })
}
