//! Counts what a far end sends and what the other one gets.

use std::iter::Sum;

use serde::Serialize;

/// What the two far ends counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Report {
    /// From the core to the UE.
    pub downlink: Tally,
    /// From the UE to the core.
    pub uplink: Tally,
    /// Downlink COUNTs that the UE never saw.
    #[serde(skip)]
    pub skipped_counts: u64,
}

impl Report {
    /// Whether every packet arrived once and in order, and no COUNT was left out.
    pub fn is_lossless(&self) -> bool {
        self.downlink.is_lossless() && self.uplink.is_lossless() && self.skipped_counts == 0
    }
}

/// What became of the packets of one direction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Tally {
    /// Packets sent.
    pub sent: u64,
    /// Packets that arrived, each counted once.
    pub delivered: u64,
    /// Packets that never did.
    pub lost: u64,
    /// Arrivals of a packet that had already arrived.
    pub duplicated: u64,
    /// Packets that arrived after a later one of their flow.
    pub reordered: u64,
    /// The longest time between two packets of a flow, in microseconds.
    pub longest_interruption_us: u64,
}

impl Tally {
    /// Whether every packet arrived, once and in order.
    pub fn is_lossless(&self) -> bool {
        (self.lost, self.duplicated, self.reordered) == (0, 0, 0)
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |a, b| Self {
            sent: a.sent + b.sent,
            delivered: a.delivered + b.delivered,
            lost: a.lost + b.lost,
            duplicated: a.duplicated + b.duplicated,
            reordered: a.reordered + b.reordered,
            longest_interruption_us: a.longest_interruption_us.max(b.longest_interruption_us),
        })
    }
}
