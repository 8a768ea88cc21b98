//! Finds the handovers in a capture and judges them.
//!
//! 1. `matching` sorts the signalling into one call flow for each handover.
//! 2. `traffic` sorts the GTP-U by tunnel.
//! 3. `legs` finds the tunnels that carry a call flow's UE. Each is a leg of that handover.
//! 4. `rules` and `delivery` judge the call flow and its legs, and `summary` fills in the report.

mod call_flow;
mod delivery;
mod html;
mod legs;
mod matching;
mod plot;
mod report;
mod rules;
mod summary;
mod text;
mod traffic;

use std::io::Read;

pub use self::report::{
    BearerCounts, Check, Direction, Fault, Finding, Handover, Interruption, Outcome, Path, Report,
    Step, Tunnel, Verdict,
};
use self::{matching::Signalling, traffic::Traffic};
use crate::{Capture, Error};

/// Reads a capture to its end and audits every handover in it.
pub fn check(input: impl Read) -> Result<Report, Error> {
    let mut capture = Capture::open(input)?;
    let (mut signalling, mut traffic) = (Signalling::default(), Traffic::default());
    while let Some(event) = capture.next_event(&mut |datagram| traffic.add(&datagram)) {
        signalling.add(event);
    }
    let (start, end) = capture.span();
    traffic.finish(end);
    let warnings = [capture.warnings(), signalling.warnings(), traffic.warnings()].concat();
    let (calls, strays) = signalling.into_call_flows();

    let mut faults: Vec<_> =
        strays.iter().map(|stray| Fault { handover: None, finding: rules::stray(stray) }).collect();
    let mut handovers = Vec::new();
    for (call, legs) in calls.iter().zip(legs::find(&calls, &traffic)) {
        let number = handovers.len() + 1;
        let checks =
            [&rules::judge(call, &legs, end)[..], &delivery::judge(call, &legs, &traffic)].concat();
        let found = checks.iter().filter(|finding| finding.verdict == Verdict::Fault).cloned();
        faults.extend(found.map(|finding| Fault { handover: Some(number), finding }));
        handovers.push(summary::describe(number, call, &legs, checks, start));
    }
    let seconds = (end - start).as_secs_f64();
    Ok(Report { frames: capture.frames(), seconds, handovers, faults, warnings })
}
