//! Reading the documents that commands are given.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::model::{Document, Error};

/// Far more than any document or list of PDUs; it stops a wrong file from filling the memory.
const MAX_BYTES: u64 = 256 << 20;

/// What messages call a file.
pub(super) fn name(path: &Path) -> String {
    if path == "-" { "standard input".into() } else { path.display().to_string() }
}

/// The bytes of a file, or of standard input for `-`.
pub(super) fn read(path: &Path) -> Result<Vec<u8>> {
    match path == "-" {
        true => read_from(path, io::stdin()),
        false => read_from(path, File::open(path).map_err(|error| unreadable(path, error))?),
    }
}

/// The error for a file that cannot be opened or read.
pub(super) fn unreadable(path: &Path, error: io::Error) -> Error {
    Error::field(format!("cannot read {}", name(path)), error)
}

/// The rest of `source`, which is the file at `path`.
pub(super) fn read_from(path: &Path, source: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let read = source.take(MAX_BYTES + 1).read_to_end(&mut bytes);
    let length = read.map_err(|error| unreadable(path, error))?;
    let too_long = || Error::field(name(path), "over 256 MiB; is this the right file?");
    ensure!(length as u64 <= MAX_BYTES, too_long());
    Ok(bytes)
}

/// A validated document, and the bytes that it was read from.
pub(super) fn document<T: Document>(path: &Path) -> Result<(T, Vec<u8>)> {
    let bytes = read(path)?;
    Ok((T::parse(&bytes).with_context(|| name(path))?, bytes))
}
