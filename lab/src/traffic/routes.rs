//! From the models' own TEIDs to the wire.
//!
//! A document gives a node the TEIDs of [`Ue::teid`]. A gNB-CU-UP chooses its own, so there the
//! models' TEIDs only stand for them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use anyhow::{Context, Result};

use crate::cu_cp::Tunnels;
use crate::net::Network;
use crate::wire::Gtpu;
use crate::{Endpoint, Ue};

/// The sockets of the models.
#[derive(Debug)]
pub(super) struct FarEnds {
    pub(super) core: Endpoint,
    /// The radio side, and then any second DU.
    pub(super) dus: Vec<Endpoint>,
}

impl FarEnds {
    pub(super) fn all(&self) -> impl Iterator<Item = &Endpoint> {
        [&self.core].into_iter().chain(&self.dus)
    }
}

#[derive(Clone, Copy, Debug)]
struct Route {
    node: IpAddr,
    teid: u32,
    second_du: bool,
}

/// The tunnels that gNB-CU-UPs have chosen for one UE, by the TEIDs that stand for them.
#[derive(Debug, Default)]
pub(super) struct Routes(BTreeMap<u32, Route>);

impl Routes {
    pub(super) fn learn(&mut self, ue: &Ue, tunnels: &Tunnels) {
        for (&(leg, id), end) in tunnels {
            let route = |node| Route { node, teid: end.teid, second_du: ue.second_du };
            self.0.extend(end.addresses().next().map(|node| (ue.teid(leg, id), route(node))));
        }
    }

    /// Sends messages of the core or of the radio side.
    pub(super) fn send(
        &self,
        ends: &FarEnds,
        from: Network,
        messages: impl IntoIterator<Item = (IpAddr, Gtpu)>,
    ) -> Result<()> {
        for (node, message) in messages {
            let direct = Route { node, teid: message.teid, second_du: false };
            let Route { node, teid, second_du } = *self.0.get(&message.teid).unwrap_or(&direct);
            let sender = match from {
                Network::Core => &ends.core,
                _ => ends.dus.get(usize::from(second_du)).context("there is no second DU")?,
            };
            sender.send_bytes(node, &Gtpu { teid, ..message }.to_bytes())?;
        }
        Ok(())
    }
}
