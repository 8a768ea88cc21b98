//! Starting a controller on what is there, and removing all of it.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use baton_ebpf::maps::settings::Ports;
use tracing::{info, warn};

use super::board::Board;
use super::control::{Service, Standing};
use super::links::Links;
use super::shared::Shared;
use super::watcher::Watcher;
use crate::controller::store::{self, Folder};
use crate::controller::{Controller, Id, Subject};
use crate::datapath::linux::{self, Linux};
use crate::datapath::pins::{self, Pins};
use crate::datapath::{Arrays, Kernel, Sizes, Tables, Vault, tracepoints};
use crate::host::attach::{self, Keeper, Lock};
use crate::host::preemption;
use crate::model::{Config, Control, UnknownTeids};

const START_AFRESH: &str = "`baton detach` removes all state, and with it every UE";

/// Attaches the program, or takes over from an earlier controller, and starts to serve.
///
/// Pinned state that cannot be opened is refused before anything is changed.
pub(crate) fn start(config: &Config, state_dir: &Path, pin_dir: &Path) -> Result<Arc<dyn Control>> {
    if let Some(reason) = preemption::refusal() {
        bail!("{reason}; {}", preemption::CURE);
    }
    attach::ensure_bpffs(pin_dir)?;
    let lock = Lock::acquire(state_dir, pin_dir)?;
    let links = Links::prepare(config)?;
    let pins = Pins::new(pin_dir);
    let existing = pins.existing(|_| true)?;
    let subjects = existing
        .as_ref()
        .map(|arrays| stored_subjects(arrays, state_dir))
        .transpose()?
        .unwrap_or_default();
    let (wanted, is_new) = (Sizes::of(&config.limits), existing.is_none());
    Sizes::check(&config.limits, is_new)?;
    if is_new {
        pins.remove()?;
    }
    // A first start that fails leaves nothing behind.
    let undo = |_: &anyhow::Error| {
        if is_new && attach::detach_all(pin_dir).is_ok() {
            let _ = (pins.remove(), store::remove(state_dir));
        }
    };
    let ports = Ports::with(&config.further_ports);
    let started = || {
        let sizes = existing.map_or(wanted, |pinned| Sizes { rows: wanted.rows, ..pinned.sizes() });
        let mut object = pins.load(sizes, ports)?;
        let tracepoints = tracepoints::attach(&mut object);
        let uncounted = tracepoints.as_ref().err();
        let uncounted = uncounted.map(|why| format!("failed redirects are not counted: {why:#}"));
        let arrays = Arc::new(pins.arrays(Some(&object), |_| true)?);
        if is_new {
            pins.initialise(&arrays)?;
        }
        let mut host = Linux::open(&pins, &mut object, config)?;
        let watcher = Watcher::new(&host, &mut object, config)?;
        let instance = arrays.ledger().instance.load();
        let unwritable = || format!("cannot write to {}", state_dir.display());
        let store = Folder::create(state_dir, instance, &subjects).with_context(unwritable)?;
        let vault = store::open_keys(state_dir).and_then(|file| Vault::open(file, instance));
        let vault = vault.with_context(unwritable)?;
        let program = pins::program(&mut object)?;
        let keeper = Keeper::start(program, pin_dir, &config.interfaces, config.mode)?;
        configure(&arrays, &pins, config)?;
        host.attached(keeper.placement());
        let kept = arrays.sizes().differences(&wanted).join(", ");
        let resized = (!kept.is_empty()).then(|| {
            format!("the pinned maps keep the sizes that they were made with, whatever {kept} says now; {START_AFRESH}")
        });
        info!("{} UEs and relays taken over", subjects.len());
        let tables = Tables::take_over(Kernel::new(arrays, Box::new(host), ports), vault, config);
        let controller = Controller::new(tables, Box::new(store), subjects, config)?;
        let shared = Arc::new(Shared::new(controller)?);
        let board = Arc::new(Board::new(shared.clone()));
        abort_on_panic();
        let standing = Standing {
            placement: keeper.placement(),
            warnings: resized.into_iter().chain(uncounted).collect(),
            cpus: pins.open("work")?,
            e1: links.start(&shared, &board, state_dir, instance)?,
            board,
            _tracepoints: tracepoints.unwrap_or_default(),
            _lock: lock,
        };
        standing.warnings.iter().for_each(|warning| warn!("{warning}"));
        let service = Arc::new(Service::new(shared.clone(), standing));
        let watch = move || watcher.run(keeper, &shared);
        std::thread::Builder::new().name("watcher".into()).spawn(watch)?;
        Ok(service as Arc<dyn Control>)
    };
    started().inspect_err(undo)
}

/// Half a controller would hold packets for ever, whereas the next one releases them.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}

/// The subjects that the maps are set up for.
fn stored_subjects(arrays: &Arrays, state_dir: &Path) -> Result<BTreeMap<Id, Subject>> {
    let stored = store::read(state_dir, |subject| subject)
        .map_err(|error| pins::unopened("the stored state", error, START_AFRESH))?;
    match stored.filter(|stored| stored.instance == arrays.ledger().instance.load()) {
        Some(stored) => Ok(stored.subjects),
        None if arrays.lanes.iter().any(|lane| lane.key().is_used()) => {
            bail!(
                "the pinned maps serve UEs that {} does not describe; give the state folder that goes with them ({START_AFRESH})",
                state_dir.display()
            )
        }
        None => Ok(BTreeMap::new()),
    }
}

fn configure(arrays: &Arrays, pins: &Pins, config: &Config) -> Result<()> {
    let settings = arrays.settings();
    if config.peers.is_empty() {
        settings.filter_peers.set(false);
    }
    linux::list_peers(pins, &config.peers)?;
    settings.filter_peers.set(!config.peers.is_empty());
    settings.pass_unknown.set(config.unknown_teids == UnknownTeids::Pass);
    settings.trace.set(false);
    settings.log.set(false);
    Ok(())
}

/// Removes the programs and all state. No controller may be running.
pub(crate) fn detach(state_dir: &Path, pin_dir: &Path) -> Result<()> {
    let _lock = Lock::acquire_existing(state_dir, pin_dir)?;
    if pin_dir.try_exists()? {
        attach::detach_all(pin_dir)?;
        Pins::new(pin_dir).remove()?;
        // The folder stays if it is a mount point, or has anything of another's.
        let _ = fs::remove_dir(pin_dir);
    }
    store::remove(state_dir).with_context(|| format!("cannot clear {}", state_dir.display()))
}
