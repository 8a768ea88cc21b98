//! The identity of a network (TS 37.483 9.3.1.7).

use std::fmt::{self, Write};
use std::str::FromStr;

use serde::{Serialize, Serializer};

use crate::e1ap::codec::*;

/// Stands before an MNC of two digits.
const FILLER: u8 = 0xf;

/// A PLMN identity. As text it is the MCC and then the MNC, such as `00101`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Plmn(pub [u8; 3]);

impl fmt::Display for Plmn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = self.0.into_iter().flat_map(|octet| [octet & 0xf, octet >> 4]);
        let mut digits = digits.enumerate().filter(|&digit| digit != (3, FILLER));
        digits.try_for_each(|(_, digit)| f.write_char(b"0123456789abcdef"[digit as usize].into()))
    }
}

impl FromStr for Plmn {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let digits: Option<Vec<_>> = text.chars().map(|c| Some(c.to_digit(10)? as u8)).collect();
        let [a, b, c, d, e, f] = match digits.as_deref() {
            Some(&[a, b, c, e, f]) => [a, b, c, FILLER, e, f],
            Some(&[a, b, c, d, e, f]) => [a, b, c, d, e, f],
            _ => {
                let problem = "is not a PLMN; give the MCC and the MNC as 5 or 6 digits";
                return Err(Error::new(format!("{text:?} {problem}")));
            }
        };
        Ok(Self([b << 4 | a, d << 4 | c, f << 4 | e]))
    }
}

impl Serialize for Plmn {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Codec<Plmn> for Own {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<Plmn, Error> {
        let [_, octets @ ..] = u32::to_be_bytes(Bits(24).read(reader, findings)?);
        Ok(Plmn(octets))
    }

    fn write(&self, &Plmn([a, b, c]): &Plmn, writer: &mut Writer) -> Result<(), Error> {
        Bits(24).write(&u32::from_be_bytes([0, a, b, c]), writer)
    }
}
