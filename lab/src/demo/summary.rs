//! The result of a demo.

use std::fmt;

use anyhow::Result;
use serde::Serialize;

use super::tcp::Tcp;
use crate::Lab;
use crate::traffic::{Report, Tally};

/// What the far ends and the nodes counted.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Summary {
    /// From the core to the UE.
    pub downlink: Direction,
    /// From the UE to the core.
    pub uplink: Direction,
    /// The transfer, if there was one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tcp: Option<Tcp>,
    #[serde(skip)]
    report: Report,
}

/// The counts of one direction.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Direction {
    /// What the far ends counted.
    #[serde(flatten)]
    pub tally: Tally,
    /// The delivered packets that a node sent to the far end straight from XDP.
    pub in_kernel: u64,
    /// Those that it sent after a wait in the pool.
    pub after_waiting: u64,
    /// What the nodes sent to the far end besides: in vain to a cell that the UE had left, or twice.
    pub surplus: u64,
}

impl Summary {
    pub(super) fn new(report: Report, tcp: Option<Tcp>, lab: &Lab) -> Result<Self> {
        let total = |way: &str, path: &str| -> Result<u64> {
            lab.nodes.iter().map(|node| node.counter(&format!("{way}/{path}/packets"))).sum()
        };
        let direction = |tally: Tally, path| {
            let (kernel, released) = (total("kernel", path)?, total("released", path)?);
            // The counters do not say which copy arrived, so each wait is taken for a delivered one's.
            let after_waiting = released.min(tally.delivered);
            let surplus = (kernel + released).saturating_sub(tally.delivered);
            let in_kernel = kernel.min(tally.delivered - after_waiting);
            anyhow::Ok(Direction { tally, in_kernel, after_waiting, surplus })
        };
        let downlink = direction(report.downlink, "downlink")?;
        Ok(Self { downlink, uplink: direction(report.uplink, "uplink")?, tcp, report })
    }

    /// Whether every packet arrived once and in order, no COUNT was left out, and any transfer is intact.
    pub fn is_lossless(&self) -> bool {
        self.report.is_lossless() && self.tcp.is_none_or(|tcp| tcp.intact)
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:>34}{:>12}", "downlink", "uplink")?;
        let mut row = |name: &str, cell: fn(Direction) -> String| {
            writeln!(f, "{name:<22}{:>12}{:>12}", cell(self.downlink), cell(self.uplink))
        };
        row("sent", |way| way.tally.sent.to_string())?;
        row("lost", |way| way.tally.lost.to_string())?;
        row("delivered", |way| way.tally.delivered.to_string())?;
        row("  never left the kernel", |way| way.in_kernel.to_string())?;
        row("  waited in the pool", |way| way.after_waiting.to_string())?;
        row("duplicated", |way| way.tally.duplicated.to_string())?;
        row("reordered", |way| way.tally.reordered.to_string())?;
        row("longest interruption", |way| milliseconds(way.tally.longest_interruption_us))?;
        if let Some(Tcp { bytes, intact, retransmitted, longest_stall_us }) = self.tcp {
            let (state, stall) =
                (if intact { "intact" } else { "DAMAGED" }, milliseconds(longest_stall_us));
            writeln!(
                f,
                "\nTCP: {bytes} bytes, {state}; {retransmitted} segments retransmitted; longest stall {stall}"
            )?;
        }
        match self.report.skipped_counts {
            0 => Ok(()),
            skipped => {
                writeln!(f, "{skipped} downlink packets were lost after they had been numbered.")
            }
        }
    }
}

fn milliseconds(microseconds: u64) -> String {
    format!("{:.1} ms", microseconds as f64 / 1000.0)
}
