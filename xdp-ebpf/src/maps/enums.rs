//! Keeping an enum in a map.

/// Makes a `Scalar` of an enum that has `from_repr`. Bits that are no variant stand for its default.
macro_rules! scalar_enum {
    ($enum:ty: $bits:ty) => {
        impl $crate::shared::Scalar for $enum {
            type Bits = $bits;

            fn from_bits(bits: $bits) -> Self {
                Self::from_repr(bits).unwrap_or_default()
            }

            fn to_bits(self) -> $bits {
                self as $bits
            }
        }
    };
}

pub(super) use scalar_enum;
