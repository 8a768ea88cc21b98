//! Two-way user traffic between a model of the core and a model of the radio side.
//!
//! A thread keeps every flow going, while the caller plays the control plane and tells each
//! [`Call`] what happens to its UE. A flow stops when its window is full, so a slow machine makes
//! the traffic slower and never lossy.

mod call;
mod downlink;
mod flow;
mod gateway;
mod link;
mod load;
mod routes;
mod tally;
mod uplink;
mod users;

use std::collections::BTreeMap;
use std::os::fd::AsFd;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

pub use call::Call;
pub use load::Load;
use routes::FarEnds;
pub use tally::{Report, Tally};
pub use uplink::Fate;
pub use users::Users;

use crate::cu_cp::Tunnels;
use crate::{Endpoint, Lab, Node, PATIENCE, Ue, readable};

/// The grain of the schedule.
const TICK: Duration = Duration::from_millis(1);

/// The running traffic of a lab, which has the core's and the radio side's sockets to itself.
#[derive(Debug)]
pub struct Traffic {
    shared: Arc<Shared>,
    worker: Option<JoinHandle<()>>,
}

#[derive(Debug)]
struct Shared {
    ends: FarEnds,
    load: Load,
    state: Mutex<State>,
    /// Whoever waits for `state` holds this, or the busy worker would take it again and again.
    turnstile: Mutex<()>,
    /// Goes with the turnstile, and is signalled after each round of the worker.
    changed: Condvar,
}

#[derive(Debug)]
struct State {
    calls: BTreeMap<u16, Call>,
    /// The model's TEID for each other one that a far end takes.
    aliases: BTreeMap<u32, u32>,
    last_arrival: Instant,
    failure: Option<String>,
    stopping: bool,
}

impl State {
    fn call(&mut self, number: u16) -> Result<&mut Call> {
        self.calls.get_mut(&number).with_context(|| format!("UE {number} has no call"))
    }

    fn report(&self) -> Report {
        let reports = || self.calls.values().map(Call::report);
        Report {
            downlink: reports().map(|report| report.downlink).sum(),
            uplink: reports().map(|report| report.uplink).sum(),
            skipped_counts: reports().map(|report| report.skipped_counts).sum(),
        }
    }
}

impl Traffic {
    /// Starts with no UE.
    pub fn start(lab: &Lab, load: Load) -> Self {
        Self::with_dus(lab, load, vec![lab.radio.clone()])
    }

    /// As [`Self::start`], and takes the peer's socket too, for a second DU.
    pub fn with_second_du(lab: &Lab, load: Load) -> Self {
        Self::with_dus(lab, load, vec![lab.radio.clone(), lab.peer.clone()])
    }

    fn with_dus(lab: &Lab, load: Load, dus: Vec<Endpoint>) -> Self {
        let (calls, aliases) = Default::default();
        let state =
            State { calls, aliases, last_arrival: Instant::now(), failure: None, stopping: false };
        let shared = Arc::new(Shared {
            ends: FarEnds { core: lab.core.clone(), dus },
            load,
            state: Mutex::new(state),
            turnstile: Mutex::new(()),
            changed: Condvar::new(),
        });
        let theirs = Arc::clone(&shared);
        let worker = thread::spawn(move || {
            if let Err(error) = theirs.work() {
                theirs.lock().failure = Some(format!("{error:#}"));
            }
        });
        Self { shared, worker: Some(worker) }
    }

    /// Adds a UE that `node` serves. It is silent until it is [allowed](Call::allow) packets.
    pub fn attach(&self, ue: &Ue, node: &Node) -> Result<()> {
        self.attach_with(ue, node, &Tunnels::new())
    }

    /// As [`Self::attach`], with the tunnels that a gNB-CU-UP has chosen.
    pub fn attach_with(&self, ue: &Ue, node: &Node, tunnels: &Tunnels) -> Result<()> {
        let mut call = Call::new(ue, node)?;
        call.learn(ue, tunnels);
        let mut state = self.shared.lock();
        call.transmit(&self.shared.ends)?;
        state.calls.insert(ue.number, call);
        Ok(())
    }

    /// Has the far ends take what comes on the TEID `alias` as if it came on `own`, one of [`Ue::teid`].
    pub fn alias(&self, alias: u32, own: u32) {
        self.shared.lock().aliases.insert(alias, own);
    }

    /// Does something to a UE's call. What that makes it send is on the wire when this returns.
    pub fn with<T>(&self, ue: &Ue, action: impl FnOnce(&mut Call) -> T) -> Result<T> {
        let mut state = self.shared.lock();
        let call = state.call(ue.number)?;
        let result = action(call);
        call.transmit(&self.shared.ends)?;
        Ok(result)
    }

    /// Waits until something is true of a UE's call. It fails once the traffic has long stood still.
    pub fn wait(&self, ue: &Ue, what: &str, happened: impl Fn(&Call) -> bool) -> Result<()> {
        if !self.wait_until(|state| Ok(happened(state.call(ue.number)?)))? {
            bail!("waited {PATIENCE:?} in vain for {what}: {:?}", self.shared.lock().report());
        }
        Ok(())
    }

    /// Waits for every flow's last packet. If that never comes, the report shows the loss.
    pub fn drain(&self) -> Result<Report> {
        self.wait_until(|state| Ok(state.calls.values().all(Call::is_drained)))?;
        Ok(self.shared.lock().report())
    }

    /// Takes in what is still on the sockets, and stops.
    pub fn finish(mut self) -> Result<Report> {
        self.stop();
        self.wait_until(|_| Ok(true))?;
        Ok(self.shared.lock().report())
    }

    fn wait_until(&self, happened: impl Fn(&mut State) -> Result<bool>) -> Result<bool> {
        let start = Instant::now();
        loop {
            let mut state = self.shared.lock();
            if let Some(failure) = &state.failure {
                bail!("{failure}");
            } else if happened(&mut state)? {
                return Ok(true);
            } else if state.last_arrival.max(start).elapsed() > PATIENCE {
                return Ok(false);
            }
            drop(state);
            drop(self.shared.changed.wait_timeout(self.shared.turn(), TICK));
        }
    }

    fn stop(&mut self) {
        if let Some(worker) = self.worker.take().filter(|_| !self.shared.state.is_poisoned()) {
            self.shared.lock().stopping = true;
            worker.join().expect("the worker does not panic");
        }
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Shared {
    fn turn(&self) -> MutexGuard<'_, ()> {
        self.turnstile.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        let _turn = self.turn();
        self.state.lock().expect("nothing panics while it holds the traffic's state")
    }

    fn work(&self) -> Result<()> {
        let sockets: Vec<_> = self.ends.all().map(AsFd::as_fd).collect();
        loop {
            readable(&sockets, TICK)?;
            let mut state = self.lock();
            for endpoint in self.ends.all() {
                while let Some((_, mut message)) = endpoint.poll(Duration::ZERO)? {
                    message.teid = *state.aliases.get(&message.teid).unwrap_or(&message.teid);
                    // TEID 0 is path management, which concerns no call.
                    if message.teid != 0 {
                        let call = state.call(Ue::number_in(message.teid))?;
                        call.receive(endpoint.network, &message)?;
                        state.last_arrival = Instant::now();
                    }
                }
            }
            if state.stopping {
                return Ok(());
            }
            let now = Instant::now();
            for call in state.calls.values_mut() {
                call.send_what_is_due(self.load, now);
                call.transmit(&self.ends)?;
            }
            drop(state);
            self.changed.notify_all();
        }
    }
}
