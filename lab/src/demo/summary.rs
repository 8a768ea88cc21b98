//! The result of a demo.

use std::fmt;

use anyhow::Result;
use serde::Serialize;

use crate::Lab;
use crate::traffic::{Report, Tally};

/// What the far ends and the nodes counted.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Summary {
    /// From the core to the UE.
    pub downlink: Direction,
    /// From the UE to the core.
    pub uplink: Direction,
    #[serde(skip)]
    report: Report,
}

/// The counts of one direction.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Direction {
    /// What the far ends counted.
    #[serde(flatten)]
    pub tally: Tally,
    /// Packets that the nodes sent to the far end straight from XDP.
    pub in_kernel: u64,
    /// Packets that they sent to it after a wait in the pool.
    pub after_waiting: u64,
}

impl Summary {
    pub(super) fn new(report: Report, lab: &Lab) -> Result<Self> {
        let total = |way: &str, path: &str| -> Result<u64> {
            lab.nodes.iter().map(|node| node.counter(&format!("{way}/{path}/packets"))).sum()
        };
        let direction = |tally, path| {
            let (in_kernel, after_waiting) = (total("kernel", path)?, total("released", path)?);
            anyhow::Ok(Direction { tally, in_kernel, after_waiting })
        };
        let downlink = direction(report.downlink, "downlink")?;
        Ok(Self { downlink, uplink: direction(report.uplink, "uplink")?, report })
    }

    /// Whether every packet arrived once and in order, and no COUNT was left out.
    pub fn is_lossless(&self) -> bool {
        self.report.is_lossless()
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:>32}{:>10}", "downlink", "uplink")?;
        let mut row = |name: &str, cell: fn(Direction) -> String| {
            writeln!(f, "{name:<22}{:>10}{:>10}", cell(self.downlink), cell(self.uplink))
        };
        row("sent", |way| way.tally.sent.to_string())?;
        row("delivered", |way| way.tally.delivered.to_string())?;
        row("lost", |way| way.tally.lost.to_string())?;
        row("duplicated", |way| way.tally.duplicated.to_string())?;
        row("reordered", |way| way.tally.reordered.to_string())?;
        row("longest interruption", |way| {
            format!("{:.1} ms", way.tally.longest_interruption_us as f64 / 1000.0)
        })?;
        row("never left the kernel", |way| way.in_kernel.to_string())?;
        row("waited in the pool", |way| way.after_waiting.to_string())?;
        match self.report.skipped_counts {
            0 => Ok(()),
            skipped => writeln!(f, "The UE never saw {skipped} downlink COUNTs."),
        }
    }
}
