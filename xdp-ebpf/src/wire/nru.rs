//! The NR user plane frames of F1-U (TS 38.425), which travel in the NR RAN Container.

use super::be24;
use crate::{count::Sn, frame::Frame};

const DELIVERY_STATUS: u8 = 1;
const REPORT_POLLING: u8 = 0x01;
const HIGHEST_DELIVERED: u8 = 0x04;
const LOST_PACKETS: u8 = 0x01;
const DATA_RATE: u8 = 0x08;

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

/// The highest SN delivered in sequence, if the frame at an offset is a DL DATA DELIVERY STATUS
/// (5.5.2.2) that gives it. The length of the extension header is in the octet before.
#[inline(always)]
pub fn highest_delivered(frame: &(impl Frame + ?Sized), at: usize) -> Option<Sn> {
    let [units, first, second] = *frame.view(at.wrapping_sub(1))?;
    if first >> 4 != DELIVERY_STATUS || first & HIGHEST_DELIVERED == 0 {
        return None;
    }
    let mut field = if second & DATA_RATE == 0 { 6 } else { 10 };
    if first & LOST_PACKETS != 0 {
        let [ranges] = *frame.view(at + field)?;
        field += 1 + 6 * usize::from(ranges);
    }
    if field + 3 + 2 > 4 * usize::from(units) {
        return None;
    }
    frame.view(at + field).map(|sn| Sn(be24(*sn)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn user_data_polls_on_request() {
        assert_eq!(user_data(7, true), [2, 1, 0, 0, 0, 7, 0, 0]);
    }

    #[test]
    fn the_delivered_sn_follows_the_optional_fields() {
        let plain = [4, 0x1c, 0, 0, 1, 0, 0, 0, 0, 100, 0, 0, 112, 0, 0, 0];
        assert_eq!(highest_delivered(&plain[..], 1), Some(Sn(100)));
        let full =
            [6, 0x15, 8, 0, 1, 0, 0, 9, 9, 9, 9, 1, 0, 0, 1, 0, 0, 2, 3, 0x0d, 0x40, 0, 0, 0];
        assert_eq!(highest_delivered(&full[..], 1), Some(Sn(200_000)));
    }

    #[test]
    fn transmitted_is_not_delivered_and_a_cut_frame_says_nothing() {
        assert_eq!(highest_delivered(&[3, 0x18, 0, 0, 1, 0, 0, 0, 0, 100, 0, 0][..], 1), None);
        assert_eq!(highest_delivered(&[2, 0x14, 0, 0, 1, 0, 0, 0, 0, 100, 0, 0][..], 1), None);
    }
}
