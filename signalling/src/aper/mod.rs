//! The primitives of aligned PER (ITU-T X.691), with the offset of every fault.

mod reader;
mod writer;

pub(crate) use reader::{Joined, Reader};
pub(crate) use writer::Writer;

/// Long values go in fragments of one to four times this many units (X.691 11.9.3.8).
const FRAGMENT: usize = 16384;

/// How a whole number from 0 to some greatest value is laid out (X.691 11.5.7).
enum Layout {
    /// In this many bits, unaligned.
    Bits(u32),
    /// In this many aligned octets.
    Octets(u32),
    /// In as few aligned octets as it takes, at most this many, after their number.
    Counted(u32),
}

impl Layout {
    fn of(greatest: u64) -> Self {
        match greatest {
            0..255 => Self::Bits(width(greatest)),
            255..=0xffff => Self::Octets(octets(greatest)),
            _ => Self::Counted(octets(greatest)),
        }
    }
}

fn width(value: u64) -> u32 {
    u64::BITS - value.leading_zeros()
}

fn octets(value: u64) -> u32 {
    width(value).div_ceil(8).max(1)
}

/// The bounds of a number, or of the size of a string or list.
#[derive(Clone, Copy)]
pub(crate) struct Bounds {
    pub(crate) min: u64,
    pub(crate) max: u64,
    /// Whether values beyond them are allowed, after an extension bit.
    pub(crate) extensible: bool,
}

impl Bounds {
    fn contains(self, value: u64) -> bool {
        (self.min..=self.max).contains(&value)
    }

    /// Whether a size within them takes the general length form (X.691 11.9.4.2).
    fn is_long(self) -> bool {
        self.max > 0xffff
    }

    /// Whether a bit string within them starts on an octet (X.691 16.9).
    fn is_aligned(self) -> bool {
        self.min != self.max || self.max > 16
    }

    pub(crate) fn check(self, what: &str, value: u64) -> Result<u64, crate::Error> {
        if self.contains(value) {
            return Ok(value);
        }
        let Self { min, max, .. } = self;
        Err(crate::Error::new(format!("{what} {value} is outside {min}..{max}")))
    }
}
