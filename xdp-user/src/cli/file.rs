//! Reading the documents that commands are given.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::model::{Document, Error};

/// Far more than any document. It stops a wrong file from filling the memory.
const DOCUMENT_MIB: u64 = 4;

/// The name by which errors and warnings refer to a file.
pub(super) fn name(path: &Path) -> String {
    if path == "-" { "standard input".into() } else { path.display().to_string() }
}

/// The error for a file that cannot be opened or read.
pub(super) fn unreadable(path: &Path, error: io::Error) -> Error {
    Error::field(format!("cannot read {}", name(path)), error)
}

/// The rest of `source`, which is the file at `path`. Reading stops past `limit_mib`.
pub(super) fn read_from(path: &Path, source: impl Read, limit_mib: u64) -> Result<Vec<u8>> {
    let (mut bytes, limit) = (Vec::new(), limit_mib << 20);
    let read = source.take(limit + 1).read_to_end(&mut bytes);
    let length = read.map_err(|error| unreadable(path, error))?;
    let too_long = format!("over the limit of {limit_mib} MiB; is this the right file?");
    ensure!(length as u64 <= limit, Error::field(name(path), too_long));
    Ok(bytes)
}

/// A validated document from a file, or from standard input for `-`, and its bytes.
pub(super) fn document<T: Document>(path: &Path) -> Result<(T, Vec<u8>)> {
    let source: Box<dyn Read> = match path == "-" {
        true => Box::new(io::stdin()),
        false => Box::new(File::open(path).map_err(|error| unreadable(path, error))?),
    };
    let bytes = read_from(path, source, DOCUMENT_MIB)?;
    Ok((T::parse(&bytes).with_context(|| name(path))?, bytes))
}
