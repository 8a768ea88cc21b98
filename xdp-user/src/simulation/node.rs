//! A host with plain memory for its maps, whose controller can die in the middle of its work.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io;
use std::net::IpAddr;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use baton_ebpf::maps::bearer::ReceivedKey;
use baton_ebpf::maps::lane::Key;
use baton_ebpf::maps::notice::Notice;
use baton_ebpf::maps::settings::Ports;
use baton_ebpf::pipeline::cpu_state::CpuState;
use baton_ebpf::pipeline::{self, Verdict, express};
use baton_handover::Time;
use baton_handover::config::Peer;
use fastrand::Rng;
use memmap2::MmapMut;
use parking_lot::Mutex;

use super::device::{Device, Until};
use crate::controller::store::Store;
use crate::controller::{Controller, Id, Subject};
use crate::datapath::{Arrays, Host, Kernel, Loose, Sizes, Tables, Vault, totals};
use crate::host::clock::Busy;
use crate::host::fence::Fence;
use crate::host::network::{Changes, Route};
use crate::host::packet_socket::Parts;
use crate::host::transmit::Destination;
use crate::model::{Config, Counters};

const SIZES: Sizes = Sizes { lanes: 128, bearers: 16, paths: 8, blocks: 16, rows: 128 };

/// Virtual time. Each look at it takes a nanosecond, so no two things happen at once.
#[derive(Clone, Default)]
pub(super) struct Clock(Arc<AtomicU64>);

impl Clock {
    pub(super) fn now(&self) -> Time {
        self.0.fetch_add(1, Relaxed)
    }

    pub(super) fn advance_to(&self, time: Time) {
        self.0.fetch_max(time, Relaxed);
    }
}

/// What outlives a controller, beside the arrays.
struct Lasting {
    device: Device,
    /// How many more of its calls the controller survives.
    life: Option<u32>,
    /// Whether the controller has finished starting.
    serving: bool,
    stored: BTreeMap<Id, String>,
    doorbell: Vec<Notice>,
    received: HashMap<ReceivedKey, u64>,
}

/// A controller's death.
struct Killed;

#[derive(Clone)]
struct Machine {
    address: IpAddr,
    clock: Clock,
    lasting: Arc<Mutex<Lasting>>,
}

impl Machine {
    fn maybe_die(&self) {
        let life = &mut self.lasting.lock().life;
        *life = match *life {
            Some(0) => resume_unwind(Box::new(Killed)),
            left => left.map(|left| left - 1),
        };
    }
}

impl Store for Machine {
    fn save(&mut self, id: Id, subject: Option<&Subject>) -> io::Result<()> {
        self.maybe_die();
        match subject {
            Some(subject) => self.lasting.lock().stored.insert(id, serde_json::to_string(subject)?),
            None => self.lasting.lock().stored.remove(&id),
        };
        self.maybe_die();
        Ok(())
    }

    fn reserve(&mut self, _: &[&Subject]) -> io::Result<()> {
        Ok(())
    }
}

impl Host for Machine {
    fn now(&self) -> Time {
        self.clock.now()
    }

    fn fence(&self, cpus: u64, devices: &[u32]) -> Box<dyn Fence> {
        self.maybe_die();
        match devices {
            [] if cpus != u64::MAX => Box::new(Until(0)),
            _ => Box::new(self.lasting.lock().device.fence(cpus == u64::MAX)),
        }
    }

    fn sleep(&self, pause: Busy) {
        assert!(!self.lasting.lock().serving, "the controller sleeps while it serves");
        self.clock.advance_to(pause.until);
    }

    fn room(&self, _: u32, _: Destination) -> Result<usize, Busy> {
        self.lasting.lock().device.room()
    }

    fn send(&self, _: u32, to: Destination, frames: &[Parts<'_>]) -> usize {
        self.maybe_die();
        let device = &mut self.lasting.lock().device;
        let taken = device.accepts(frames.len());
        frames[..taken]
            .iter()
            .for_each(|frame| device.take(frame.concat(), Some(to), self.clock.now()));
        taken
    }

    fn departed(&self, to: Destination) -> Result<(), Busy> {
        self.lasting.lock().device.departed(to)
    }

    fn reply(&self, _: u32, frame: Parts<'_>) -> bool {
        self.lasting.lock().device.take(frame.concat(), None, self.clock.now());
        true
    }

    fn notices(&self, into: &mut Vec<Notice>) {
        into.append(&mut self.lasting.lock().doorbell);
        self.maybe_die();
    }

    fn resolve(&self, peer: Peer) -> Result<Route, String> {
        let (source_mac, next_hop_mac) = ([2; 6], Some([4; 6]));
        let (source, next_hop, vlans) = (self.address, peer.address, Vec::new());
        Ok(Route::Via {
            ifindex: 1,
            source,
            source_mac,
            next_hop,
            next_hop_mac,
            vlans,
            mtu: 1500,
            redirect: true,
        })
    }

    fn obstacle(&self, _: u32) -> Option<String> {
        None
    }

    fn changes(&self) -> Changes {
        Changes::default()
    }

    fn addresses(&self) -> Vec<IpAddr> {
        vec![self.address]
    }

    fn reflects_slowly(&self) -> bool {
        false
    }

    fn received(&self, key: &ReceivedKey) -> u64 {
        self.lasting.lock().received.get(key).copied().unwrap_or(0)
    }

    fn set_received(&self, key: ReceivedKey, bits: u64) -> io::Result<()> {
        let received = &mut self.lasting.lock().received;
        received.insert(key, bits);
        received.retain(|_, bits| *bits != 0);
        Ok(())
    }

    fn received_keys(&self) -> Vec<ReceivedKey> {
        self.lasting.lock().received.keys().copied().collect()
    }
}

/// A host: its kernel, and its controller if that is alive.
pub(super) struct Node {
    machine: Machine,
    /// The program's view of the maps.
    kernel: Kernel,
    arrays: Arc<Arrays>,
    state: Box<CpuState>,
    keys: File,
    controller: Option<Controller>,
    pub(super) deaths: u32,
    /// The UEs that its controller has had an event for, until these are taken.
    pub(super) changed: Vec<String>,
}

impl Node {
    pub(super) fn new(address: IpAddr, clock: Clock, rng: Rng) -> Self {
        let memory = |name: &str, entry: usize| {
            Ok(MmapMut::map_anon(entry.next_multiple_of(8) * SIZES.entries(name) as usize)?.into())
        };
        let arrays = Arc::new(Arrays::new(memory).unwrap());
        arrays.publish_sizes();
        let lasting = Lasting {
            device: Device::new(rng),
            life: None,
            serving: false,
            stored: BTreeMap::new(),
            doorbell: Vec::new(),
            received: HashMap::new(),
        };
        let machine = Machine { address, clock, lasting: Arc::new(Mutex::new(lasting)) };
        let kernel = Kernel::new(arrays.clone(), Box::new(machine.clone()), Ports::STANDARD);
        Self {
            machine,
            kernel,
            arrays,
            state: Box::new(CpuState::new(0)),
            keys: tempfile::tempfile().unwrap(),
            controller: None,
            deaths: 0,
            changed: Vec::new(),
        }
    }

    /// Its maps, as the program sees them.
    pub(super) fn maps(&self) -> &Kernel {
        &self.kernel
    }

    /// Has the controller die at one of its next calls to the host or the store.
    pub(super) fn doom(&self, calls: u32) {
        self.machine.lasting.lock().life = Some(calls);
    }

    pub(super) fn is_alive(&self) -> bool {
        self.controller.is_some()
    }

    /// Its controller, if that is alive.
    pub(super) fn controller(&self) -> Option<&Controller> {
        self.controller.as_ref()
    }

    /// Lets the controller work, and starts one if need be. `None` if it dies meanwhile.
    pub(super) fn control<R>(&mut self, work: impl FnOnce(&mut Controller) -> R) -> Option<R> {
        let result = catch_unwind(AssertUnwindSafe(|| {
            let mut controller = self.controller.take().unwrap_or_else(|| self.start());
            let result = work(&mut controller);
            for (ue, event) in controller.telemetry().take_events() {
                super::narrate(format_args!("{}: {event:?}", self.machine.address));
                self.changed.extend(ue);
            }
            self.controller = Some(controller);
            result
        }));
        result
            .map_err(|cause| match cause.downcast::<Killed>() {
                Ok(_) => {
                    super::narrate(format_args!("{} dies", self.machine.address));
                    (self.machine.lasting.lock().life, self.deaths) = (None, self.deaths + 1);
                }
                Err(failure) => resume_unwind(failure),
            })
            .ok()
    }

    fn start(&self) -> Controller {
        let (machine, config) = (&self.machine, Config::default());
        let subjects = machine
            .lasting
            .lock()
            .stored
            .iter()
            .map(|(id, json)| (*id, serde_json::from_str(json).unwrap()))
            .collect();
        machine.lasting.lock().serving = false;
        // Each controller loads a program of its own, which has no keystream.
        self.arrays
            .rings
            .iter()
            .flat_map(|own| [&own.downlink, &own.uplink])
            .for_each(|ring| ring.store(0));
        self.arrays.keystream.iter().for_each(|row| row.tag.store(0));
        let kernel = Kernel::new(self.arrays.clone(), Box::new(machine.clone()), Ports::STANDARD);
        let tables = Tables::take_over(
            kernel,
            Vault::open(self.keys.try_clone().unwrap(), 7).unwrap(),
            &config,
        );
        let controller =
            Controller::new(tables, Box::new(machine.clone()), subjects, &config).unwrap();
        machine.lasting.lock().serving = true;
        controller
    }

    /// When the controller wants its next turn.
    pub(super) fn deadline(&self) -> Option<Time> {
        let rung = !self.machine.lasting.lock().doorbell.is_empty();
        if rung { Some(0) } else { self.controller.as_ref()?.deadline() }
    }

    /// Runs the program on a frame.
    pub(super) fn receive(&mut self, frame: Vec<u8>) {
        let mut frame = Loose(frame);
        let verdict = express::process::<false>(&self.kernel, &mut frame, || Some(&mut self.state))
            .or_else(|| {
                express::process::<true>(&self.kernel, &mut frame, || Some(&mut self.state))
            })
            .unwrap_or_else(|| pipeline::process(&self.kernel, &mut frame, &mut self.state));
        let lasting = &mut *self.machine.lasting.lock();
        lasting.doorbell.extend(self.kernel.take_notices());
        match verdict {
            Verdict::Redirect(_) => lasting.device.take(frame.0, None, self.machine.clock.now()),
            verdict => assert_eq!(verdict, Verdict::Drop),
        }
    }

    /// When its next frame leaves.
    pub(super) fn departure(&self) -> Option<Time> {
        self.machine.lasting.lock().device.deadline()
    }

    /// The next frame that has left.
    pub(super) fn take_sent(&self) -> Option<Vec<u8>> {
        self.machine.lasting.lock().device.poll(self.machine.clock.now())
    }

    pub(super) fn counters(&self) -> Counters {
        totals(&self.arrays, &[self.state.counters])
    }

    /// Fails unless the maps and the store are as empty as at the start.
    pub(super) fn assert_empty(&self) {
        let (arrays, lasting) = (&self.arrays, self.machine.lasting.lock());
        assert_eq!(arrays.used(), 0, "pool slots are left over");
        assert!(
            arrays.lanes.iter().all(|lane| lane.key() == Key::UNUSED && lane.gate.held() == 0),
            "lanes are left over"
        );
        assert!(
            arrays.paths.iter().all(|path| path.peer.get() == Default::default()),
            "paths are left over"
        );
        assert_eq!((lasting.stored.len(), lasting.received.len()), (0, 0));
    }
}
