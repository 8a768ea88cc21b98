//! The INPUT of `signal`: a hex string, a file of hex with one PDU a line, or a raw PDU.

use std::path::Path;

use anyhow::{Result, ensure};
use baton_signalling::text;

use super::file;
use crate::model::Error;

/// The PDUs that `input` is or names.
pub(super) fn pdus(input: &str) -> Result<Vec<Vec<u8>>> {
    let path = Path::new(input);
    let (name, hex) = if input == "-" || path.exists() {
        let (name, bytes) = (file::name(path), file::read(path)?);
        if !text::is_text(&bytes) {
            return Ok(vec![bytes]);
        }
        let hex = text::decode(&bytes).map_err(|error| Error::field(&name, error))?;
        (name, hex)
    } else {
        ("INPUT is neither a file nor hex".to_owned(), input.to_owned())
    };
    let pdus = text::hex_pdus(&hex).map_err(|error| Error::field(&name, error))?;
    ensure!(!pdus.is_empty(), Error::field(name, "there is no PDU in it"));
    Ok(pdus.into_iter().map(|pdu| pdu.octets).collect())
}
