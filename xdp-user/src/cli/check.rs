//! `baton check`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use baton_capture::audit::{self, Report};

use super::globals::Globals;
use super::progress::Progress;
use super::{file, output};
use crate::model::Error;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A pcap or pcapng file, which may be gzipped
    capture: PathBuf,
    /// Also write the report as one page, with a ladder diagram and a plot of SN against time
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
}

impl Args {
    pub(super) fn run(self, globals: &Globals) -> Result<ExitCode> {
        let overwrites = self.html.as_ref().is_some_and(|page| is_same_file(page, &self.capture));
        ensure!(!overwrites, Error::field("--html", "this is the capture; name another file"));
        let name = file::name(&self.capture);
        let report = audit::check(Progress::open(&self.capture)?)
            .map_err(|error| Error::field(&name, error))?;
        for warning in &report.warnings {
            output::note(format_args!("warning: {name}: {warning}"));
        }
        // The page may be sent to others, so it names the capture without its folder.
        let page = || report.html(name.rsplit('/').next().unwrap_or_default());
        let printed = match &self.html {
            Some(path) if path == "-" => output::print(&page()),
            Some(path) => {
                let unwritable =
                    |error| Error::field(format!("cannot write {}", path.display()), error);
                fs::write(path, page()).map_err(unwritable)?;
                globals.print(&report, Report::to_string)
            }
            None => globals.print(&report, Report::to_string),
        };
        // A fault decides the exit status even if the reader of the report has gone.
        if report.faults.is_empty() {
            printed.map(|()| ExitCode::SUCCESS)
        } else {
            Ok(ExitCode::FAILURE)
        }
    }
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|about| (about.dev(), about.ino()));
    identity(one).is_some_and(|one| Some(one) == identity(other))
}
