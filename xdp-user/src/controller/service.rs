//! The engine behind a lock, as the API and the watcher share it.

use std::io;
use std::sync::Arc;

use aya::programs::raw_trace_point::RawTracePointLink;
use baton_capture::tap;
use baton_ebpf::maps::counters::Drop;
use baton_signalling::Protocol;
use nix::sys::eventfd::{EfdFlags, EventFd};
use parking_lot::Mutex;
use tokio::sync::broadcast::{self, Receiver, Sender};
use tokio::sync::watch;
use tracing::debug;

use super::context::Subject;
use super::engine::Engine;
use super::losses::Losses;
use super::observe::unix_time;
use super::request::{Attempt, Reservation, Undone};
use super::watcher::Watcher;
use crate::datapath::pins::{self, Cpus};
use crate::handover::{Time, admit};
use crate::host::attach::{Attachment, Keeper, Lock, Placement};
use crate::model::{
    Admission, AdmitRequest, Control, Counters, Envelope, Event, Histograms, InterfaceStatus, Pdu,
    PoolStatus, Proposal, RecentHandover, RelayDocument, Result, SignalResult, Status, TraceRecord,
    UeDocument, UeView,
};

/// How many events or records a reader may fall behind before it misses some.
const BACKLOG: usize = 16_384;

/// What a controller has beside its engine.
pub(super) struct Standing {
    pub(super) placement: watch::Receiver<Placement>,
    pub(super) warning: Option<String>,
    pub(super) cpus: Cpus,
    pub(super) _tracepoints: Vec<RawTracePointLink>,
    pub(super) _lock: Lock,
}

/// A running controller.
pub(super) struct Service {
    /// The engine, and the time until which the watcher sleeps.
    engine: Mutex<(Engine, Option<Time>)>,
    standing: Standing,
    /// Wakes the watcher.
    pub(super) wake: EventFd,
    /// The tap's counters, once it has read a frame.
    pub(super) tap: Mutex<Option<tap::Counters>>,
    /// A warning for each tapped interface that is gone.
    pub(super) untapped: Mutex<Vec<String>>,
    losses: Mutex<Losses>,
    events: Sender<Event>,
    trace: Sender<TraceRecord>,
}

impl Service {
    pub(super) fn start(
        engine: Engine,
        standing: Standing,
        watcher: Watcher,
        keeper: Keeper,
    ) -> io::Result<Arc<Self>> {
        let service = Arc::new(Self {
            engine: Mutex::new((engine, None)),
            losses: Mutex::new(Losses::new(failed_redirects(&pins::cpu_counters(&standing.cpus)))),
            standing,
            wake: EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?,
            tap: Mutex::new(None),
            untapped: Mutex::default(),
            events: broadcast::channel(BACKLOG).0,
            trace: broadcast::channel(BACKLOG).0,
        });
        // Half a controller would hold packets for ever, whereas the next one releases them.
        let report = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            std::process::abort();
        }));
        let shared = service.clone();
        std::thread::Builder::new()
            .name("watcher".into())
            .spawn(move || watcher.run(keeper, &shared))?;
        Ok(service)
    }

    /// Gives the watcher a turn, and tells it when the next is due.
    pub(super) fn turn(&self, work: impl FnOnce(&mut Engine)) -> Option<Time> {
        let (engine, asleep_until) = &mut *self.engine.lock();
        work(engine);
        self.publish(engine);
        *asleep_until = engine.deadline();
        *asleep_until
    }

    /// Makes a request until it is done, and lets go of the engine while the kernel is busy.
    fn request<R>(&self, mut work: impl FnMut(&mut Engine) -> Attempt<R>) -> Result<R> {
        let mut reservation = Reservation::default();
        loop {
            match self.locked(|engine| engine.request(&mut reservation, &mut work)) {
                Ok(result) => return Ok(result),
                Err(Undone::Refused(error)) => return Err(error),
                Err(Undone::Busy(busy)) => busy.sleep(),
            }
        }
    }

    /// Works on the engine in the caller's thread.
    fn locked<R>(&self, work: impl FnOnce(&mut Engine) -> R) -> R {
        let (engine, asleep_until) = &mut *self.engine.lock();
        let result = work(engine);
        self.publish(engine);
        if let Some(deadline) =
            engine.deadline().filter(|deadline| asleep_until.is_none_or(|until| *deadline < until))
        {
            *asleep_until = Some(deadline);
            let _ = self.wake.write(1);
        }
        result
    }

    fn publish(&self, engine: &mut Engine) {
        for (ue, kind) in std::mem::take(&mut engine.events) {
            debug!(ue, "{kind:?}");
            if self.events.receiver_count() > 0 {
                let _ = self.events.send(Event { time_ns: unix_time(engine.now()), ue, kind });
            }
        }
        let records = engine.own_records();
        self.publish_trace(engine, records);
    }

    /// Passes records on, and switches the trace off once nobody reads it.
    pub(super) fn publish_trace(
        &self,
        engine: &Engine,
        records: impl IntoIterator<Item = TraceRecord>,
    ) {
        if records.into_iter().any(|record| self.trace.send(record).is_err()) {
            engine.data.arrays.settings().trace.set(false);
        }
    }
}

fn failed_redirects(cpus: &[baton_ebpf::maps::counters::Counters]) -> u64 {
    cpus.iter().map(|cpu| cpu.drops[Drop::RedirectFailed as usize]).sum()
}

impl Engine {
    fn show(&self, name: &str) -> Attempt<UeView> {
        Ok(self.view(&self.contexts[&self.find(name)?]))
    }
}

impl Control for Service {
    fn status(&self) -> Status {
        let tap = serde_json::to_value(*self.tap.lock())
            .and_then(serde_json::from_value)
            .unwrap_or_default();
        let Placement { attachments, mut warnings } = self.standing.placement.borrow().clone();
        warnings.extend_from_slice(&self.untapped.lock());
        let interface = |Attachment { name, mode, note, .. }| InterfaceStatus { name, mode, note };
        self.locked(|engine| {
            engine.run();
            let arrays = &engine.data.arrays;
            warnings.extend(self.standing.warning.iter().chain(&engine.store_failure).cloned());
            warnings.extend(engine.data.path_warnings());
            let cpus = pins::cpu_counters(&self.standing.cpus);
            warnings.extend(self.losses.lock().warning(failed_redirects(&cpus), engine.now()));
            Status {
                version: env!("CARGO_PKG_VERSION").to_owned(),
                interfaces: attachments.into_iter().map(interface).collect(),
                ues: engine.index.ues.len() as u64,
                bearers: (arrays.bearers.len() - engine.free_bearers.len()) as u64,
                pool: PoolStatus { cells: arrays.capacity(), used: arrays.used() },
                warnings,
                counters: Counters { tap, ..arrays.counters(&cpus) },
            }
        })
    }

    fn apply(&self, document: UeDocument) -> Result<UeView> {
        let name = document.ue.clone();
        self.request(|engine| {
            engine.apply(document.clone(), |_| ()).and_then(|()| engine.show(&name))
        })
    }

    fn list(&self) -> Vec<UeView> {
        // In parts, so that a long list keeps no held packet waiting.
        let ids: Vec<_> = self.locked(|engine| engine.index.ues.values().copied().collect());
        let part = |ids: &[u64]| {
            self.locked(|engine| {
                Vec::from_iter(
                    ids.iter()
                        .filter_map(|id| engine.contexts.get(id))
                        .map(|context| engine.view(context)),
                )
            })
        };
        ids.chunks(256).flat_map(part).collect()
    }

    fn show(&self, ue: &str) -> Result<UeView> {
        self.request(|engine| engine.on_ue(ue, |engine, context| Ok(engine.view(context))))
    }

    fn release(&self, ue: &str, now: bool) -> Result<()> {
        self.request(|engine| engine.on_ue(ue, |engine, context| engine.let_go(context, now)))
    }

    fn freeze(&self, ue: &str) -> Result<Pdu> {
        self.request(|engine| engine.on_ue(ue, Engine::freeze))
    }

    fn cancel(&self, ue: &str) -> Result<()> {
        self.request(|engine| engine.on_ue(ue, Engine::cancel))
    }

    fn end(&self, ue: &str) -> Result<()> {
        self.request(|engine| engine.on_ue(ue, Engine::end))
    }

    fn propose(&self, ue: &str) -> Result<Proposal> {
        self.request(|engine| {
            engine.on_ue(ue, |_, context| Ok(admit::propose(&context.known_ue().document)))
        })
    }

    fn admit(&self, request: AdmitRequest) -> Result<Admission> {
        self.request(|engine| engine.admit(request.clone()))
    }

    fn accept(
        &self,
        ue: &str,
        Admission { tunnels, not_admitted, .. }: Admission,
    ) -> Result<UeView> {
        self.request(|engine| {
            engine.on_ue(ue, |engine, context| {
                engine.attempt(context, |ue| ue.accept(tunnels.clone(), not_admitted.clone()))
            })?;
            engine.show(ue)
        })
    }

    fn early(&self, ue: &str) -> Result<Pdu> {
        self.request(|engine| engine.on_ue(ue, Engine::forward_early))
    }

    fn discard(&self, ue: &str, bearer: u32, count: u32) -> Result<Pdu> {
        self.request(|engine| {
            engine.on_ue(ue, |engine, context| {
                Ok(engine.discard_below(context.known_ue(), bearer, count)?)
            })
        })
    }

    fn arrived(&self, ue: &str) -> Result<()> {
        self.request(|engine| engine.on_ue(ue, Engine::arrive))
    }

    fn report(&self, ue: &str, bearer: u32, report: &[u8]) -> Result<()> {
        self.request(|engine| {
            engine.on_ue(ue, |engine, context| engine.take_report(context, bearer, report))
        })
    }

    fn signal(&self, protocol: Protocol, pdu: &[u8], envelope: Envelope) -> Result<SignalResult> {
        self.request(|engine| engine.signal(protocol, pdu, envelope, &[]))
    }

    fn apply_relay(&self, document: RelayDocument) -> Result<()> {
        self.request(|engine| engine.apply_relay(document.clone()))
    }

    fn list_relays(&self) -> Vec<RelayDocument> {
        self.locked(|engine| {
            let relay = |id| match &engine.contexts[id].subject {
                Some(Subject::Relay(relay)) => Some(relay.clone()),
                _ => None,
            };
            engine.index.relays.values().filter_map(relay).collect()
        })
    }

    fn release_relay(&self, relay: &str) -> Result<()> {
        self.request(|engine| engine.release_relay(relay))
    }

    fn events(&self) -> Receiver<Event> {
        self.events.subscribe()
    }

    fn trace(&self) -> Receiver<TraceRecord> {
        self.locked(|engine| {
            engine.data.arrays.settings().trace.set(true);
            self.trace.subscribe()
        })
    }

    fn set_kernel_log(&self, on: bool) -> Result<()> {
        self.locked(|engine| engine.data.arrays.settings().log.set(on));
        Ok(())
    }

    fn histograms(&self) -> Histograms {
        self.locked(|engine| engine.histograms.clone())
    }

    fn recent_handovers(&self) -> Vec<RecentHandover> {
        self.locked(|engine| engine.recent.iter().cloned().collect())
    }
}
