//! GTP-U messages (TS 29.281 5).

use std::fmt;

use anyhow::{Context, Result, ensure};

use super::{UserPacket, number, sn_of};

/// The UDP port of GTP-U.
pub const GTPU_PORT: u16 = 2152;

const HAS_EXTENSION: u8 = 0x04;
const HAS_SEQUENCE: u8 = 0x02;

/// An extension header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Extension {
    /// Its type.
    pub kind: u8,
    /// What lies between its length and the next type, padding included.
    pub content: Vec<u8>,
}

impl Extension {
    /// PDCP PDU Number.
    pub const PDCP_NUMBER: u8 = 0xc0;
    /// Long PDCP PDU Number.
    pub const LONG_PDCP_NUMBER: u8 = 0x03;
    /// NR RAN Container.
    pub const NR_RAN_CONTAINER: u8 = 0x84;
    /// PDU Session Container.
    pub const SESSION_CONTAINER: u8 = 0x85;
}

/// A GTP-U message.
#[derive(Clone, PartialEq, Eq)]
pub struct Gtpu {
    /// The message type.
    pub kind: u8,
    /// The receiver's name for the tunnel.
    pub teid: u32,
    /// The GTP sequence number.
    pub sequence: Option<u16>,
    /// The extension headers, in order.
    pub extensions: Vec<Extension>,
    /// The T-PDU, or the information elements.
    pub payload: Vec<u8>,
}

impl Gtpu {
    /// The message type of user data.
    pub const G_PDU: u8 = 255;
    /// The message type of an End Marker.
    pub const END_MARKER: u8 = 254;

    /// A message of any type, with a bare header.
    pub fn new(kind: u8, teid: u32, payload: impl Into<Vec<u8>>) -> Self {
        Self { kind, teid, sequence: None, extensions: Vec::new(), payload: payload.into() }
    }

    /// A G-PDU.
    pub fn data(teid: u32, payload: impl Into<Vec<u8>>) -> Self {
        Self::new(Self::G_PDU, teid, payload)
    }

    /// An End Marker.
    pub fn end_marker(teid: u32) -> Self {
        Self::new(Self::END_MARKER, teid, [])
    }

    /// Appends an extension header, padding its content.
    pub fn with_extension(mut self, kind: u8, content: &[u8]) -> Self {
        let mut content = content.to_vec();
        content.resize((content.len() + 2).next_multiple_of(4) - 2, 0);
        self.extensions.push(Extension { kind, content });
        self
    }

    /// Appends the SN of `count`, in the header that suits its length.
    pub fn with_sn(self, count: u32, sn_bits: u8) -> Self {
        let sn = sn_of(count, sn_bits).to_be_bytes();
        match sn_bits {
            18 => self.with_extension(Extension::LONG_PDCP_NUMBER, &sn[1..]),
            _ => self.with_extension(Extension::PDCP_NUMBER, &sn[2..]),
        }
    }

    /// Appends a downlink PDU Session Container (TS 38.415 5.5.2.1), if there is a QFI.
    pub fn with_dl_qfi(self, qfi: impl Into<Option<u8>>) -> Self {
        match qfi.into() {
            Some(qfi) => self.with_extension(Extension::SESSION_CONTAINER, &[0x00, qfi]),
            None => self,
        }
    }

    /// Appends an uplink PDU Session Container (TS 38.415 5.5.2.2), if there is a QFI.
    pub fn with_ul_qfi(self, qfi: impl Into<Option<u8>>) -> Self {
        match qfi.into() {
            Some(qfi) => self.with_extension(Extension::SESSION_CONTAINER, &[0x10, qfi]),
            None => self,
        }
    }

    /// The content of the first extension header of a type.
    pub fn extension(&self, kind: u8) -> Option<&[u8]> {
        self.extensions.iter().find(|header| header.kind == kind).map(|header| &header.content[..])
    }

    /// The PDCP SN, from either kind of header.
    pub fn sn(&self) -> Option<u32> {
        let long = self.extension(Extension::LONG_PDCP_NUMBER).and_then(|long| long.get(..3));
        long.or_else(|| self.extension(Extension::PDCP_NUMBER)).map(number)
    }

    /// The QFI in the PDU Session Container.
    pub fn qfi(&self) -> Option<u8> {
        self.extension(Extension::SESSION_CONTAINER).map(|content| content[1] & 0x3f)
    }

    /// The message as a UDP payload.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut flags = 0x30;
        flags |= if self.extensions.is_empty() { 0 } else { HAS_EXTENSION };
        flags |= if self.sequence.is_none() { 0 } else { HAS_SEQUENCE };
        let mut body = Vec::new();
        if flags != 0x30 {
            body.extend(self.sequence.unwrap_or(0).to_be_bytes());
            body.push(0);
            for Extension { kind, content } in &self.extensions {
                body.extend([*kind, (content.len() / 4 + 1) as u8]);
                body.extend(content);
            }
            body.push(0);
        }
        body.extend(&self.payload);
        let length = (body.len() as u16).to_be_bytes();
        [&[flags, self.kind][..], &length, &self.teid.to_be_bytes(), &body].concat()
    }

    /// Reads a UDP payload, strictly.
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut rest = bytes;
        let mut take = |length: usize| {
            rest.split_off(..length).with_context(|| format!("cut short: {}", hex::encode(bytes)))
        };
        let header = take(8)?;
        let flags = header[0];
        ensure!(flags & 0xf8 == 0x30, "not GTP-U: {}", hex::encode(bytes));
        let length = number(&header[2..4]) as usize;
        ensure!(length == bytes.len() - 8, "wrong GTP-U length: {}", hex::encode(bytes));

        let mut message = Self::new(header[1], number(&header[4..]), []);
        if flags & 0x07 != 0 {
            let options = take(4)?;
            message.sequence = (flags & HAS_SEQUENCE != 0).then(|| number(&options[..2]) as u16);
            let mut kind = if flags & HAS_EXTENSION != 0 { options[3] } else { 0 };
            while kind != 0 {
                let words = usize::from(take(1)?[0]);
                ensure!(words > 0, "extension header of length 0: {}", hex::encode(bytes));
                message.extensions.push(Extension { kind, content: take(4 * words - 2)?.to_vec() });
                kind = take(1)?[0];
            }
        }
        message.payload = rest.to_vec();
        Ok(message)
    }
}

/// Short enough to compare lists of them by eye.
impl fmt::Debug for Gtpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "<type {} TEID {:#x}", self.kind, self.teid)?;
        if let Some(sequence) = self.sequence {
            write!(f, " sequence {sequence}")?;
        }
        for Extension { kind, content } in &self.extensions {
            write!(f, " {kind:02x}:{}", hex::encode(content))?;
        }
        // PDCP and SDAP put up to four octets before the user's packet.
        let user = |at| Some((at, UserPacket::parse(self.payload.get(at..)?).ok()?));
        match (0..=4).find_map(user) {
            Some((at, UserPacket { flow, number, .. })) => {
                write!(f, " {}[flow {flow:#x} packet {number}]>", hex::encode(&self.payload[..at]))
            }
            None => write!(f, " {}>", hex::encode(&self.payload)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_match_their_bytes_both_ways() {
        for (message, text) in [
            (Gtpu::end_marker(1), "30fe000000000001"),
            (Gtpu::end_marker(1).with_dl_qfi(9), "34fe0008000000010000008501000900"),
            (Gtpu::data(1, [7]).with_sn(4660, 15), "34ff000900000001000000c00112340007"),
            (Gtpu::data(1, []).with_sn(200_000, 18), "34ff000c000000010000000302030d4000000000"),
        ] {
            assert_eq!(hex::encode(message.to_bytes()), text);
            assert_eq!(Gtpu::parse(&hex::decode(text).unwrap()).unwrap(), message);
        }
    }

    #[test]
    fn a_wrong_length_or_a_cut_chain_is_refused() {
        for text in ["30ff000200000001aa", "34ff000600000001000000c00212"] {
            assert!(Gtpu::parse(&hex::decode(text).unwrap()).is_err(), "{text}");
        }
    }
}
