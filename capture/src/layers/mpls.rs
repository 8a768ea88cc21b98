//! MPLS (RFC 3032), which does not name its payload.

use super::guess::{claimed_ip, is_ip};
use super::header::{Fields, Layer, Next, Trail};
use super::link;
use crate::contents::Obstacle;

/// Announces a label that differs from flow to flow (RFC 6790 3).
const ENTROPY_INDICATOR: u32 = 7;
const BOTTOM_OF_STACK: u32 = 1 << 8;

pub(super) fn labels<'a>(bytes: &'a [u8], trail: &mut Trail) -> Next<'a> {
    let mut fields = Fields(bytes);
    let mut previous = 0;
    loop {
        let entry = fields.u32()?;
        let (label, hop_limit) = (entry >> 12, entry as u8);
        if previous != ENTROPY_INDICATOR {
            trail.mark((label, hop_limit));
        }
        previous = label;
        if entry & BOTTOM_OF_STACK != 0 {
            return payload(fields.0);
        }
    }
}

/// The first four bits are an IP version, 0 for a control word or 1 for a control channel
/// (RFC 4385). But a pseudowire without a control word starts with any MAC address (RFC 4448).
fn payload(bytes: &[u8]) -> Next<'_> {
    match Fields(bytes).u8()? >> 4 {
        _ if is_ip(bytes) => Ok((Layer::Ip, bytes)),
        0 if bytes.get(4..).is_some_and(is_ethernet) => Ok((Layer::Ethernet, &bytes[4..])),
        _ if is_ethernet(bytes) => Ok((Layer::Ethernet, bytes)),
        4 | 6 => Ok((Layer::Ip, bytes)),
        1 => Ok((Layer::OTHER, bytes)),
        _ => Err(Obstacle::Unsupported("MPLS with an unknown payload")),
    }
}

fn is_ethernet(bytes: &[u8]) -> bool {
    let Ok((Layer::EtherType(number), rest)) = link::ethernet(bytes, &mut Trail::default()) else {
        return false;
    };
    match link::by_ether_type(number, rest) {
        Ok((Layer::Ip, packet)) => claimed_ip(packet).is_some(),
        _ => link::is_known(number, rest),
    }
}
