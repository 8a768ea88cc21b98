//! Turning the program's trace and log into words.

use baton_ebpf::maps::counters::Outcome;
use baton_ebpf::maps::lane::Key;
use baton_ebpf::pipeline::cpu_state::{TRACE_BYTES, Trace};
use baton_handover::Time;

use crate::controller::{Context, Controller, unix_time};
use crate::datapath::Traced;
use crate::host::clock;
use crate::model::TraceRecord;

/// An outcome's decision and reason.
fn words(outcome: Outcome, released: bool) -> (&'static str, &'static str) {
    match outcome {
        Outcome::Sent(way) => (if released { "released" } else { "sent" }, way.into()),
        Outcome::Held => ("held", "order"),
        Outcome::Consumed(kind) => ("consumed", kind.into()),
        Outcome::Dropped(reason) => ("dropped", reason.into()),
    }
}

/// The record of an entry of the `trace` ring.
pub(super) fn of_kernel(controller: &Controller, trace: &Trace) -> Option<TraceRecord> {
    let traced = Traced {
        teid: trace.teid,
        outcome: Outcome::from_code(trace.outcome as u16)?,
        sn: Some(trace.sn).filter(|sn| *sn != u32::MAX),
        length: trace.length as usize,
        frame: trace.frame[..TRACE_BYTES.min(trace.length as usize)].to_vec(),
    };
    Some(record(controller, traced, trace.time, false))
}

/// The record of a packet that the controller has just dealt with.
pub(super) fn of_controller(controller: &Controller, traced: Traced) -> TraceRecord {
    record(controller, traced, clock::now(), true)
}

fn record(controller: &Controller, traced: Traced, time: Time, released: bool) -> TraceRecord {
    let Traced { teid, outcome, sn, length, frame } = traced;
    let context = controller.registry().owner(teid).and_then(|id| controller.context(id));
    let (decision, mut reason) = words(outcome, released);
    if outcome == Outcome::Held {
        let lanes = context.into_iter().flat_map(|context| context.queues.lanes());
        let mut own =
            lanes.filter(|lane| lane.plan.key.teid() == teid && lane.plan.key != Key::copies(teid));
        let cause = own.find_map(|lane| {
            let is_unrouted = lane
                .plan
                .egress
                .peer
                .is_some_and(|peer| controller.tables().paths.route(peer).is_none());
            lane.plan.wait.map(|wait| wait.name()).or(is_unrouted.then_some("neighbour"))
        });
        reason = cause.unwrap_or(reason);
    }
    TraceRecord {
        time_ns: unix_time(time),
        ue: context.and_then(Context::name).map(str::to_owned),
        teid,
        decision: decision.to_owned(),
        reason: reason.to_owned(),
        sn,
        length: length as u32,
        frame,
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
