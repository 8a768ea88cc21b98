//! What F1-U carries: PDCP PDUs (TS 38.323 6.2.2) and NR-U frames (TS 38.425 5.5.2).

use anyhow::{Context, Result, ensure};

use super::{Extension, Gtpu, number, sn_of};

/// A PDCP data PDU with the SN of `count`.
pub fn data_pdu(count: u32, sn_bits: u8, sdu: &[u8]) -> Vec<u8> {
    let header = &sn_of(count, sn_bits).to_be_bytes()[4 - header_length(sn_bits)..];
    let mut pdu = [header, sdu].concat();
    pdu[0] |= 0x80;
    pdu
}

/// The SN and the SDU of a PDCP data PDU, or nothing for a control PDU.
pub fn parse_pdu(pdu: &[u8], sn_bits: u8) -> Result<Option<(u32, &[u8])>> {
    let (header, sdu) =
        pdu.split_at_checked(header_length(sn_bits)).context("a PDCP PDU is cut short")?;
    Ok((header[0] & 0x80 != 0).then(|| (sn_of(number(header), sn_bits), sdu)))
}

pub(super) fn header_length(sn_bits: u8) -> usize {
    usize::from(sn_bits).div_ceil(8)
}

/// The fixed part of a DL USER DATA frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UserData {
    /// The sender asks for a delivery status.
    pub polling: bool,
    /// The PDU was sent before.
    pub retransmission: bool,
    /// The NR-U sequence number.
    pub sequence: u32,
}

impl UserData {
    /// Reads the frame in a G-PDU's NR RAN Container.
    pub fn of(packet: &Gtpu) -> Result<Self> {
        let frame = packet.extension(Extension::NR_RAN_CONTAINER).unwrap_or_default();
        ensure!(frame.len() >= 5 && frame[0] >> 4 == 0, "no DL USER DATA frame in {packet:?}");
        let (polling, retransmission) = (frame[0] & 1 != 0, frame[1] & 1 != 0);
        Ok(Self { polling, retransmission, sequence: number(&frame[2..5]) })
    }
}

/// A DL DATA DELIVERY STATUS, with the highest SN that was delivered in sequence if there is one.
pub fn delivery_status(teid: u32, delivered: Option<u32>) -> Gtpu {
    const DESIRED_BUFFER: u32 = 1 << 24;
    let mut frame = vec![if delivered.is_some() { 0x14 } else { 0x10 }, 0];
    frame.extend(DESIRED_BUFFER.to_be_bytes());
    frame.extend(delivered.iter().flat_map(|sn| sn.to_be_bytes().into_iter().skip(1)));
    Gtpu::data(teid, []).with_extension(Extension::NR_RAN_CONTAINER, &frame)
}

/// Gives a G-PDU the DL DATA DELIVERY STATUS of OCUDU's DU, which asks for 6,172,672 octets and has
/// the highest SNs that were delivered and transmitted.
pub fn with_du_status(packet: Gtpu, delivered: Option<u32>, transmitted: Option<u32>) -> Gtpu {
    let flags = u8::from(delivered.is_some()) << 2 | u8::from(transmitted.is_some()) << 3;
    let mut frame = vec![0x10 | flags, 0];
    frame.extend(6_172_672_u32.to_be_bytes());
    let sns = delivered.into_iter().chain(transmitted);
    frame.extend(sns.flat_map(|sn| sn.to_be_bytes().into_iter().skip(1)));
    packet.with_extension(Extension::NR_RAN_CONTAINER, &frame)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_pdus_match_their_bytes_both_ways() {
        for (sn, bits, pdu) in
            [(291, 12, &[0x81, 0x23, 7][..]), (200_000, 18, &[0x83, 0x0d, 0x40, 7])]
        {
            assert_eq!(data_pdu(sn, bits, &[7]), pdu);
            assert_eq!(parse_pdu(pdu, bits).unwrap(), Some((sn, &[7][..])));
        }
    }
}
