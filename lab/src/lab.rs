//! Puts a whole lab together.

use anyhow::{Result, ensure};

use crate::net::{Capture, Fabric, Namespace, Network};
use crate::{Endpoint, Node, Plan};

/// Node addresses end in this number and the next ones.
const FIRST_NODE: u8 = 11;

/// A running lab. Dropping it removes every trace.
#[derive(Debug)]
pub struct Lab {
    /// The hosts that run Baton.
    pub nodes: Vec<Node>,
    /// The SGW or UPF.
    pub core: Endpoint,
    /// The radio side of all nodes.
    pub radio: Endpoint,
    /// A base station that is not Baton.
    pub peer: Endpoint,
    /// The namespace of the bridges and their ports.
    pub switch: Namespace,
}

impl Lab {
    /// Builds the network and starts a controller on each node.
    pub fn start(plan: &Plan) -> Result<Self> {
        let lab = Self::wire(plan)?;
        lab.nodes.iter().try_for_each(Node::start)?;
        Ok(lab)
    }

    /// Builds the network, and leaves it to the caller to [start](Node::start) the controllers.
    pub fn wire(plan: &Plan) -> Result<Self> {
        ensure!((1..=9).contains(&plan.nodes), "a lab has 1 to 9 nodes, not {}", plan.nodes);
        let fabric = Fabric::new(plan.wiring)?;
        let hosts = (0..plan.nodes).map(|index| fabric.node(FIRST_NODE + index));
        let hosts = hosts.collect::<Result<Vec<_>>>()?;
        let [core, radio, peer] = Network::ALL.map(|network| {
            Endpoint::new(fabric.stand_in(network as u8 + 1, network, &hosts)?, network)
        });
        let nodes = hosts.into_iter().map(|host| Node::new(host, plan)).collect::<Result<_>>()?;
        Ok(Self { nodes, core: core?, radio: radio?, peer: peer?, switch: fabric.switch })
    }

    /// The first node.
    pub fn node(&self) -> &Node {
        &self.nodes[0]
    }

    /// Starts to record all GTP-U and SCTP.
    pub fn capture(&self) -> Result<Capture> {
        Capture::start(&self.switch)
    }
}
