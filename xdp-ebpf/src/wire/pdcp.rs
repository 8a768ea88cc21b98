//! The header of NR PDCP data PDUs (TS 38.323 6.2.2).

use super::{be16, be24};
use crate::{
    count::{Sn, SnBits},
    frame::{Frame, Writable},
};

const DATA: u8 = 0x80;

/// The length of the MAC-I that ends a data PDU whose integrity is protected.
pub const MAC_LENGTH: usize = 4;

/// The length of a data PDU's header.
#[inline(always)]
pub const fn header_length(bits: SnBits) -> usize {
    if bits.is_long() { 3 } else { 2 }
}

/// Whether the PDU that starts with this octet is a control PDU.
#[inline(always)]
pub const fn is_control(first: u8) -> bool {
    first & DATA == 0
}

/// Whether a PDU with this first octet is a status report: a control PDU of type 0.
pub const fn is_status_report(first: u8) -> bool {
    first >> 4 == 0
}

/// The SN of the data PDU at an offset.
#[inline(always)]
pub fn read_sn(frame: &(impl Frame + ?Sized), at: usize, bits: SnBits) -> Option<Sn> {
    let sn = if bits.is_long() {
        be24(*frame.view(at)?)
    } else {
        frame.view(at).map(|[high, low]| be16(*high, *low))?.into()
    };
    Some(Sn(sn & bits.max()))
}

/// Writes the header of a data PDU.
#[inline(always)]
pub fn write_header(
    frame: &mut (impl Writable + ?Sized),
    at: usize,
    sn: Sn,
    bits: SnBits,
) -> Option<()> {
    let [_, high, middle, low] = sn.0.to_be_bytes();
    if bits.is_long() {
        frame.put(at, [DATA | high, middle, low])
    } else {
        frame.put(at, [DATA | middle, low])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_go_both_ways() {
        for (bits, sn, bytes) in [(12, 291, [0x81, 0x23, 0]), (18, 200_000, [0x83, 0x0d, 0x40])] {
            let mut written = [0; 3];
            write_header(&mut written[..], 0, Sn(sn), SnBits(bits)).unwrap();
            assert_eq!(written, bytes);
            assert_eq!(read_sn(&bytes[..], 0, SnBits(bits)), Some(Sn(sn)));
        }
    }
}
