//! Finds the handovers in captures and judges them.
//!
//! 1. `survey` reads the files for their signalling.
//! 2. `calls` puts that on one clock, and sorts it into a call flow for each handover.
//!    `alignment` adds the clocks of the files that have only GTP-U to go by.
//! 3. `replay` reads the files again, and keeps in `traffic` the GTP-U near the handovers.
//! 4. `legs` finds the tunnels that carry a call flow's UE. Each is a leg of that handover.
//! 5. `checks` judges the call flow and its legs, and `summary` fills in the report.

mod alignment;
mod calls;
mod checks;
mod figure;
mod html;
mod inputs;
mod interruption;
mod inventory;
mod landmarks;
mod legs;
mod notices;
mod plot;
mod replay;
mod report;
mod sights;
mod summary;
mod survey;
mod terms;
mod text;
mod time;
mod traffic;
mod watch;

use std::io::{Read, Seek};

pub use self::inputs::{Failure, Input, Options};
use self::replay::Replay;
pub use self::report::{
    BearerCounts, Check, Direction, Fault, File, Finding, Handover, Ids, Interruption, Node,
    Outcome, Path, Report, Step, Tunnel, Verdict,
};
use self::sights::Sights;

/// Audits every handover in some captures, which may be of several nodes or follow each other.
pub fn check<R: Read + Seek>(
    inputs: &mut [Input<R>],
    options: &Options,
) -> Result<Report, Failure> {
    let (files, log) = survey::read(inputs, options)?;
    let (contents, mut unread) = (notices::contents(&files), notices::unread(&files));
    if contents.is_empty() {
        return Err(Failure::NothingRead(unread));
    }
    unread.extend(log.undecodable());
    let (signalling, mut clocks) = log.finish(&files);
    let calls = signalling.calls();
    let untied = alignment::align(&files, &signalling, &calls.handovers, &mut clocks);
    let sights = Sights::new(&files, &clocks);
    let mut replay = Replay::new(&calls, &signalling, &clocks, &sights, options);
    replay.run(inputs, &files)?;

    let strays =
        calls.strays.iter().map(|stray| Fault { handover: None, finding: checks::stray(stray) });
    let found = replay.judged.iter().flat_map(|handover| {
        let faults = handover.checks.iter().filter(|finding| finding.verdict == Verdict::Fault);
        faults.map(|finding| Fault { handover: Some(handover.number), finding: finding.clone() })
    });
    let listed = |file: &inventory::File| File {
        name: file.name.clone(),
        first_frame: file.frames_before + 1,
        frames: file.frames,
    };
    Ok(Report {
        notices: [
            unread.clone(),
            notices::clocks(&files, &clocks, untied),
            notices::missing(&files, &calls, &replay),
        ]
        .concat(),
        files: files.iter().map(listed).collect(),
        frames: files.iter().map(|file| file.frames).sum(),
        contents,
        seconds: (sights.whole.1 - sights.whole.0).as_secs_f64(),
        faults: strays.chain(found).collect(),
        warnings: [unread, notices::remarks(&files, &clocks, &calls, &replay)].concat(),
        handovers: replay.judged,
    })
}
