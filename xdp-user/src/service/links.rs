//! Starting the threads of E1 and of the neighbours.

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::board::Board;
use super::e1::{self, Client, Keeper, Stopper};
use super::neighbours::{Exchange, Network};
use super::shared::Shared;
use crate::controller::store;
use crate::frontend::e1::{Site, release};
use crate::host::addresses;
use crate::model::{Config, Error};

/// The links that a configuration asks for, ready to start.
pub(super) struct Links {
    site: Option<Site>,
    network: Option<Network>,
    pdu_bytes: usize,
}

impl Links {
    /// Does all that a wrong configuration can make fail, so that it fails before anything is attached.
    pub(super) fn prepare(config: &Config) -> Result<Self> {
        let address = |key: &str, given: Option<IpAddr>| -> Result<IpAddr> {
            let first = config.interfaces.first().map_or("", String::as_str);
            let found = given.map_or_else(|| addresses::first(first), |given| Ok(Some(given)))?;
            found.with_context(|| {
                format!("{key}: give it, since the interface {first:?} has no address")
            })
        };
        let site = config.e1.as_ref().map(|own| {
            e1::check_kernel(own)?;
            let (ng_u, f1_u) = (
                address("e1.ng_u_address", own.ng_u_address)?,
                address("e1.f1_u_address", own.f1_u_address)?,
            );
            anyhow::Ok(Site { config: own.clone(), ng_u, f1_u })
        });
        Ok(Self {
            site: site.transpose()?,
            network: config.neighbours.as_ref().map(Network::open).transpose()?,
            pdu_bytes: config.limits.pdu_bytes as usize,
        })
    }

    /// Starts them, on an instance of the maps.
    pub(super) fn start(
        self,
        shared: &Arc<Shared>,
        board: &Arc<Board>,
        state_dir: &Path,
        instance: u64,
    ) -> Result<Option<Stopper>> {
        let keeper =
            self.site.as_ref().map(|site| Keeper::new(&site.config, instance)).transpose()?;
        let inherited = Keeper::inherit(keeper.as_ref());
        let (Some(site), Some(keeper)) = (self.site, keeper) else {
            return Ok(release_all(shared).map(|()| None)?);
        };
        // Both listen for events before the first request can publish any.
        let (client, stopper) =
            Client::new(site.clone(), shared.clone(), board.clone(), keeper, self.pdu_bytes);
        let exchange = self
            .network
            .map(|own| (Exchange::new(site.clone(), &own, shared.clone(), board.clone()), own));
        if inherited.is_none() {
            release_all(shared)?;
        }
        spawn("e1", client.run(&store::open_receipt(state_dir)?, inherited)?)?;
        if let Some((exchange, network)) = exchange {
            spawn("neighbours", async {
                exchange.run(network).await.expect("a socket can be polled")
            })?;
        }
        Ok(Some(stopper))
    }
}

/// A gNB-CU-CP forgets the UEs of an association that has ended.
fn release_all(shared: &Shared) -> Result<(), Error> {
    shared.request(|controller, _| release::several(controller, |_| true))
}

fn spawn(name: &str, task: impl Future<Output = ()> + Send + 'static) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    std::thread::Builder::new().name(name.into()).spawn(move || runtime.block_on(task))?;
    Ok(())
}
