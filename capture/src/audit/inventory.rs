//! What the first reading has found in a file.

use std::collections::BTreeMap;
use std::time::Duration;

use super::landmarks::Landmark;
use crate::Contents;

/// How the names of a node's own files end.
const INTERFACES: [&str; 9] = ["x2ap", "s1ap", "xnap", "ngap", "e1ap", "n3", "f1u", "s1u", "gtpu"];

/// What one file holds.
pub(super) struct File {
    pub name: String,
    pub frames: u64,
    /// The frames of the files before it.
    pub frames_before: u64,
    /// Its earliest and its latest time stamp.
    pub span: (Duration, Duration),
    /// The most by which its time stamps go backwards.
    pub disorder: Duration,
    pub contents: Contents,
    /// What could not be read.
    pub warnings: Vec<String>,
    /// By port, the UDP payloads that look like GTP-U though the port is not known for it.
    pub other_ports: BTreeMap<u16, u64>,
    pub has_signalling: bool,
    /// The G-PDUs whose user packet is itself SCTP or GTP-U.
    pub backhauled: u64,
    pub landmarks: Vec<Landmark>,
}

impl File {
    /// A node names its own files alike, as `cu_up_e1ap.pcap` and `cu_up_n3.pcap`.
    pub(super) fn is_namesake(&self, other: &Self) -> bool {
        self.node().is_some_and(|node| other.node() == Some(node))
    }

    fn node(&self) -> Option<&str> {
        let (node, rest) = self.name.rsplit_once('_')?;
        INTERFACES.contains(&rest.split('.').next()?).then_some(node)
    }

    pub(super) fn has_gtpu(&self) -> bool {
        self.contents.read.contains_key("GTP-U") || !self.other_ports.is_empty()
    }
}
