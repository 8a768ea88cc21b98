//! What the program tells the controller through its ring buffers.

use super::pool::Slot;

/// An entry of the `doorbell`, `wakeups` or `refills` ring. [`Notice::news`] says what it means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Notice {
    /// On the doorbell, the label's time, which tells this use of the slot from others.
    pub time: u64,
    /// On the doorbell, the slot's [`link`](Slot::link).
    pub link: u64,
}

/// The meaning of a [`Notice`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum News {
    /// This slot has been published.
    Published(Slot),
    /// The tunnel with this TEID needs a look.
    Tunnel(u32),
    /// A ring of keystream is due to be filled.
    Ring {
        /// The index of its bearer.
        bearer: u32,
        /// Whether it is that of the uplink.
        is_uplink: bool,
    },
}

impl Notice {
    /// No slot has this link.
    const RING: u64 = u64::MAX;

    /// The entry of the `wakeups` ring for a tunnel.
    #[inline(always)]
    pub const fn of_tunnel(teid: u32) -> Self {
        Self { time: teid as u64, link: 0 }
    }

    /// The entry of the `refills` ring for one direction of the bearer at an index.
    #[inline(always)]
    pub const fn of_ring(bearer: u32, is_uplink: bool) -> Self {
        Self { time: (is_uplink as u64) << 32 | bearer as u64, link: Self::RING }
    }

    /// What it says.
    pub const fn news(self) -> News {
        match (self.link, Slot::linked(self.link)) {
            (Self::RING, _) => {
                News::Ring { bearer: self.time as u32, is_uplink: self.time >> 32 != 0 }
            }
            (_, Some(slot)) => News::Published(slot),
            (_, None) => News::Tunnel(self.time as u32),
        }
    }
}
