//! The thread that sleeps until the kernel, the network, the tap or a timer has something.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use aya::Ebpf;
use aya::maps::{MapData, RingBuf};
use aya_log::EbpfLogger;
use baton_capture::tap::{Direction, Tap, Tapped};
use baton_handover::{MILLISECOND, Time};
use nix::poll::{PollFd, PollFlags, ppoll};
use tracing::{debug, info, warn};

use super::shared::Shared;
use super::taps::Taps;
use super::trace::{self, KernelLog};
use crate::controller::{Controller, Reservation, Undone};
use crate::datapath::linux::{self, Linux};
use crate::frontend::signalling::Signalling;
use crate::host::attach::Keeper;
use crate::host::clock;
use crate::model::{Config, Envelope, Passage, SignalOutcome};

/// How many records of the trace, or reads of a tap, come before the controller's next turn.
const BURST: usize = 256;

/// How many more turns a controller with work left gets before the descriptors are looked at again.
/// A request can come between any two.
const FURTHER_TURNS: usize = 3;

/// For how long the doorbell and the refills go unheeded after a turn in which packets only joined
/// their queues, or rings were filled. Unread, they cost the kernel no interrupt. What cannot wait
/// brings a wake-up as well.
const PAUSE: Time = MILLISECOND;

/// The places of the descriptors in the set that is waited on. The taps follow.
const DOORBELL: usize = 0;
const REFILLS: usize = 1;
const NETWORK: usize = 3;
const WAKE: usize = 4;
const TRACE: usize = 5;
const LOG: usize = 6;
const INTERFACES: usize = 7;
const TAPS: usize = 8;

/// All that the thread waits on.
pub(super) struct Watcher {
    /// The doorbell, the refills, the wake-ups and the network.
    host: [OwnedFd; 4],
    trace: RingBuf<MapData>,
    log: EbpfLogger<KernelLog>,
    taps: Taps,
    tap: Tap,
    /// The tapped PDUs that have not been acted on, in order.
    signalled: Vec<(Tapped, Reservation)>,
    /// When to try them again.
    retry: Option<Time>,
    /// When the doorbell and the refills are to be heeded again.
    pause: Option<Time>,
}

impl Watcher {
    pub(super) fn new(host: &Linux, object: &mut Ebpf, config: &Config) -> Result<Self> {
        Ok(Self {
            host: host.descriptors()?,
            trace: object
                .take_map("trace")
                .context("the embedded object has no trace")?
                .try_into()?,
            log: EbpfLogger::init_with_logger(object, KernelLog)?,
            taps: Taps::open(&config.tap)?,
            tap: Tap::new(config.signalling_peers.iter().map(|prefix| prefix.0).collect()),
            signalled: Vec::new(),
            retry: None,
            pause: None,
        })
    }

    /// Serves until the process ends.
    pub(super) fn run(mut self, mut keeper: Keeper, shared: &Shared) -> ! {
        // The default of 50 µs would be most of a retry's pause.
        let _ = nix::sys::prctl::set_timerslack(1000);
        let mut deadline = Some(0);
        loop {
            let ready = self.wait(&keeper, shared, deadline);
            if ready[WAKE] {
                let _ = shared.wake.read();
            }
            let tapped = self.read_taps(&ready[TAPS..]);
            if ready[TAPS..].contains(&true) {
                shared.tap.lock().counters = Some(self.tap.counters());
            }
            if ready[INTERFACES] {
                self.taps.reopen();
                shared.tap.lock().warnings = self.taps.warnings();
            }
            let retry = keeper.deadline().is_some_and(|deadline| deadline <= Instant::now());
            let moved = (ready[INTERFACES] || retry) && keeper.follow();
            deadline = shared.turn(|controller, signalling| {
                let before = controller.tables().pool.turnover();
                if ready[NETWORK] || moved {
                    controller.follow_network();
                }
                // Read first, a held packet's record can still say what its lane waits for.
                for _ in 0..if ready[TRACE] { BURST } else { 0 } {
                    let Some(item) = self.trace.next() else { break };
                    let record =
                        linux::record(&item).and_then(|own| trace::of_kernel(controller, &own));
                    record.into_iter().for_each(|record| shared.publish_trace(controller, record));
                }
                self.signalled.extend(tapped.into_iter().map(|pdu| (pdu, Reservation::default())));
                self.retry = act_on(&mut self.signalled, controller, signalling);
                controller.run();
                let can_wait = controller.tables().pool.turnover().has_only_grown(before);
                self.pause = can_wait.then(|| clock::now() + PAUSE);
            });
            for _ in 0..FURTHER_TURNS {
                if deadline == Some(0) {
                    deadline = shared.turn(|controller, _| controller.run());
                }
            }
            deadline = deadline.into_iter().chain(self.retry).chain(self.pause).min();
            if ready[LOG] {
                self.log.flush();
            }
        }
    }

    fn wait(&mut self, keeper: &Keeper, shared: &Shared, deadline: Option<u64>) -> Vec<bool> {
        let own = [shared.wake.as_fd(), self.trace.as_fd(), self.log.as_fd(), keeper.as_fd()];
        let taps = self.taps.sockets().map(|socket| (*socket).as_fd());
        let all = self.host.iter().map(AsFd::as_fd).chain(own).chain(taps);
        let mut set: Vec<_> =
            all.map(|descriptor| PollFd::new(descriptor, PollFlags::POLLIN)).collect();
        if self.pause.is_some() {
            // A ring wakes even those who ask for no event, so something else takes its place.
            set[DOORBELL..=REFILLS].fill(PollFd::new(shared.wake.as_fd(), PollFlags::empty()));
        }
        let controller =
            deadline.map(|deadline| Duration::from_nanos(deadline.saturating_sub(clock::now())));
        let others = self.tap.deadline().into_iter().chain(keeper.deadline());
        let others = others.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        // A signal only makes this a turn with nothing to do.
        let _ = ppoll(&mut set, others.chain(controller).min().map(Into::into), None);
        set.iter().map(|entry| entry.any().unwrap_or(true)).collect()
    }

    fn read_taps(&mut self, ready: &[bool]) -> Vec<Tapped> {
        let mut tapped = Vec::new();
        for (socket, _) in self.taps.sockets().zip(ready).filter(|(_, ready)| **ready) {
            match socket.drain(&mut self.tap, Instant::now()) {
                Ok(pdus) => tapped.extend(pdus),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => warn!("cannot read a tap: {error}"),
            }
        }
        if self.tap.deadline().is_some() {
            tapped.extend(self.tap.poll(Instant::now()));
        }
        tapped
    }
}

/// Acts on tapped PDUs, each UE's in order. Leaves those that have to wait, and says until when.
fn act_on(
    signalled: &mut Vec<(Tapped, Reservation)>,
    controller: &mut Controller,
    signalling: &mut Signalling,
) -> Option<Time> {
    let (mut ahead, mut pauses) = (Vec::new(), Vec::new());
    signalled.retain_mut(|(Tapped { peer, direction, protocol, pdu }, reservation)| {
        let direction = match direction {
            Direction::Sent => Passage::Sent,
            Direction::Received => Passage::Received,
        };
        let envelope = Envelope { peer: Some(*peer), direction: Some(direction) };
        match controller.request(reservation, |controller| {
            signalling.signal(controller, (*protocol, pdu), envelope, &ahead)
        }) {
            Ok(result) if result.result == SignalOutcome::Applied => {
                info!(ue = result.ue, message = result.message, "tapped")
            }
            Ok(result) => {
                debug!(message = result.message, reason = result.reason, "tapped and ignored")
            }
            Err(Undone::Refused(error)) => {
                warn!("a {protocol} PDU exchanged with {peer} was refused: {error}")
            }
            Err(Undone::Busy(busy)) => {
                ahead.extend(reservation.contexts());
                pauses.push(busy.until);
                return true;
            }
        }
        false
    });
    pauses.into_iter().min()
}
