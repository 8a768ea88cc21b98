//! Finds the handovers in captures and judges them.
//!
//! 1. `survey` reads the files for their signalling.
//! 2. `calls` puts that on one clock, and sorts it into a call flow for each handover.
//! 3. `replay` reads the files again, and keeps in `traffic` the GTP-U near the handovers.
//! 4. `legs` finds the tunnels that carry a call flow's UE. Each is a leg of that handover.
//! 5. `checks` judges the call flow and its legs, and `summary` fills in the report.

mod calls;
mod checks;
mod html;
mod interruption;
mod legs;
mod notices;
mod plot;
mod replay;
mod report;
mod summary;
mod survey;
mod text;
mod time;
mod traffic;
mod watch;

use std::io::{Cursor, Read, Seek};

use self::replay::Replay;
pub use self::report::{
    BearerCounts, Check, Direction, Fault, File, Finding, Handover, Ids, Interruption, Node,
    Outcome, Path, Report, Step, Tunnel, Verdict,
};
use self::survey::Sights;
use crate::Error;

/// A capture file, which is read twice.
pub struct Input<R> {
    /// What the report calls it.
    pub name: String,
    /// Its content.
    pub file: R,
}

impl<'a> From<&'a [u8]> for Input<Cursor<&'a [u8]>> {
    fn from(bytes: &'a [u8]) -> Self {
        Self { name: "the capture".into(), file: Cursor::new(bytes) }
    }
}

/// How to read the captures, and what to report.
#[derive(Clone, Debug)]
pub struct Options {
    /// UDP ports of GTP-U besides 2152 and those on which a signalled tunnel is seen.
    pub gtpu_ports: Vec<u16>,
    /// Whether the report is to have the plots of [`Report::html`].
    pub plots: bool,
    /// How many packets are kept before any are forgotten.
    pub max_packets: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self { gtpu_ports: Vec::new(), plots: false, max_packets: 250_000 }
    }
}

/// Why there is no report.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// One file is no capture, or cannot be read.
    #[error("{error}")]
    File {
        /// Its place among the inputs.
        index: usize,
        /// What is wrong with it.
        error: Error,
    },
    /// No frame could be looked into. These sentences say why.
    #[error("nothing could be read, so nothing was checked: {}", .0.join("; "))]
    NothingRead(Vec<String>),
}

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
    let signalling = log.finish();
    let (calls, sights) = (signalling.calls(), Sights::new(&files, &signalling.clocks));
    let mut replay = Replay::new(&calls, &signalling, &sights, options);
    replay.run(inputs, &files)?;

    let strays =
        calls.strays.iter().map(|stray| Fault { handover: None, finding: checks::stray(stray) });
    let found = replay.judged.iter().flat_map(|handover| {
        let faults = handover.checks.iter().filter(|finding| finding.verdict == Verdict::Fault);
        faults.map(|finding| Fault { handover: Some(handover.number), finding: finding.clone() })
    });
    let listed = |file: &survey::File| File {
        name: file.name.clone(),
        first_frame: file.frames_before + 1,
        frames: file.frames,
    };
    Ok(Report {
        notices: [unread.clone(), notices::missing(&files, &signalling.clocks, &calls, &replay)]
            .concat(),
        files: files.iter().map(listed).collect(),
        frames: files.iter().map(|file| file.frames).sum(),
        contents,
        seconds: (sights.whole.1 - sights.whole.0).as_secs_f64(),
        faults: strays.chain(found).collect(),
        warnings: [unread, notices::remarks(&files, &signalling.clocks, &calls, &replay)].concat(),
        handovers: replay.judged,
    })
}
