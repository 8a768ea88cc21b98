//! How much a DU may be sent of one bearer (TS 38.425 5.4.2.1).

use crate::shared::{Shared, Word};

/// An entry of the `windows` map, at the index of its bearer.
#[derive(Default)]
#[repr(C)]
pub struct Window {
    /// One more than the DU's desired buffer size, or 0 while it has named none.
    desired: Word,
    /// The octets of the PDUs that the DU still has, as a signed number.
    queued: Word,
    /// [`Window::STALLED`] and [`Window::LOSSY`].
    pub flags: Word,
    /// The length of the longest PDU so far.
    longest: Shared<u16>,
    /// A number that changes with each delivery status.
    pub reports: Shared<u16>,
    /// The most SDUs to retain for a DU that names a size. Further ones wait.
    pub most_retained: Shared<u32>,
}

const _: () = assert!(size_of::<Window>() == 32);

impl Window {
    /// The controller waits for room, and is to be woken by a delivery status.
    pub const STALLED: u64 = 1 << 0;
    /// A report of lost packets may be among those that wait, so the kernel frees no copy.
    pub const LOSSY: u64 = 1 << 1;

    /// The desired buffer size, if the DU has named one.
    #[inline(always)]
    pub fn desired(&self) -> Option<u64> {
        self.desired.load().checked_sub(1)
    }

    /// Sets that.
    #[inline(always)]
    pub fn set_desired(&self, octets: Option<u32>) {
        self.desired.store(octets.map_or(0, |octets| u64::from(octets) + 1));
    }

    /// The octets that the DU still has.
    #[inline(always)]
    pub fn queued(&self) -> u64 {
        (self.queued.load() as i64).max(0) as u64
    }

    /// Whether a PDU may be sent behind `ahead` octets that are about to be, with so many SDUs
    /// retained. A DU that has nothing takes one PDU of any length, unless it wants none at all.
    #[inline(always)]
    pub fn has_room(&self, ahead: u64, length: u16, retained: u32) -> bool {
        self.desired().is_none_or(|desired| {
            let queued = self.queued() + ahead;
            let fits = queued + u64::from(length) <= desired || queued == 0 && desired != 0;
            fits && retained < self.most_retained.get()
        })
    }

    /// Counts a PDU that is sent, after it has taken its COUNT.
    #[inline(always)]
    pub fn charge(&self, length: u16) {
        self.queued.add(length.into());
        if length > self.longest.get() {
            self.longest.set(length);
        }
    }

    /// Takes off a PDU that the DU no longer has.
    #[inline(always)]
    pub fn refund(&self, length: u16) {
        self.queued.add(u64::from(length).wrapping_neg());
    }

    /// Takes it that the DU has no more than `pdus()` PDUs. Only a retained PDU has its length on
    /// record, so this is how the others are refunded.
    #[inline(always)]
    pub fn bound(&self, pdus: impl FnOnce() -> u32) {
        // What is charged before this read has its COUNT, and so is among the PDUs.
        let queued = self.queued.load() as i64;
        let bounded = queued.min(i64::from(pdus()) * i64::from(self.longest.get())).max(0);
        if bounded != queued {
            self.queued.add(bounded.wrapping_sub(queued) as u64);
        }
    }

    /// Controller: starts on a DU that has been sent nothing.
    pub fn empty(&self) {
        self.queued.store(0);
        self.longest.set(0);
    }
}
