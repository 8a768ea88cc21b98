//! Reading what users write: files in the encodings that editors and shells produce, and hex.

mod encoding;
mod hex;

pub use encoding::{decode, is_text};
pub use hex::{HexPdu, each_hex_pdu, hex_octets, hex_pdus};

/// A fault in a text, and where it is.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}, column {column}: {problem}")]
pub struct TextError {
    /// The line, from 1.
    pub line: usize,
    /// The character within the line, from 1.
    pub column: usize,
    problem: String,
}

impl TextError {
    /// A fault in what follows `text`.
    fn after(text: &str, problem: impl Into<String>) -> Self {
        let text = text.trim_start_matches('\u{feff}');
        let line = text.split('\n').count();
        let column = text.chars().rev().take_while(|&c| c != '\n').count() + 1;
        Self { line, column, problem: problem.into() }
    }
}
