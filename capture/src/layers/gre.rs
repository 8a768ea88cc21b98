//! GRE (RFC 2784, RFC 2890), and the mirrored frames of ERSPAN (draft-foschiano-erspan-03).

use super::header::{Fields, Layer, Next, Trail};
use super::link;
use crate::contents::Obstacle;

const CHECKSUM: u16 = 0x8000;
const KEY: u16 = 0x2000;
const SEQUENCE: u16 = 0x1000;
/// Types I and II. Only type II has a sequence number, and a header of its own.
const ERSPAN: u16 = 0x88be;
const ERSPAN_3: u16 = 0x22eb;
const UNKNOWN: Obstacle = Obstacle::Unsupported("GRE with an unknown payload");

pub(super) fn header<'a>(bytes: &'a [u8], trail: &mut Trail) -> Next<'a> {
    let mut fields = Fields(bytes);
    let (flags, protocol) = (fields.u16()?, fields.u16()?);
    if flags & !(CHECKSUM | KEY | SEQUENCE) != 0 {
        return Err(UNKNOWN);
    }
    let mut optional = |flag| (flags & flag != 0).then(|| fields.u32()).transpose();
    let (_checksum, key, sequence) = (optional(CHECKSUM)?, optional(KEY)?, optional(SEQUENCE)?);
    trail.mark(key);
    match protocol {
        ERSPAN if sequence.is_none() => fields.then(Layer::Ethernet),
        ERSPAN | ERSPAN_3 => erspan(fields, trail),
        // The answer to a keepalive, and NHRP.
        0 | 0x2001 => fields.then(Layer::OTHER),
        _ if link::is_known(protocol, fields.0) => fields.then(Layer::EtherType(protocol)),
        _ => Err(UNKNOWN),
    }
}

fn erspan<'a>(mut fields: Fields<'a>, trail: &mut Trail) -> Next<'a> {
    let first = fields.u32()?;
    let (version, vlan_and_session) = (first >> 28, first & 0x0fff_03ff);
    trail.mark(vlan_and_session);
    match version {
        1 => {
            let port = fields.u32()?;
            trail.mark(port);
            fields.then(Layer::Ethernet)
        }
        2 => {
            let (_time, _group, flags) = (fields.u32()?, fields.u16()?, fields.u16()?);
            let (frame_type, engine_and_direction) = (flags >> 10 & 0x1f, flags & 0x3f8);
            trail.mark(engine_and_direction);
            let has_subheader = flags & 1 == 1;
            fields.take(if has_subheader { 8 } else { 0 })?;
            match frame_type {
                0 => fields.then(Layer::Ethernet),
                2 => fields.then(Layer::Ip),
                _ => Err(UNKNOWN),
            }
        }
        _ => Err(UNKNOWN),
    }
}
