//! Writes traced packets as pcapng.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use baton_capture::craft::PcapWriter;

use crate::model::TraceRecord;

const WRITE_FAILED: &str = "cannot write the capture";

/// A file that is whole after every packet, since Ctrl-C may come at any time.
pub(super) struct Pcapng(PcapWriter<Box<dyn Write>>);

impl Pcapng {
    /// Starts a file, or standard output for `-`.
    pub(super) fn create(path: &Path) -> Result<Self> {
        let out: Box<dyn Write> = match path == "-" {
            true => Box::new(io::stdout()),
            false => Box::new(
                File::create(path).with_context(|| format!("cannot create {}", path.display()))?,
            ),
        };
        let mut file = PcapWriter::pcapng(out).context(WRITE_FAILED)?;
        file.flush().context(WRITE_FAILED)?;
        Ok(Self(file))
    }

    pub(super) fn add(&mut self, record: &TraceRecord, comment: &str) -> Result<()> {
        let time = Duration::from_nanos(record.time_ns);
        let written = self.0.write_excerpt(time, &record.frame, record.length, Some(comment));
        written.and_then(|()| self.0.flush()).context(WRITE_FAILED)
    }
}
