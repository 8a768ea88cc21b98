//! Shows how much of a long input has been read, if standard error is a terminal.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::file;
use crate::model::Error;

const INTERVAL: Duration = Duration::from_millis(200);

/// Whether the terminal's last line is the progress.
static SHOWN: AtomicBool = AtomicBool::new(false);

/// A file or standard input that reports how far it has been read.
pub(super) struct Progress<R = Box<dyn Read>> {
    source: R,
    done: u64,
    total: Option<u64>,
    /// When to show it next; never, if there is no terminal.
    due: Option<Instant>,
}

impl Progress {
    pub(super) fn open(path: &Path) -> Result<Self, Error> {
        if path == "-" {
            return Ok(Self::new(Box::new(io::stdin()), None));
        }
        let opened = File::open(path).map_err(|error| file::unreadable(path, error))?;
        let length = opened.metadata().ok().map(|about| about.len());
        Ok(Self::new(Box::new(opened), length))
    }
}

impl<R> Progress<R> {
    pub(super) fn new(source: R, total: Option<u64>) -> Self {
        let due = io::stderr().is_terminal().then(|| Instant::now() + INTERVAL);
        Self { source, done: 0, total: total.filter(|&total| total > 0), due }
    }
}

impl<R: Seek> Seek for Progress<R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.source.seek(to).inspect(|&position| self.done = position)
    }
}

impl<R: Read> Read for Progress<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.source.read(buffer)?;
        self.done += length as u64;
        if self.due.is_some_and(|due| due <= Instant::now()) {
            self.due = Some(Instant::now() + INTERVAL);
            let share = self.total.map(|total| format!(" ({}%)", self.done * 100 / total));
            SHOWN.store(true, Ordering::Relaxed);
            redraw(&format!("read {} MB{}", self.done / 1_000_000, share.unwrap_or_default()));
        }
        Ok(length)
    }
}

impl<R> Drop for Progress<R> {
    fn drop(&mut self) {
        clear();
    }
}

/// Takes the progress off the terminal, to make room for other output.
pub(super) fn clear() {
    if SHOWN.swap(false, Ordering::Relaxed) {
        redraw("");
    }
}

fn redraw(line: &str) {
    // Progress that cannot be shown is no reason to stop.
    let _ = write!(io::stderr(), "\r\x1b[K{line}");
}
