//! The maps and the host, as every table of the datapath shares them.

use std::collections::BTreeSet;
use std::sync::Arc;

use baton_ebpf::maps::Maps;
use baton_ebpf::maps::bearer::{Bearer, ReceivedKey};
use baton_ebpf::maps::keystream::{Rings, Row};
use baton_ebpf::maps::lane::Lane;
use baton_ebpf::maps::notice::Notice;
use baton_ebpf::maps::path::{Path, Reach};
use baton_ebpf::maps::pool::{Block, FragmentKey, FragmentOwner};
use baton_ebpf::maps::settings::{Ports, Settings};
use baton_ebpf::maps::window::Window;
use baton_ebpf::pipeline::cpu_state::CpuState;
use baton_ebpf::shared::{Published, Word};
use baton_ebpf::wire::ip::Address;
use parking_lot::Mutex;

use super::arrays::Arrays;
use super::host::Host;

/// The controller's view of the kernel. The packet path runs on it as it does on a CPU.
pub(crate) struct Kernel {
    arrays: Arc<Arrays>,
    host: Box<dyn Host>,
    ports: Ports,
    /// Notices of what the controller itself has put in the pool.
    inbox: Mutex<Vec<Notice>>,
    /// The controller's counterpart of a CPU's state.
    state: Mutex<CpuState>,
}

impl Kernel {
    pub(crate) fn new(arrays: Arc<Arrays>, host: Box<dyn Host>, ports: Ports) -> Self {
        let state = CpuState { counters: arrays.ledger().work.counters.get(), ..CpuState::new(0) };
        Self { arrays, host, ports, inbox: Mutex::default(), state: Mutex::new(state) }
    }

    pub(super) fn arrays(&self) -> &Arrays {
        &self.arrays
    }

    pub(super) fn host(&self) -> &dyn Host {
        &*self.host
    }

    /// Runs a part of the packet path, and pins what it has counted.
    pub(super) fn with_state<R>(&self, run: impl FnOnce(&mut CpuState) -> R) -> R {
        let state = &mut *self.state.lock();
        let result = run(state);
        self.arrays.ledger().work.counters.set(state.counters);
        result
    }

    /// Takes the notices of what the packet path has put in the pool while it ran here.
    pub(crate) fn take_notices(&self) -> Vec<Notice> {
        std::mem::take(&mut self.inbox.lock())
    }

    pub(super) fn has_notices(&self) -> bool {
        !self.inbox.lock().is_empty()
    }

    /// The devices into which XDP sends on the paths at these indexes, each once.
    pub(super) fn devices(&self, indexes: impl IntoIterator<Item = u32>) -> Vec<u32> {
        let paths = indexes.into_iter().map(|index| &self.arrays.paths[index]);
        let redirected = paths.filter(|path| path.reach.get() == Reach::Redirect);
        Vec::from_iter(BTreeSet::from_iter(redirected.map(|path| path.route.get().ifindex)))
    }

    /// Sleeps until a fence is passed, which only a controller that does not yet serve may do.
    pub(super) fn wait_for(&self, cpus: u64, devices: &[u32]) {
        let mut fence = self.host.fence(cpus, devices);
        while let Err(busy) = fence.passed(self.host.now()) {
            self.host.sleep(busy);
        }
    }
}

impl Maps for Kernel {
    fn settings(&self) -> Option<&Settings> {
        Some(self.arrays.settings())
    }

    fn ports(&self) -> Ports {
        self.ports
    }

    fn address(&self, index: u32) -> Option<&Published<Address, 2>> {
        self.arrays.addresses.get(index as usize)
    }

    fn lane(&self, index: u32) -> Option<&Lane> {
        self.arrays.lanes.get(index as usize)
    }

    fn bearer(&self, index: u32) -> Option<&Bearer> {
        self.arrays.bearers.get(index as usize)
    }

    fn window(&self, bearer: u32) -> Option<&Window> {
        self.arrays.windows.get(bearer as usize)
    }

    fn rings(&self, bearer: u32) -> Option<&Rings> {
        self.arrays.rings.get(bearer as usize)
    }

    fn row(&self, index: u32) -> Option<&Row> {
        self.arrays.keystream.get(index as usize)
    }

    fn path(&self, index: u32) -> Option<&Path> {
        self.arrays.paths.get(index as usize)
    }

    fn cells(&self, block: u32) -> Option<&Word> {
        self.arrays.cells.get(block as usize)
    }

    fn block(&self, block: u32) -> Option<&Block> {
        self.arrays.pool.get(block as usize)
    }

    fn received(&self, key: &ReceivedKey) -> u64 {
        self.host.received(key)
    }

    /// The controller runs the packet path only on whole datagrams that this host has made.
    fn is_listed(&self, _: &Address) -> bool {
        true
    }

    fn fragment_owner(&self, _: &FragmentKey) -> Option<FragmentOwner> {
        None
    }

    fn set_fragment_owner(&self, _: &FragmentKey, _: FragmentOwner) {}

    fn notify(&self, notice: &Notice) {
        self.inbox.lock().push(*notice);
    }

    fn ask_for_keystream(&self, notice: &Notice) {
        self.notify(notice);
    }

    fn hurry(&self) {}

    fn wake(&self, teid: u32) {
        self.notify(&Notice::of_tunnel(teid));
    }

    fn now(&self) -> u64 {
        self.host.now()
    }

    fn coarse_now(&self) -> u64 {
        self.host.now()
    }

    fn repeat(&self, times: u32, mut step: impl FnMut() -> bool) {
        (0..times).all(|_| step());
    }
}
