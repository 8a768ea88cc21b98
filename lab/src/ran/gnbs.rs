//! The nodes of a lab, each with its gNB-CU-CP.

use std::time::Duration;

use anyhow::Result;

use crate::cu_cp::{CuCp, Listener};
use crate::net::Network;
use crate::traffic::{Load, Traffic};
use crate::{Lab, Node, TIMER_MS};

const E1_SOCKET: &str = "/run/e1.sock";

/// A lab's gNBs, and the traffic of their UEs.
#[derive(Debug)]
pub struct Ran<'a> {
    /// The lab.
    pub lab: &'a Lab,
    /// The gNB-CU-CP of each node.
    pub cu_cps: Vec<CuCp>,
    /// The UPF, two DUs and the UEs.
    pub traffic: Traffic,
    /// Whether the nodes are started as each other's neighbours.
    pub neighbours: bool,
    /// The `e1.end_marker_timeout_ms` that they are started with.
    pub end_marker_timeout_ms: u32,
}

impl<'a> Ran<'a> {
    /// The key that the neighbours share.
    pub const KEY: [u8; 32] = *b"only the lab's nodes know this..";
    /// A load at which a UE may have four flows.
    pub const LOAD: Load = Load { window: 12, interval: Duration::from_micros(250) };

    /// Gives each node of a lab that is only [wired](Lab::wire) a gNB-CU-CP and a descriptor store.
    pub fn new(lab: &'a Lab, load: Load) -> Result<Self> {
        let cu_cp = |node: &Node| {
            node.keep_descriptors()?;
            Listener::unix(&node.host.namespace, E1_SOCKET).map(CuCp::new)
        };
        let cu_cps = lab.nodes.iter().map(cu_cp).collect::<Result<_>>()?;
        let traffic = Traffic::with_second_du(lab, load);
        Ok(Self { lab, cu_cps, traffic, neighbours: true, end_marker_timeout_ms: TIMER_MS })
    }

    /// Starts every node, and returns once all their links are up.
    pub fn start(self) -> Result<Self> {
        for (index, node) in self.lab.nodes.iter().enumerate() {
            let others = self.lab.nodes.iter().filter(|other| !std::ptr::eq(*other, node));
            let peers: Vec<_> = others.map(|other| other.host.address(Network::Peer)).collect();
            match self.neighbours && !peers.is_empty() {
                true => self.start_node(index, &node.neighbours_table(&peers, Self::KEY)?)?,
                false => self.start_node(index, "")?,
            }
        }
        self.wait_for_neighbours()?;
        Ok(self)
    }

    /// Starts one node with `[e1]` and these further tables, and returns once E1 is set up.
    pub fn start_node(&self, index: usize, tables: &str) -> Result<()> {
        let (node, cu_cp) = (&self.lab.nodes[index], &self.cu_cps[index]);
        node.configure(&format!(
            "{}status_timeout_ms = {TIMER_MS}\nend_marker_timeout_ms = {}\n{tables}",
            node.e1_table(cu_cp.address()),
            self.end_marker_timeout_ms
        ))?;
        node.start()?;
        cu_cp.accept()?;
        node.wait_for_links("e1", 1)
    }

    /// Waits until each node has a link to every other, if they are neighbours.
    pub fn wait_for_neighbours(&self) -> Result<()> {
        let count = if self.neighbours { self.lab.nodes.len() - 1 } else { 0 };
        self.lab.nodes.iter().try_for_each(|node| node.wait_for_links("neighbour", count))
    }
}
