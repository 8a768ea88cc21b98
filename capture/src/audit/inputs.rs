//! What an audit is given, and why it may have no result.

use std::io::{Cursor, Read, Seek};

use crate::{Capture, Error};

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

impl<R: Read + Seek> Input<R> {
    /// Starts to read the file with this index from its beginning.
    pub(super) fn open(&mut self, index: usize) -> Result<Capture<'_>, Failure> {
        let opened =
            self.file.rewind().map_err(Error::from).and_then(|()| Capture::open(&mut self.file));
        opened.map_err(|error| Failure::File { index, error })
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
