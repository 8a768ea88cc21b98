//! `baton check`.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Read, Seek};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use baton_capture::audit::{self, Failure, Input, Options, Report};

use super::globals::Globals;
use super::progress::Progress;
use super::{file, output};
use crate::model::Error;

#[derive(clap::Args)]
pub(super) struct Args {
    /// pcap or pcapng files, which may be in gzip, zstd or lz4. Several are checked as one
    #[arg(required = true, value_name = "CAPTURE")]
    captures: Vec<PathBuf>,
    /// Also write the report as one page, with a ladder diagram and plots of the packets
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// A UDP port of GTP-U besides 2152; may be given several times
    #[arg(long = "gtpu-port", value_name = "PORT")]
    gtpu_ports: Vec<u16>,
}

impl Args {
    pub(super) fn run(self, globals: &Globals) -> Result<ExitCode> {
        for (index, capture) in self.captures.iter().enumerate() {
            let overwrites = self.html.as_ref().is_some_and(|page| is_same_file(page, capture));
            ensure!(!overwrites, Error::field("--html", "this is the capture; name another file"));
            let mut earlier = self.captures[..index].iter();
            let is_repeat = earlier.any(|other| other == capture || is_same_file(other, capture));
            ensure!(!is_repeat, Error::field(file::name(capture), "this file is named twice"));
        }
        // `--html source.pcap target.pcap` lacks the page's name.
        if let Some(page) = self.html.as_ref().filter(|page| *page != "-" && is_capture(page)) {
            let why = format!("{} is a capture; name another file", page.display());
            bail!(Error::field("--html", why));
        }
        let report = self.check()?;
        // On a terminal, the report itself begins with those that are notices.
        let shows_notices = io::stdout().is_terminal() && !globals.json;
        for warning in &report.warnings {
            if !(shows_notices && report.notices.contains(warning)) {
                output::note(format_args!("warning: {}{warning}", self.prefix()));
            }
        }
        let names = Vec::from_iter(report.files.iter().map(|file| file.name.as_str()));
        let page = || report.html(&names.join(", "));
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

    fn check(&self) -> Result<Report, Error> {
        let input = |path: &PathBuf| Ok(Input { name: self.short_name(path), file: open(path)? });
        let mut inputs = self.captures.iter().map(input).collect::<Result<Vec<_>, Error>>()?;
        let (gtpu_ports, plots) = (self.gtpu_ports.clone(), self.html.is_some());
        let checked =
            audit::check(&mut inputs, &Options { gtpu_ports, plots, ..Options::default() });
        checked.map_err(|failure| match failure {
            Failure::File { index, error } => {
                Error::field(file::name(&self.captures[index]), error)
            }
            Failure::NothingRead(_) => Error::Invalid(format!("{}{failure}", self.prefix())),
        })
    }

    /// A report may be sent to others, so it names a capture without its folder if that is enough.
    fn short_name(&self, path: &Path) -> String {
        let alike = self.captures.iter().filter(|other| other.file_name() == path.file_name());
        file::name(path.file_name().filter(|_| alike.count() == 1).map_or(path, Path::new))
    }

    /// What stands before a sentence about the only file. Of several, each sentence names its own.
    fn prefix(&self) -> String {
        if let [only] = &self.captures[..] {
            format!("{}: ", file::name(only))
        } else {
            String::new()
        }
    }
}

/// A capture is read twice, so what comes through a pipe is first saved to a file without a name.
fn open(path: &Path) -> Result<Progress<File>, Error> {
    let unreadable = |error| file::unreadable(path, error);
    let opened = match path == "-" {
        true => io::stdin().as_fd().try_clone_to_owned().map(File::from),
        false => File::open(path),
    };
    let mut source = opened.map_err(unreadable)?;
    if source.stream_position().ok() != Some(0) || source.is_terminal() {
        let unsaved = |error| {
            Error::field(format!("cannot save {} to a temporary file", file::name(path)), error)
        };
        let mut copy = tempfile::tempfile().map_err(unsaved)?;
        io::copy(&mut Progress::new(source, None), &mut copy).map_err(unsaved)?;
        source = copy;
    }
    let length = source.metadata().map_err(unreadable)?.len();
    Ok(Progress::new(source, Some(length)))
}

fn is_capture(path: &Path) -> bool {
    let mut start = [0; 4];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && baton_capture::is_capture(&start)
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path: &Path| path.metadata().ok().map(|about| (about.dev(), about.ino()));
    identity(one).is_some_and(|one| Some(one) == identity(other))
}
