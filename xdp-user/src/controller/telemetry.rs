//! What the controller has to tell: events, histograms and the recent handovers.

use std::collections::VecDeque;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use baton_handover::{EventKind, Finish, Role, Time};

use crate::host::clock;
use crate::model::{Histograms, RecentHandover};

/// How many finished handovers are remembered.
const RECENT: usize = 100;

/// A monotonic time as nanoseconds since the Unix epoch.
pub(crate) fn unix_time(time: Time) -> u64 {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64;
    now.saturating_sub(clock::now().saturating_sub(time))
}

/// What is kept for the API, and is lost with the controller.
#[derive(Default)]
pub(crate) struct Telemetry {
    /// What has happened since the last look, each with its UE.
    events: Vec<(Option<String>, EventKind)>,
    histograms: Histograms,
    recent: VecDeque<RecentHandover>,
}

impl Telemetry {
    pub(crate) fn announce(&mut self, ue: Option<&str>, event: EventKind) {
        self.events.push((ue.map(str::to_owned), event));
    }

    pub(crate) fn take_events(&mut self) -> Vec<(Option<String>, EventKind)> {
        std::mem::take(&mut self.events)
    }

    pub(crate) fn histograms(&self) -> &Histograms {
        &self.histograms
    }

    /// The handovers that finished last, the newest first.
    pub(crate) fn recent(&self) -> Vec<RecentHandover> {
        self.recent.iter().cloned().collect()
    }

    /// Notes how long a packet has waited in the pool.
    pub(super) fn observe_hold(&mut self, waited: Time) {
        self.histograms.hold.observe(Duration::from_nanos(waited));
    }

    /// Notes the end of a handover, which has kept the UE's downlink waiting for `interruption`.
    pub(super) fn finish(
        &mut self,
        ue: &str,
        role: Role,
        finish: Finish,
        interruption: Time,
        now: Time,
    ) {
        let is_measured = matches!(finish, Finish::Completed | Finish::TimedOut);
        let interruption = is_measured.then(|| Duration::from_nanos(interruption));
        if let (Role::Target, Some(interruption)) = (role, interruption) {
            self.histograms.interruption.observe(interruption);
        }
        let outcome = <&str>::from(finish).to_owned();
        self.recent.truncate(RECENT - 1);
        self.recent.push_front(RecentHandover {
            time_ns: unix_time(now),
            ue: ue.to_owned(),
            role,
            outcome: outcome.clone(),
            interruption_us: interruption.map(|interruption| interruption.as_micros() as u64),
        });
        self.announce(Some(ue), EventKind::Finished { role, outcome });
    }
}
