//! A thread that does one job whenever it is asked to.
//!
//! A real-time thread can keep a worker from its CPU for any length of time. So a worker shares no
//! lock with those who ask, and they never wait for it: they look at their ticket.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::{self, Thread};

use nix::sched::sched_getcpu;

use super::scheduling::{Priority, move_to, raise_priority};

#[derive(Default)]
struct Requests {
    asked: AtomicU64,
    done: AtomicU64,
    /// The last request that failed or was given up.
    missed: AtomicU64,
    dismissed: AtomicBool,
}

/// The thread. It ends when this is dropped.
pub(super) struct Worker {
    requests: Arc<Requests>,
    thread: Thread,
}

/// One request to a worker.
pub(super) struct Ticket(Arc<Requests>, u64);

impl Worker {
    /// Starts a worker, whose job says whether it has succeeded.
    pub(super) fn spawn(
        name: String,
        mut job: impl FnMut() -> bool + Send + 'static,
    ) -> io::Result<Self> {
        let requests = Arc::<Requests>::default();
        let shared = requests.clone();
        let serve = move || {
            raise_priority(Priority::Worker);
            let mut served = 0;
            while !shared.dismissed.load(SeqCst) {
                let asked = shared.asked.load(SeqCst);
                if std::mem::replace(&mut served, asked) == asked {
                    thread::park();
                } else if job() {
                    shared.done.store(asked, SeqCst);
                } else {
                    shared.missed.fetch_max(asked, SeqCst);
                }
            }
        };
        let thread = thread::Builder::new().name(name).spawn(serve)?.thread().clone();
        Ok(Self { requests, thread })
    }

    /// Starts a worker that does its job on one CPU, and fails where it may not run there.
    pub(super) fn spawn_on(
        cpu: usize,
        name: &str,
        mut job: impl FnMut() + Send + 'static,
    ) -> io::Result<Self> {
        let mut is_pinned = false;
        Self::spawn(format!("{name}/{cpu}"), move || {
            // A thread loses its pinning when its CPU goes offline.
            is_pinned = is_pinned && sched_getcpu() == Ok(cpu) || move_to(cpu).is_ok();
            is_pinned.then(&mut job).is_some()
        })
    }

    /// Asks for the job to be done once more, from its start.
    pub(super) fn ask(&self) -> Ticket {
        let number = self.requests.asked.fetch_add(1, SeqCst) + 1;
        self.thread.unpark();
        Ticket(self.requests.clone(), number)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.requests.dismissed.store(true, SeqCst);
        self.thread.unpark();
    }
}

impl Ticket {
    /// Whether a job that began after the request has succeeded.
    pub(super) fn is_done(&self) -> bool {
        self.0.done.load(SeqCst) >= self.1
    }

    /// Whether the job is still to come, from a worker that has missed none since its last.
    pub(super) fn is_expected(&self) -> bool {
        (self.0.missed.load(SeqCst)..self.1).contains(&self.0.done.load(SeqCst))
    }

    /// Expects nothing more of the worker until it has caught up.
    pub(super) fn give_up(&self) {
        self.0.missed.fetch_max(self.1, SeqCst);
    }
}
