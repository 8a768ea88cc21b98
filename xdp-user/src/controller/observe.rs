//! Turning the program's trace and log into words.

use std::time::{SystemTime, UNIX_EPOCH};

use baton_ebpf::maps::counters::Outcome;
use baton_ebpf::maps::lane::Key;
use baton_ebpf::pipeline::work::{TRACE_BYTES, Trace};

use super::context::Lane;
use super::engine::Engine;
use crate::datapath::Traced;
use crate::handover::Time;
use crate::host::clock;
use crate::model::TraceRecord;

/// A monotonic time as nanoseconds since the Unix epoch.
pub(super) fn unix_time(time: Time) -> u64 {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64;
    now.saturating_sub(clock::now().saturating_sub(time))
}

/// An outcome's decision and reason.
fn words(outcome: Outcome, released: bool) -> (&'static str, &'static str) {
    match outcome {
        Outcome::Sent(way) => (if released { "released" } else { "sent" }, way.into()),
        Outcome::Held => ("held", "order"),
        Outcome::Consumed(kind) => ("consumed", kind.into()),
        Outcome::Dropped(reason) => ("dropped", reason.into()),
    }
}

impl Engine {
    /// A record of the `trace` ring.
    pub(super) fn kernel_record(&self, trace: &Trace) -> Option<TraceRecord> {
        let traced = Traced {
            teid: trace.teid,
            outcome: Outcome::from_code(trace.outcome as u16)?,
            sn: Some(trace.sn).filter(|sn| *sn != u32::MAX),
            length: trace.length as usize,
            frame: trace.frame[..TRACE_BYTES.min(trace.length as usize)].to_vec(),
        };
        Some(self.record(traced, trace.time, false))
    }

    /// What the controller has done with packets since the last call.
    pub(super) fn own_records(&mut self) -> Vec<TraceRecord> {
        std::mem::take(&mut self.data.traced)
            .into_iter()
            .map(|traced| self.record(traced, self.now(), true))
            .collect()
    }

    fn record(
        &self,
        Traced { teid, outcome, sn, length, frame }: Traced,
        time: Time,
        released: bool,
    ) -> TraceRecord {
        let context = self.index.teids.get(&teid).and_then(|id| self.contexts.get(id));
        let (decision, mut reason) = words(outcome, released);
        if outcome == Outcome::Held {
            let mut lanes = context
                .into_iter()
                .flat_map(|context| context.lanes_on(teid))
                .filter(|lane| lane.plan.key != Key::copies(teid));
            let unrouted = |lane: &Lane| {
                lane.plan.exit.peer.is_some() && self.data.route(lane.rule.path).is_none()
            };
            let cause = |lane: &Lane| {
                lane.plan.wait.map(|wait| wait.name()).or(unrouted(lane).then_some("neighbour"))
            };
            reason = lanes.find_map(cause).unwrap_or(reason);
        }
        TraceRecord {
            time_ns: unix_time(time),
            ue: context.and_then(|context| Some(context.subject.as_ref()?.name().to_owned())),
            teid,
            decision: decision.to_owned(),
            reason: reason.to_owned(),
            sn,
            length: length as u32,
            frame,
        }
    }
}

/// Writes the program's messages to the controller's log. Each ends with an outcome's code.
pub(super) struct KernelLog;

impl log::Log for KernelLog {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        let message = record.args().to_string();
        let coded = message
            .rsplit_once(' ')
            .and_then(|(text, code)| Some((text, Outcome::from_code(code.parse().ok()?)?)));
        match coded.map(|(text, outcome)| (text, words(outcome, false))) {
            Some((text, (decision, reason))) => tracing::info!("XDP: {text} {decision} ({reason})"),
            None => tracing::info!("XDP: {message}"),
        }
    }

    fn flush(&self) {}
}
