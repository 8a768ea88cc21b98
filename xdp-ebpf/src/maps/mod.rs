//! The layout of every BPF map, and the protocols by which the two sides share them.
//!
//! All zeroes is a valid, empty value of each type here. A change to any of them is a change
//! of [`FORMAT`].

pub mod bearer;
pub mod counters;
pub mod gate;
pub mod lane;
pub mod ledger;
pub mod path;
pub mod pool;
pub mod rule;
pub mod settings;

use self::{
    bearer::{Bearer, ReceivedKey},
    lane::Lane,
    path::Path,
    pool::{Block, FragmentKey, FragmentOwner, Notice},
    settings::{Ports, Settings},
};
use crate::{
    shared::{Shared, Word},
    wire::ip::Address,
};

/// The version of the pinned maps.
pub const FORMAT: u32 = 1;

/// What the packet path needs from the place where it runs.
pub trait Maps {
    /// The host-wide settings.
    fn settings(&self) -> Option<&Settings>;
    /// The UDP ports of GTP-U.
    fn ports(&self) -> Ports;
    /// An entry of the table of local addresses.
    fn address(&self, index: u32) -> Option<&Shared<Address>>;
    /// An entry of the lane table.
    fn lane(&self, index: u32) -> Option<&Lane>;
    /// A bearer's COUNTs.
    fn bearer(&self, index: u32) -> Option<&Bearer>;
    /// The way to a peer.
    fn path(&self, index: u32) -> Option<&Path>;
    /// Which cells of a block of the pool are taken.
    fn cells(&self, block: u32) -> Option<&Word>;
    /// A block of the pool.
    fn block(&self, block: u32) -> Option<&Block>;
    /// 64 bits of a UE's PDCP status report.
    fn received(&self, key: &ReceivedKey) -> u64;
    /// Whether an address is within the listed peer prefixes.
    fn is_listed(&self, peer: &Address) -> bool;
    /// What the first fragment of a datagram showed.
    fn fragment_owner(&self, key: &FragmentKey) -> Option<FragmentOwner>;
    /// Remembers what the first fragment of a datagram showed.
    fn set_fragment_owner(&self, key: &FragmentKey, owner: FragmentOwner);
    /// Tells the controller of a packet in the pool.
    fn notify(&self, notice: &Notice);
    /// Monotonic nanoseconds.
    fn now(&self) -> u64;
    /// Monotonic nanoseconds that are cheap to read, and may lag by a timer tick.
    fn coarse_now(&self) -> u64;
    /// Calls `step` until it returns false, at most `times` times.
    fn repeat(&self, times: u32, step: impl FnMut() -> bool);
}

/// A time in the units of about a millisecond that fit in 32 bits.
#[inline(always)]
pub const fn ticks(nanoseconds: u64) -> u32 {
    (nanoseconds >> TICK_SHIFT) as u32
}

/// A tick is `1 << TICK_SHIFT` nanoseconds.
pub const TICK_SHIFT: u32 = 20;

/// Spreads a key over 64 bits. The high ones are the best.
#[inline(always)]
const fn scatter(key: u64) -> u64 {
    let key = key.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (key ^ key >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93)
}
