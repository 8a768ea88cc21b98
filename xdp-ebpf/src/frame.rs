//! A packet's bytes, wherever they are kept.

use crate::{checksum::Sum, verifier::opaque};

/// Bytes that can be read. Every access is checked, so nothing built on this can panic.
pub trait Frame {
    /// The `N` bytes at an offset.
    fn view<const N: usize>(&self, at: usize) -> Option<&[u8; N]>;

    /// Whether the frame has at least this many bytes.
    fn reaches(&self, end: usize) -> bool;

    /// Copies `into.len()` bytes, of which there is at least one, from an offset.
    fn copy(&self, at: usize, into: &mut [u8]) -> Option<()>;

    /// The checksum of any number of bytes, with room to work in.
    fn sum(&self, at: usize, length: usize, scratch: &mut Scratch) -> Option<Sum>;

    /// The checksum of up to 48 bytes, without the cost of a helper call.
    #[inline(always)]
    fn sum_headers(&self, at: usize, length: usize) -> Option<Sum> {
        const LONGEST: usize = 48;
        if length > LONGEST {
            return None;
        }
        let mut sum = 0;
        for word in 0..LONGEST / 4 {
            // The verifier of Linux 6.1 sees the end of a loop only if that is a constant, so the
            // compiler must not merge the two tests.
            if opaque(length) < 4 * word + 4 {
                break;
            }
            sum += u64::from(u32::from_be_bytes(*self.view(at + 4 * word)?));
        }
        if !length.is_multiple_of(4) {
            // The last four bytes, less those that are already in the sum.
            let last = u32::from_be_bytes(*self.view((at + length).wrapping_sub(4))?);
            sum += u64::from(last << (8 * (4 - length % 4)));
        }
        Some(Sum(sum))
    }
}

/// Room for [`Frame::sum`].
pub type Scratch = [u8; 256];

/// Bytes that can be written.
pub trait Writable: Frame {
    /// The `N` bytes at an offset.
    fn view_mut<const N: usize>(&mut self, at: usize) -> Option<&mut [u8; N]>;

    /// Writes bytes at an offset.
    #[inline(always)]
    fn put<const N: usize>(&mut self, at: usize, bytes: [u8; N]) -> Option<()> {
        *self.view_mut(at)? = bytes;
        Some(())
    }
}

/// A received frame that can be sent on under new headers.
pub trait FrameMut: Writable + Sized {
    /// The interface that it came in on.
    fn ifindex(&self) -> u32;

    /// The length of its first buffer.
    fn first_length(&self) -> usize;

    /// Drops what it has from an offset on.
    fn truncate(&mut self, end: usize) -> Option<()>;

    /// Keeps the bytes from `start`, with `headroom` bytes before them. As far as the frame had any
    /// there, these stay as they were.
    fn move_start(&mut self, start: usize, headroom: usize) -> Option<()>;
}

impl Frame for [u8] {
    #[inline]
    fn view<const N: usize>(&self, at: usize) -> Option<&[u8; N]> {
        self.get(at..)?.first_chunk()
    }

    #[inline]
    fn reaches(&self, end: usize) -> bool {
        self.len() >= end
    }

    #[inline]
    fn copy(&self, at: usize, into: &mut [u8]) -> Option<()> {
        into.copy_from_slice(self.get(at..at + into.len())?);
        Some(())
    }

    #[inline]
    fn sum(&self, at: usize, length: usize, _: &mut Scratch) -> Option<Sum> {
        self.get(at..at + length).map(Sum::of)
    }
}

impl Writable for [u8] {
    #[inline]
    fn view_mut<const N: usize>(&mut self, at: usize) -> Option<&mut [u8; N]> {
        self.get_mut(at..)?.first_chunk_mut()
    }
}
