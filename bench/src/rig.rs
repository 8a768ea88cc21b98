//! A lab with Baton on its first node, and the bare programs beside it.

use std::path::Path;
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::Result;
use baton_lab::net::{Network, Wiring};
use baton_lab::{Lab, Node, Plan, Ue};
use baton_signalling::Protocol;

use crate::baselines::Baselines;
use crate::program::Program;

/// The version of IP that carries the tunnels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    V4,
    V6,
}

/// Baton with its default configuration, and the programs to compare it with.
pub(crate) struct Rig {
    pub(crate) lab: Lab,
    pub(crate) baton: Program,
    pub(crate) relay: Program,
    pub(crate) copy: Program,
    pub(crate) empty: Program,
    baselines: Mutex<Baselines>,
    ues: AtomicU16,
}

impl Rig {
    pub(crate) fn new(baton: &Path, family: Family) -> Result<Self> {
        let wiring = Wiring {
            split: true,
            late_polling: false,
            ipv6: family == Family::V6,
            ..Wiring::default()
        };
        let lab = wire(&Plan { wiring, config: String::new(), ..Plan::new(baton) })?;
        lab.node().start()?;
        let mut baselines = Baselines::new(1024)?;
        Ok(Self {
            baton: program_of(lab.node())?,
            relay: baselines.program(if wiring.ipv6 { "relay6" } else { "relay4" })?,
            copy: baselines.program("copy")?,
            empty: baselines.program("empty")?,
            baselines: Mutex::new(baselines),
            lab,
            ues: AtomicU16::new(1),
        })
    }

    pub(crate) fn baselines(&self) -> MutexGuard<'_, Baselines> {
        self.baselines.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A UE that no row has used yet.
    pub(crate) fn new_ue(&self) -> Ue {
        plain_ue(self.ues.fetch_add(1, Ordering::Relaxed))
    }
}

/// A UE with one bearer, of the kind that has most headers: NR with SDAP and 18-bit SNs.
pub(crate) fn plain_ue(number: u16) -> Ue {
    Ue { number, ..Ue::new(Protocol::Xnap, 18) }
}

/// Builds a lab whose nodes know their neighbours' MAC addresses, so that no packet waits for ARP.
pub(crate) fn wire(plan: &Plan) -> Result<Lab> {
    let lab = Lab::wire(plan)?;
    for Node { host, .. } in &lab.nodes {
        let stand_ins = [&lab.core, &lab.radio, &lab.peer].map(|far| (&far.host, far.network));
        let nodes = lab.nodes.iter().map(|node| (&node.host, Network::Peer));
        let others = nodes.chain(stand_ins).filter(|(far, on)| far.mac(*on) != host.mac(*on));
        let entries = others.map(|(far, on)| {
            let mac = far.mac(on).map(|octet| format!("{octet:02x}")).join(":");
            format!(
                "neighbour replace {} lladdr {mac} dev {}\n",
                far.address(on),
                host.interface(on)
            )
        });
        host.namespace.ip(&entries.collect::<String>())?;
    }
    Ok(lab)
}

/// Baton's program, as it is attached on a node.
pub(crate) fn program_of(node: &Node) -> Result<Program> {
    Program::on(&node.host.namespace, &node.host.interface(Network::Core))
}
