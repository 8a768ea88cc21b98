//! The NR user plane frames of F1-U (TS 38.425), which travel in the NR RAN Container.

use super::be24;
use crate::{count::Sn, frame::Frame};

const DELIVERY_STATUS: u8 = 1;
const REPORT_POLLING: u8 = 0x01;
const HIGHEST_TRANSMITTED: u8 = 0x08;
const HIGHEST_DELIVERED: u8 = 0x04;
const FINAL_FRAME: u8 = 0x02;
const LOST_PACKETS: u8 = 0x01;
const DATA_RATE: u8 = 0x08;

/// The greatest NR-U sequence number.
pub const MAX_NUMBER: u32 = 0xff_ffff;

/// The whole extension header of a DL USER DATA frame (5.5.2.1), as the last of its chain.
#[inline(always)]
pub const fn user_data(number: u32, poll: bool) -> [u8; 8] {
    let [_, high, middle, low] = number.to_be_bytes();
    [2, if poll { REPORT_POLLING } else { 0 }, 0, high, middle, low, 0, 0]
}

/// Whether the frame at an offset is a DL DATA DELIVERY STATUS.
#[inline(always)]
pub fn is_delivery_status(frame: &(impl Frame + ?Sized), at: usize) -> bool {
    at != 0 && frame.view(at).is_some_and(|[first]| first >> 4 == DELIVERY_STATUS)
}

/// A DL DATA DELIVERY STATUS (5.5.2.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeliveryStatus {
    /// The desired buffer size, in octets.
    pub desired: u32,
    first: u8,
    /// How many ranges of lost packets it lists.
    ranges: u8,
    /// The offset of what follows those.
    sns: u16,
}

impl DeliveryStatus {
    /// Reads the frame at an offset, if it is one and is whole. The length of the extension header
    /// is in the octet before.
    #[inline(always)]
    pub fn read(frame: &(impl Frame + ?Sized), at: usize) -> Option<Self> {
        let [units, first, second, desired @ ..] = *frame.view::<7>(at.wrapping_sub(1))?;
        let (mut field, mut ranges) = (if second & DATA_RATE == 0 { 6 } else { 10 }, 0);
        if first & LOST_PACKETS != 0 {
            [ranges] = *frame.view(at + field)?;
            field += 1 + 6 * usize::from(ranges);
        }
        let sns = usize::from((first >> 2 & 1) + (first >> 3 & 1));
        let is_whole = field + 3 * sns + 2 <= 4 * usize::from(units);
        let (desired, sns) = (u32::from_be_bytes(desired), (at + field) as u16);
        (first >> 4 == DELIVERY_STATUS && is_whole).then_some(Self { desired, first, ranges, sns })
    }

    /// Whether it is the DU's last for the bearer.
    #[inline(always)]
    pub fn is_final(&self) -> bool {
        self.first & FINAL_FRAME != 0
    }

    /// Whether it lists lost packets.
    #[inline(always)]
    pub fn has_losses(&self) -> bool {
        self.ranges != 0
    }

    /// The first and the last NR-U sequence number of each run of lost packets.
    pub fn losses(&self, frame: &(impl Frame + ?Sized)) -> impl Iterator<Item = (u32, u32)> {
        let end = usize::from(self.sns);
        (1..=usize::from(self.ranges)).rev().filter_map(move |range| {
            let [a, b, c, last @ ..] = *frame.view::<6>(end - 6 * range)?;
            Some((be24([a, b, c]), be24(last)))
        })
    }

    /// The highest SN that was delivered in sequence.
    #[inline(always)]
    pub fn delivered(&self, frame: &(impl Frame + ?Sized)) -> Option<Sn> {
        let sn = (self.first & HIGHEST_DELIVERED != 0).then(|| frame.view(self.sns.into()))??;
        Some(Sn(be24(*sn)))
    }

    /// The highest SN that was given to the lower layers.
    #[inline(always)]
    pub fn transmitted(&self, frame: &(impl Frame + ?Sized)) -> Option<Sn> {
        let at = usize::from(self.sns) + if self.first & HIGHEST_DELIVERED == 0 { 0 } else { 3 };
        Some(Sn(be24(*(self.first & HIGHEST_TRANSMITTED != 0).then(|| frame.view(at))??)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn user_data_polls_on_request() {
        assert_eq!(user_data(7, true), [2, 1, 0, 0, 0, 7, 0, 0]);
    }

    fn read(header: &[u8]) -> Option<(u32, Option<Sn>, Option<Sn>)> {
        let status = DeliveryStatus::read(header, 1)?;
        Some((status.desired, status.delivered(header), status.transmitted(header)))
    }

    #[test]
    fn the_sns_follow_the_optional_fields() {
        let plain = [4, 0x1c, 0, 0, 1, 0, 0, 0, 0, 100, 0, 0, 112, 0, 0, 0];
        assert_eq!(read(&plain), Some((65536, Some(Sn(100)), Some(Sn(112)))));
        let full =
            [6, 0x15, 8, 0, 1, 0, 0, 9, 9, 9, 9, 1, 0, 0, 1, 0, 0, 2, 3, 0x0d, 0x40, 0, 0, 0];
        assert_eq!(read(&full), Some((65536, Some(Sn(200_000)), None)));
        assert!(DeliveryStatus::read(&full[..], 1).unwrap().losses(&full[..]).eq([(1, 2)]));
    }

    #[test]
    fn transmitted_is_not_delivered_and_a_cut_frame_says_nothing() {
        let transmitted = [3, 0x18, 0, 0, 1, 0, 0, 0, 0, 100, 0, 0];
        assert_eq!(read(&transmitted), Some((65536, None, Some(Sn(100)))));
        assert_eq!(read(&[2, 0x14, 0, 0, 1, 0, 0, 0, 0, 100, 0, 0]), None);
    }
}
