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
    let mut bytes = Vec::new();
    let mut fill = |source: &mut dyn Read| source.take(MAX_BYTES + 1).read_to_end(&mut bytes);
    let result = match path == "-" {
        true => fill(&mut io::stdin()),
        false => File::open(path).and_then(|mut file| fill(&mut file)),
    };
    let length =
        result.map_err(|error| Error::field(format!("cannot read {}", name(path)), error))?;
    let too_long = || Error::field(name(path), "over 256 MiB; is this the right file?");
    ensure!(length as u64 <= MAX_BYTES, too_long());
    Ok(bytes)
}

/// A validated document, and the bytes that it was read from.
pub(super) fn document<T: Document>(path: &Path) -> Result<(T, Vec<u8>)> {
    let bytes = read(path)?;
    Ok((T::parse(&bytes).with_context(|| name(path))?, bytes))
}
