//! PDCP status reports (TS 36.323 6.2.6, TS 38.323 6.2.3.1).

use alloc::vec::Vec;

use baton_ebpf::count::{Count, Sn, SnBits};
use baton_ebpf::wire::pdcp;
use baton_signalling::Bitmap;

use crate::error::{Error, Result};
use crate::keywords::Rat;

/// The most that a control PDU may hold (TS 38.323 4.3.1, TS 36.323 4.3.1).
const fn longest(rat: Rat) -> usize {
    match rat {
        Rat::Lte => 8188,
        Rat::Nr => 9000,
    }
}

/// What a receiver has.
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    /// The first missing SDU. LTE gives only its SN, which reads as HFN 0.
    pub missing: Count,
    /// Position p stands for the SDU p after it.
    pub received: Bitmap,
}

fn header_length(rat: Rat, bits: SnBits) -> usize {
    match (rat, bits.0) {
        (Rat::Nr, _) => 5,
        (Rat::Lte, 12) => 2,
        (Rat::Lte, _) => 3,
    }
}

impl Report {
    /// The control PDU. A bitmap that does not fit is cut, which only has more SDUs resent.
    pub fn encode(&self, rat: Rat, bits: SnBits) -> Vec<u8> {
        let first = if rat == Rat::Nr { self.missing.0 } else { self.missing.sn(bits).0 };
        let mut pdu = u64::from(first).to_be_bytes()[8 - header_length(rat, bits)..].to_vec();
        let within = self.received.positions().take_while(|position| *position < bits.window());
        pdu.extend(Bitmap::from_positions(within).octets());
        pdu.truncate(longest(rat));
        pdu
    }

    /// Reads a control PDU.
    pub fn decode(pdu: &[u8], rat: Rat, bits: SnBits) -> Result<Self> {
        let length = header_length(rat, bits);
        let Some((header, bitmap)) = pdu.split_at_checked(length) else {
            let problem =
                format_args!("it has {} octets, and its header alone takes {length}", pdu.len());
            return Err(Error::field("status report", problem));
        };
        if !pdcp::is_status_report(header[0]) {
            let problem =
                format_args!("octet 0 is {:#04x}, but D/C and the PDU type must be 0", header[0]);
            return Err(Error::field("status report", problem));
        }
        let first = header.iter().fold(0u32, |first, octet| first << 8 | u32::from(*octet));
        let missing = Count(if rat == Rat::Nr { first } else { Count(first).sn(bits).0 });
        let positions = (8 * bitmap.len()).min(bits.window() as usize - 1);
        Ok(Self { missing, received: Bitmap::from_octets(bitmap.to_vec(), positions) })
    }

    /// The SN of the last SDU that was received in sequence.
    pub fn delivered(&self, bits: SnBits) -> Sn {
        self.missing.plus(-1).sn(bits)
    }
}

#[cfg(test)]
mod tests {
    use alloc::string::ToString;

    use super::*;

    #[test]
    fn each_form_goes_both_ways() {
        let forms: [(Rat, u8, u32, &[u8]); 4] = [
            (Rat::Lte, 12, 0x123, &[0x01, 0x23, 0xa0]),
            (Rat::Lte, 15, 0x4123, &[0x00, 0x41, 0x23, 0xa0]),
            (Rat::Lte, 18, 200_000, &[0x03, 0x0d, 0x40, 0xa0]),
            (Rat::Nr, 18, 0x4_0064, &[0x00, 0x00, 0x04, 0x00, 0x64, 0xa0]),
        ];
        for (rat, bits, missing, pdu) in forms {
            let hfn = if rat == Rat::Lte { 5 << bits } else { 0 };
            let report =
                Report { missing: Count(hfn | missing), received: Bitmap::from_positions([1, 3]) };
            assert_eq!(report.encode(rat, SnBits(bits)), pdu);
            let read = Report::decode(pdu, rat, SnBits(bits)).unwrap();
            assert_eq!(
                (read.missing, Vec::from_iter(read.received.positions())),
                (Count(missing), vec![1, 3])
            );
        }
    }

    #[test]
    fn other_pdus_are_refused() {
        let error = |pdu: &[u8]| Report::decode(pdu, Rat::Nr, SnBits(12)).unwrap_err().to_string();
        assert!(error(&[0, 0]).contains("2 octets"));
        assert!(error(&[0x10, 0, 0, 0, 0]).contains("PDU type"));
    }
}
