//! Link headers, by their numbers in tcpdump's list of link types and by EtherType.

use super::exported;
use super::header::{Fields, Layer, Next, Trail};
use crate::contents::Obstacle;

/// The EtherType of Ethernet itself, in a tunnel.
pub(super) const BRIDGED_ETHERNET: u16 = 0x6558;
const PPPOE_SESSION: u16 = 0x8864;

/// The IP packet of an Ethernet frame that has nothing but tags around it.
pub(crate) fn ip_in_ethernet(frame: &[u8]) -> Option<&[u8]> {
    match ethernet(frame, &mut Trail::default()) {
        Ok((Layer::EtherType(0x0800 | 0x86dd), packet)) => Some(packet),
        _ => None,
    }
}

pub(super) fn by_link_type<'a>(number: i32, frame: &'a [u8], trail: &mut Trail) -> Next<'a> {
    let mut fields = Fields(frame);
    match number {
        1 => ethernet(frame, trail),
        // Raw IP, under its several numbers.
        12 | 14 | 101 | 228 | 229 => fields.then(Layer::Ip),
        // BSD loopback starts with an address family.
        0 | 108 => fields.take(4).and_then(|_| fields.then(Layer::Ip)),
        113 => linux_cooked(fields, trail),
        276 => linux_cooked_2(fields, trail),
        // PPP, PPP in HDLC and Cisco's HDLC, which its address tells from the others.
        9 | 50 | 104 if matches!(frame, [0x0f | 0x8f, 0, ..]) => {
            fields.take(2)?;
            tagged(fields.u16()?, fields, trail)
        }
        9 | 50 | 104 => ppp(frame),
        51 => fields.then(Layer::EtherType(PPPOE_SESSION)),
        // PPP with its direction, in place of address and control or before them.
        166 | 204 => {
            trail.mark(fields.take(if number == 166 { 2 } else { 1 })?);
            fields.then(Layer::Ppp)
        }
        219 => fields.then(Layer::Mpls),
        239 => nflog(fields, trail),
        252 => exported::tags(frame, trail),
        _ => Err(Obstacle::LinkType(number)),
    }
}

pub(super) fn by_ether_type(number: u16, bytes: &[u8]) -> Next<'_> {
    let mut fields = Fields(bytes);
    match number {
        0x0800 | 0x86dd => fields.then(Layer::Ip),
        0x0806 => fields.then(Layer::other("ARP")),
        BRIDGED_ETHERNET => fields.then(Layer::Ethernet),
        0x8847 | 0x8848 => fields.then(Layer::Mpls),
        0x880b => fields.then(Layer::Ppp),
        // RFC 2516 4. A code other than 0 is discovery.
        PPPOE_SESSION => {
            let [_version, code, ..] = fields.array::<6>()?;
            fields.then(if code == 0 { Layer::Ppp } else { Layer::OTHER })
        }
        // An IEEE 802.3 length, then SNAP with an EtherType (RFC 1042).
        ..=1500 if bytes.starts_with(&[0xaa, 0xaa, 3, 0, 0, 0]) => {
            fields.take(6)?;
            let ether_type = fields.u16()?;
            fields.then(Layer::EtherType(ether_type))
        }
        0x88e5 => Err(Obstacle::Ciphered("MACsec")),
        0x88e7 => Err(Obstacle::Unsupported("MAC in MAC")),
        0x894f => Err(Obstacle::Unsupported("NSH")),
        _ => fields.then(Layer::OTHER),
    }
}

/// Whether [`by_ether_type`] can tell what these octets are.
pub(super) fn is_known(ether_type: u16, bytes: &[u8]) -> bool {
    !matches!(by_ether_type(ether_type, bytes), Ok((Layer::OTHER, _)))
}

pub(super) fn ethernet<'a>(frame: &'a [u8], trail: &mut Trail) -> Next<'a> {
    let mut fields = Fields(frame);
    trail.mark(fields.take(12)?);
    tagged(fields.u16()?, fields, trail)
}

/// Skips the tags that `ether_type` may announce.
fn tagged<'a>(mut ether_type: u16, mut fields: Fields<'a>, trail: &mut Trail) -> Next<'a> {
    loop {
        match ether_type {
            0x8100 | 0x88a8 | 0x9100 => trail.mark(fields.u16()? & 0xfff),
            // Cisco's VN-Tag.
            0x8926 => trail.mark(fields.take(4)?),
            // The E-tag of IEEE 802.1BR, which starts with a priority.
            0x893f => trail.mark(&fields.take(6)?[2..]),
            _ => return fields.then(Layer::EtherType(ether_type)),
        }
        ether_type = fields.u16()?;
    }
}

fn linux_cooked<'a>(mut fields: Fields<'a>, trail: &mut Trail) -> Next<'a> {
    let direction_and_device_type = fields.u32()?;
    let (length, address) = (fields.u16()?, fields.take(8)?);
    trail.mark((direction_and_device_type, address.get(..length.into())));
    tagged(fields.u16()?, fields, trail)
}

fn linux_cooked_2<'a>(mut fields: Fields<'a>, trail: &mut Trail) -> Next<'a> {
    let (ether_type, device_and_direction) = (fields.u16()?, fields.take(9)?);
    let (length, address) = (fields.u8()?, fields.take(8)?);
    trail.mark((device_and_direction, address.get(..length.into())));
    tagged(ether_type, fields, trail)
}

/// Address and control may be left out, and the protocol may take one octet (RFC 1661 6.5, 6.6).
pub(super) fn ppp(frame: &[u8]) -> Next<'_> {
    let mut fields = Fields(frame.strip_prefix(&[0xff, 3]).unwrap_or(frame));
    let is_compressed = fields.0.first().is_some_and(|first| first & 1 == 1);
    match if is_compressed { fields.u8()?.into() } else { fields.u16()? } {
        0x21 | 0x57 => fields.then(Layer::Ip),
        0x281 | 0x283 => fields.then(Layer::Mpls),
        0x2d | 0x2f => fields.then(Layer::other("TCP")),
        // Control protocols.
        0x8000.. => fields.then(Layer::OTHER),
        _ => Err(Obstacle::Unsupported("PPP with another payload than IP")),
    }
}

/// Netfilter's log: attributes in the byte order of the host that wrote them, and the packet is one.
fn nflog<'a>(mut fields: Fields<'a>, trail: &mut Trail) -> Next<'a> {
    const PACKET_HEADER: u16 = 1;
    const PAYLOAD: u16 = 9;
    const PREFIX: u16 = 10;

    let (family, _version, group) = (fields.u8()?, fields.u8()?, fields.u16()?);
    trail.mark(group);
    // Every type is below 256, so the first shows the byte order.
    let is_big_endian = fields.0.get(2) == Some(&0);
    let number = if is_big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
    let mut layer = if matches!(family, 2 | 10) { Layer::Ip } else { Layer::OTHER };
    loop {
        let (length, kind) = (number(fields.array()?), number(fields.array()?));
        let length = usize::from(length).checked_sub(4).ok_or(Obstacle::Damaged)?;
        if kind == PAYLOAD {
            return Ok((layer, fields.0.get(..length).unwrap_or(fields.0)));
        }
        let mut value = Fields(&fields.take(length.next_multiple_of(4))?[..length]);
        match kind {
            PACKET_HEADER => {
                let (ether_type, hook) = (value.u16()?, value.u8()?);
                trail.mark(hook);
                if layer != Layer::Ip {
                    layer = Layer::EtherType(ether_type);
                }
            }
            // The devices in and out, and the rule's text.
            4..=7 | PREFIX => trail.mark((kind, value.0)),
            _ => {}
        }
    }
}
