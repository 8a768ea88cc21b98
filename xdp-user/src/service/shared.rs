//! The controller behind a lock, as the API and the watcher share it.

use std::io;

use baton_capture::tap;
use baton_handover::{Result, Time};
use nix::sys::eventfd::{EfdFlags, EventFd};
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::broadcast::{self, Receiver, Sender};

use super::logbook::Logbook;
use super::trace;
use crate::controller::{Attempt, Controller, Reservation, Undone, unix_time};
use crate::frontend::signalling::Signalling;
use crate::host::clock;
use crate::model::{Event, TraceRecord, waiting};

/// How many events or records a reader may fall behind before it misses some.
const BACKLOG: usize = 16_384;

struct Locked {
    controller: Controller,
    signalling: Signalling,
    /// The time until which the watcher sleeps.
    asleep_until: Option<Time>,
}

/// What the watcher knows of the tap.
#[derive(Default)]
pub(super) struct TapStatus {
    /// Its counters, once it has read a frame.
    pub(super) counters: Option<tap::Counters>,
    /// A warning for each tapped interface that is gone.
    pub(super) warnings: Vec<String>,
}

/// What the threads share.
pub(super) struct Shared {
    locked: Mutex<Locked>,
    /// Held by whoever waits for the controller, so that one who has just had it cannot take it again
    /// first. The standard mutex sleeps where the other would yield, and lose its CPU for long.
    next: std::sync::Mutex<()>,
    /// Wakes the watcher.
    pub(super) wake: EventFd,
    pub(super) tap: Mutex<TapStatus>,
    logbook: Mutex<Logbook>,
    events: Sender<Event>,
    trace: Sender<TraceRecord>,
}

impl Shared {
    pub(super) fn new(controller: Controller) -> io::Result<Self> {
        Ok(Self {
            locked: Locked { controller, signalling: Signalling::default(), asleep_until: None }
                .into(),
            next: Default::default(),
            wake: EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?,
            tap: Mutex::default(),
            logbook: Logbook::open()?.into(),
            events: broadcast::channel(BACKLOG).0,
            trace: broadcast::channel(BACKLOG).0,
        })
    }

    fn lock(&self) -> MutexGuard<'_, Locked> {
        let _next = self.next.lock();
        self.locked.lock()
    }

    /// Gives the watcher a turn, and tells it when the next is due.
    pub(super) fn turn(&self, work: impl FnOnce(&mut Controller, &mut Signalling)) -> Option<Time> {
        let Locked { controller, signalling, asleep_until } = &mut *self.lock();
        work(controller, signalling);
        self.publish(controller);
        *asleep_until = controller.deadline();
        *asleep_until
    }

    /// Works on the controller in the caller's thread.
    pub(super) fn with<R>(&self, work: impl FnOnce(&mut Controller, &mut Signalling) -> R) -> R {
        let Locked { controller, signalling, asleep_until } = &mut *self.lock();
        let result = work(controller, signalling);
        self.publish(controller);
        let is_sooner = |deadline: &Time| asleep_until.is_none_or(|until| *deadline < until);
        if let Some(deadline) = controller.deadline().filter(is_sooner) {
            *asleep_until = Some(deadline);
            let _ = self.wake.write(1);
        }
        result
    }

    /// Makes a request until it is done, and lets go of the controller while the kernel is busy.
    pub(super) fn request<R>(
        &self,
        mut request: impl FnMut(&mut Controller, &mut Signalling) -> Attempt<R>,
    ) -> Result<R> {
        let mut reservation = Reservation::default();
        loop {
            match self.with(|controller, signalling| {
                controller.request(&mut reservation, |controller| request(controller, signalling))
            }) {
                Ok(result) => return Ok(result),
                Err(Undone::Refused(error)) => return Err(error),
                Err(Undone::Busy(busy)) => waiting(|| busy.sleep()),
            }
        }
    }

    pub(super) fn events(&self) -> Receiver<Event> {
        self.events.subscribe()
    }

    pub(super) fn trace(&self) -> Receiver<TraceRecord> {
        self.with(|controller, _| {
            controller.tables().ledger.set_trace(true);
            self.trace.subscribe()
        })
    }

    fn publish(&self, controller: &mut Controller) {
        let (mut logbook, now) = (self.logbook.lock(), clock::now());
        logbook.note_storage(controller.storage_failure(), now);
        for (ue, kind) in controller.telemetry().take_events() {
            logbook.note_event(ue.as_deref(), &kind, now);
            if self.events.receiver_count() > 0 {
                let _ = self.events.send(Event { time_ns: unix_time(now), ue, kind });
            }
        }
        for traced in controller.take_traced() {
            self.publish_trace(controller, trace::of_controller(controller, traced));
        }
    }

    /// Passes a record on, and switches the trace off once nobody reads it.
    pub(super) fn publish_trace(&self, controller: &Controller, record: TraceRecord) {
        if self.trace.send(record).is_err() {
            controller.tables().ledger.set_trace(false);
        }
    }
}
