//! Finds the handovers in a capture and judges them.
//!
//! The signalling is sorted into one story for each handover, and the GTP-U into tunnels. Each
//! story then gets the tunnels that carry its UE's packets, its legs, and the rules look at both.

mod delivery;
mod html;
mod legs;
mod matching;
mod plot;
mod report;
mod rules;
mod story;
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
    let (stories, strays) = signalling.into_stories();

    let mut faults: Vec<_> =
        strays.iter().map(|stray| Fault { handover: None, finding: rules::stray(stray) }).collect();
    let mut handovers = Vec::new();
    for (story, legs) in stories.iter().zip(legs::find(&stories, &traffic)) {
        let number = handovers.len() + 1;
        let checks =
            [&rules::judge(story, &legs, end)[..], &delivery::judge(story, &legs, &traffic)]
                .concat();
        let found = checks.iter().filter(|finding| finding.verdict == Verdict::Fault).cloned();
        faults.extend(found.map(|finding| Fault { handover: Some(number), finding }));
        handovers.push(summary::describe(number, story, &legs, checks, start));
    }
    let seconds = (end - start).as_secs_f64();
    Ok(Report { frames: capture.frames(), seconds, handovers, faults, warnings })
}
