//! Two nodes that each serve very many idle bearers.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use baton_lab::{Bearer, Lab, Plan, Ue};

use crate::connection::Connection;
use crate::rig;
use crate::threads::side_by_side;

const BEARERS_PER_UE: u8 = 4;
/// How many more UEs, of one bearer each, a node has room for.
pub(crate) const VISITORS: u16 = 400;

/// A lab whose two nodes serve the same UEs.
pub(crate) struct Crowd {
    pub(crate) lab: Lab,
    pub(crate) ues: Vec<Ue>,
    pub(crate) bearers: u32,
    /// When the nodes had all their UEs.
    pub(crate) ready: Instant,
}

impl Crowd {
    pub(crate) fn new(baton: &Path, bearers: u32) -> Result<Self> {
        let (ues, config) = (members(bearers), limits(bearers));
        let lab = rig::wire(&Plan { nodes: 2, config, ..Plan::new(baton) })?;
        let documents = Vec::from_iter(ues.iter().map(|ue| ue.document(&lab).to_string()));
        side_by_side(&lab.nodes, |node| {
            node.start()?;
            let mut connection = Connection::open(node)?;
            for document in &documents {
                connection.call("POST", "/v1/ues", document)?;
            }
            ensure!(node.status()?["bearers"] == bearers, "a node does not have {bearers} bearers");
            Ok(())
        })?;
        Ok(Self { lab, ues, bearers, ready: Instant::now() })
    }
}

/// The UEs that have so many bearers together.
pub(crate) fn members(bearers: u32) -> Vec<Ue> {
    (1..=(bearers / u32::from(BEARERS_PER_UE)) as u16).map(member).collect()
}

/// The configuration of a node for those and the visitors.
pub(crate) fn limits(bearers: u32) -> String {
    let ues = bearers / u32::from(BEARERS_PER_UE) + u32::from(VISITORS);
    format!("[limits]\nues = {ues}\nbearers = {}\n", bearers + u32::from(VISITORS))
}

/// Each bearer has a PDU session of its own, so that there are as many tunnels as bearers.
fn member(number: u16) -> Ue {
    let bearers =
        (1..=BEARERS_PER_UE).map(|id| Bearer { session: id, ..Bearer::drb(id, &[1], 18) });
    Ue { bearers: bearers.collect(), ..rig::plain_ue(number) }
}
