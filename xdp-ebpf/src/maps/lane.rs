//! The lane table. A lane is a stream of packets that stay in order and share one rule: a
//! tunnel, or one QoS flow of a tunnel.
//!
//! The table is open-addressed in an array map. A lookup is then one cache line and no helper
//! call, and the controller changes a lane with no system call.

use super::{gate::Gate, hash::scatter, rule::Rule};
use crate::{
    count::{Count, Mark},
    shared::{Published, Scalar, Shared, Word},
};

/// The lane of messages that belong to no tunnel.
pub const HOST: u32 = 0;
/// The lane of IP fragments other than the first, which show no tunnel.
pub const FRAGMENTS: u32 = 1;
/// The first lane that a tunnel can have.
pub const FIRST: u32 = 2;
/// At how many indexes a key can be in the table.
pub const PROBES: u32 = 32;

/// What a lane is found by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[repr(transparent)]
pub struct Key(pub u64);

impl Key {
    /// An entry that is free, and at which a search ends.
    pub const UNUSED: Self = Self(0);
    /// An entry that is free, but past which a search goes on.
    pub const VACATED: Self = Self(1);

    const FLOW: u64 = 0x40;
    const TUNNEL: u64 = 0x80;
    const COPIES: u64 = 0x81;

    /// All packets of a tunnel that have no lane of their own, and its End Markers.
    #[inline(always)]
    pub const fn tunnel(teid: u32) -> Self {
        Self((teid as u64) << 8 | Self::TUNNEL)
    }

    /// One QoS flow of a PDU session's tunnel.
    #[inline(always)]
    pub const fn flow(teid: u32, qfi: u8) -> Self {
        Self((teid as u64) << 8 | Self::FLOW | qfi as u64)
    }

    /// The copies of SDUs, for early forwarding or as spares, of the bearer with this radio tunnel.
    pub const fn copies(teid: u32) -> Self {
        Self((teid as u64) << 8 | Self::COPIES)
    }

    /// The tunnel.
    pub const fn teid(self) -> u32 {
        (self.0 >> 8) as u32
    }

    /// The flow, in a flow's key.
    pub const fn qfi(self) -> Option<u8> {
        if self.0 & Self::TUNNEL == 0 { Some(self.0 as u8 & 0x3f) } else { None }
    }

    /// Whether it is that of a bearer's copies.
    pub const fn is_of_copies(self) -> bool {
        self.0 == Self::copies(self.teid()).0
    }

    /// Whether a lane has this key.
    pub const fn is_used(self) -> bool {
        self.0 > Self::VACATED.0
    }

    /// The index to try at a step of the search, in a table of `lanes` entries after [`FIRST`].
    #[inline(always)]
    pub const fn index(self, step: u32, lanes: u32) -> u32 {
        let hash = scatter(self.0);
        let spot = ((hash >> 32) as u32).wrapping_add((hash as u32).wrapping_mul(step));
        FIRST + ((spot as u64 * lanes as u64) >> 32) as u32
    }
}

/// One lane: exactly a cache line.
#[derive(Default)]
#[repr(C)]
pub struct Lane {
    /// The [`Key`].
    pub key: Word,
    /// Whose turn it is.
    pub gate: Gate,
    /// The highest COUNT that came with its SN.
    pub mark: Shared<Mark>,
    /// When the last packet came, in [`ticks`](super::ticks), if the rule asks for it.
    pub seen: Shared<u32>,
    /// What happens to packets. The controller writes it only when it has taken the gate.
    pub rule: Published<Rule, 4>,
}

const _: () = assert!(size_of::<Lane>() == 64);

impl Lane {
    /// The lane's key.
    #[inline(always)]
    pub fn key(&self) -> Key {
        Key(self.key.load())
    }

    /// Kernel: whether a packet with this key may use the rule. A lane is vacated only behind its
    /// closed gate, so the key is certain once the packet is in.
    #[inline(always)]
    pub fn enter(&self, key: Key, cpu: u64) -> bool {
        self.gate.enter(cpu) && self.key() == key
    }

    /// Moves the mark up to a COUNT.
    #[inline(always)]
    pub fn raise_mark(&self, count: Count) {
        if let Some(mark) = self.mark.get().raised_by(count) {
            self.mark.set(mark);
        }
    }
}

impl Scalar for Mark {
    type Bits = u32;

    fn from_bits(bits: u32) -> Self {
        Self(Count(bits))
    }

    fn to_bits(self) -> u32 {
        self.0.0
    }
}
