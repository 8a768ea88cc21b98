//! PDCP sequence numbers and COUNTs (TS 36.323 6.3, TS 38.323 6.3).

/// The length of a bearer's sequence numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct SnBits(pub u8);

impl SnBits {
    /// The greatest SN.
    #[inline(always)]
    pub const fn max(self) -> u32 {
        (1u32 << (self.0 & 31)) - 1
    }

    /// The size of the reordering window: half of all SNs.
    #[inline(always)]
    pub const fn window(self) -> u32 {
        self.max() / 2 + 1
    }

    /// Whether SNs of this length need the Long PDCP PDU Number header (TS 29.281 5.2.2.2A).
    #[inline(always)]
    pub const fn is_long(self) -> bool {
        self.0 > 15
    }
}

/// A PDCP sequence number: the low bits of a [`Count`]. SNs have no order of their own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Sn(pub u32);

/// The number of an SDU on its bearer: a hyper frame number, then the [`Sn`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct Count(pub u32);

impl Count {
    /// The part that is sent with the SDU.
    #[inline(always)]
    pub const fn sn(self, bits: SnBits) -> Sn {
        Sn(self.0 & bits.max())
    }

    /// The part that both ends keep.
    #[inline(always)]
    pub const fn hfn(self, bits: SnBits) -> u32 {
        self.0 >> bits.0
    }

    /// The COUNT `steps` later, or earlier if negative.
    #[inline(always)]
    #[must_use]
    pub const fn plus(self, steps: i32) -> Self {
        Self(self.0.wrapping_add_signed(steps))
    }

    /// How far this is after `other`, negative if before. LTE's COUNT may wrap.
    #[inline(always)]
    pub const fn since(self, other: Self) -> i32 {
        self.0.wrapping_sub(other.0) as i32
    }

    /// The COUNT with this SN in the window that starts here, or else in the window before it
    /// (TS 38.323 5.2.2.1, TS 36.323 5.1.2.1.2).
    #[inline(always)]
    #[must_use]
    pub const fn nearest(self, sn: Sn, bits: SnBits) -> Self {
        let start = self.0.wrapping_sub(bits.window());
        Self(start.wrapping_add(sn.0.wrapping_sub(start) & bits.max()))
    }
}

/// The highest COUNT among the SDUs that have come on a tunnel with their SN. It gives the next SN
/// its HFN.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct Mark(pub Count);

impl Mark {
    /// No SDU has come, and the first will have HFN 0.
    pub const NONE: Self = Self(Count(u32::MAX));

    /// The COUNT that an SN stands for.
    #[inline(always)]
    pub const fn count_of(self, sn: Sn, bits: SnBits) -> Count {
        match self {
            Self::NONE => Count(sn.0),
            Self(highest) => highest.plus(1).nearest(sn, bits),
        }
    }

    /// The mark after an SDU with this COUNT, if that moves it.
    #[inline(always)]
    pub const fn raised_by(self, count: Count) -> Option<Self> {
        if count.since(self.0) > 0 { Some(Self(count)) } else { None }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn lengths() -> impl Strategy<Value = SnBits> {
        prop::sample::select(&[SnBits(12), SnBits(15), SnBits(18)][..])
    }

    fn counts() -> impl Strategy<Value = Count> {
        prop_oneof![any::<u32>(), 0..300_000u32, u32::MAX - 300_000..].prop_map(Count)
    }

    #[test]
    fn the_window_holds_its_start_and_not_its_end() {
        let first = Count(5 * 4096 + 4000);
        assert_eq!(first.nearest(Sn(4000), SnBits(12)), first);
        assert_eq!(first.nearest(Sn(1951), SnBits(12)), Count(6 * 4096 + 1951));
        assert_eq!(first.nearest(Sn(1952), SnBits(12)), Count(5 * 4096 + 1952));
    }

    proptest! {
        #[test]
        fn every_count_within_a_window_is_rebuilt(bits in lengths(), first in counts(), step: i32) {
            let window = bits.window() as i32;
            let count = first.plus(step.rem_euclid(2 * window) - window);
            prop_assert_eq!(first.nearest(count.sn(bits), bits), count);
        }

        /// The receiver of TS 38.323 5.2.2.1, which works on the HFN and the SN apart.
        #[test]
        fn the_hfn_is_the_one_that_a_ue_derives(bits in lengths(), first in counts(), sn: u32) {
            let sn = sn & bits.max();
            let ahead = i64::from(sn) - i64::from(first.sn(bits).0);
            let window = i64::from(bits.window());
            let step = i32::from(ahead < -window) - i32::from(ahead >= window);
            let hfn = first.hfn(bits).wrapping_add_signed(step);
            prop_assert_eq!(first.nearest(Sn(sn), bits), Count(hfn << bits.0 | sn));
        }

        #[test]
        fn order_survives_the_wrap(count in counts(), step in -1_000_000..1_000_000) {
            prop_assert_eq!(count.plus(step).since(count), step);
        }
    }
}
