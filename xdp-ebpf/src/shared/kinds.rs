//! What can be kept in shared memory.

/// The top bit of a word, which only the controller flips, and only together with another change.
/// After a crash it tells whether that change was made.
pub const EPOCH: u64 = 1 << 63;

/// A value that is read and written as one integer of its own size.
pub trait Scalar: Copy {
    /// That integer.
    type Bits;
    /// The value that some bits stand for.
    fn from_bits(bits: Self::Bits) -> Self;
    /// Its bits.
    fn to_bits(self) -> Self::Bits;
}

macro_rules! integers {
    ($($integer:ty)*) => {$(
        impl Scalar for $integer {
            type Bits = Self;

            fn from_bits(bits: Self) -> Self {
                bits
            }

            fn to_bits(self) -> Self {
                self
            }
        }
    )*};
}

integers!(u8 u16 u32 u64);

impl Scalar for bool {
    type Bits = u8;

    fn from_bits(bits: u8) -> Self {
        bits != 0
    }

    fn to_bits(self) -> u8 {
        self.into()
    }
}

/// A struct that is read and written as a row of 64-bit words.
///
/// # Safety
///
/// It has no padding, and all zeroes is a valid value. So is any mix of the words of valid values.
pub unsafe trait Record: Copy {}
