//! All tables of the datapath, and taking them over.

use std::sync::Arc;

use super::bearers::BearerTable;
use super::counters::Ledger;
use super::kernel::Kernel;
use super::keystream::Keystream;
use super::lanes::LaneTable;
use super::paths::PathTable;
use super::pool::Pool;
use super::retention::Retention;
use super::sender::Sender;
use super::vault::Vault;
use super::windows::Windows;
use crate::model::Config;

/// The parts of the datapath. Each can be borrowed without the others.
pub(crate) struct Tables {
    pub(crate) lanes: LaneTable,
    pub(crate) bearers: BearerTable,
    pub(crate) paths: PathTable,
    pub(crate) pool: Pool,
    pub(crate) retention: Retention,
    pub(crate) windows: Windows,
    pub(crate) vault: Vault,
    pub(crate) keystream: Keystream,
    pub(crate) sender: Sender,
    pub(crate) ledger: Ledger,
}

impl Tables {
    /// Takes over maps as they are, and finishes what an earlier controller left half done.
    pub(crate) fn take_over(kernel: Kernel, vault: Vault, config: &Config) -> Self {
        let kernel = Arc::new(kernel);
        // That controller may have closed gates and never waited for their CPUs, and its own
        // frames may still be in a queue.
        kernel.wait_for(u64::MAX, &kernel.devices(0..kernel.arrays().sizes().paths));
        let tables = Self {
            lanes: LaneTable::take_over(kernel.clone()),
            bearers: BearerTable::new(kernel.clone(), &config.limits),
            paths: PathTable::take_over(kernel.clone(), config),
            pool: Pool::take_over(kernel.clone(), &config.limits),
            retention: Retention::new(kernel.clone()),
            windows: Windows::new(kernel.clone()),
            vault,
            keystream: Keystream::new(kernel.clone()),
            sender: Sender::new(kernel.clone()),
            ledger: Ledger::new(kernel),
        };
        tables.retention.mend(&tables.lanes);
        tables
    }
}
