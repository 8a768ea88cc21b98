//! What a plot of the page shows.

use baton_ebpf::count::SnBits;

use super::terms::{Node, Path};

/// Milliseconds since the handover's first message, and a packet's number.
pub(super) type Point = (f64, i64);

/// Packets against time, at the source and at the target.
#[derive(Clone, Debug)]
pub(super) struct Plot {
    pub title: String,
    /// What the numbers are, and if they are SNs continued across wraps, their length.
    pub axis: (&'static str, Option<SnBits>),
    pub series: Vec<Series>,
    /// Where each lost packet was last seen.
    pub lost: Vec<(Node, Point)>,
    /// How many packets those stand for, and the runs of their numbers.
    pub lost_packets: usize,
    pub lost_runs: Vec<(i64, i64)>,
    /// Steps of the handover.
    pub events: Vec<(f64, &'static str)>,
    /// The times of its two ends.
    pub interruption: Option<[f64; 2]>,
    pub dl_count: Option<i64>,
}

#[derive(Clone, Debug)]
pub(super) struct Series {
    pub node: Node,
    pub path: Path,
    pub points: Vec<Point>,
}
