//! What can be wrong with a PDU, or with a message that is to become one.

use std::fmt;

use crate::Protocol;

/// A PDU that cannot be decoded, or a message that cannot be encoded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    field: String,
    offset: Option<usize>,
    problem: String,
}

impl Error {
    pub(crate) fn new(problem: impl Into<String>) -> Self {
        Self { field: String::new(), offset: None, problem: problem.into() }
    }

    pub(crate) fn at(self, offset: usize) -> Self {
        Self { offset: Some(offset), ..self }
    }

    /// Translates the offset from an inner encoding to the one around it.
    pub(crate) fn relocate(self, outer: impl FnOnce(usize) -> usize) -> Self {
        Self { offset: self.offset.map(outer), ..self }
    }

    /// Puts the name of the enclosing field before the path.
    pub(crate) fn within(self, name: &str) -> Self {
        let is_joined = name.is_empty() || self.field.is_empty() || self.field.starts_with('[');
        Self { field: format!("{name}{}{}", if is_joined { "" } else { "." }, self.field), ..self }
    }

    pub(crate) fn within_item(self, index: usize) -> Self {
        self.within(&format!("[{index}]"))
    }

    /// The path of the field at fault, from the message inwards.
    pub fn field(&self) -> &str {
        &self.field
    }

    /// When decoding, the offset of the fault in octets from the start of the PDU.
    pub fn offset(&self) -> Option<usize> {
        self.offset
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.field.as_str(), self.offset) {
            ("", None) => {}
            ("", Some(offset)) => write!(f, "at offset {offset}: ")?,
            (field, None) => write!(f, "{field}: ")?,
            (field, Some(offset)) => write!(f, "{field} at offset {offset}: ")?,
        }
        f.write_str(&self.problem)
    }
}

impl std::error::Error for Error {}

/// Why [`guess`](crate::guess) has no answer.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum GuessError {
    /// The PDU is a valid handover message in each of these protocols.
    #[error("the PDU is valid as {}; name its protocol", either(.0))]
    Ambiguous(Vec<Protocol>),
    /// The PDU is valid in none. This is the fault in the protocol that it most resembles.
    #[error("the PDU is valid in no protocol; as {0}, which fits best: {1}")]
    Invalid(Protocol, Error),
    /// The framing that all four protocols share is broken.
    #[error(transparent)]
    Malformed(Error),
}

fn either(protocols: &[Protocol]) -> String {
    protocols.iter().map(Protocol::to_string).collect::<Vec<_>>().join(" or ")
}
