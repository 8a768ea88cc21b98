//! What can be wrong with a PDU, or with a message that is to become one.

use std::fmt;

/// A PDU that cannot be decoded, or a message that cannot be encoded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error {
    field: String,
    offset: Option<usize>,
    problem: String,
    class: Class,
}

/// What a decoding error is in the terms of TS 38.413 10, which decides how a receiver answers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    /// The octets break the rules of aligned PER.
    TransferSyntax,
    /// A well-formed value has no known meaning. The criticality of the IE around it decides.
    NotUnderstood,
    /// An IE of criticality reject is not understood or missing.
    Rejected,
    /// An IE is repeated.
    FalselyConstructed,
}

impl Error {
    pub(crate) fn new(problem: impl Into<String>) -> Self {
        Self::of_class(Class::TransferSyntax, problem)
    }

    pub(crate) fn of_class(class: Class, problem: impl Into<String>) -> Self {
        Self { field: String::new(), offset: None, problem: problem.into(), class }
    }

    pub(crate) fn class(&self) -> Class {
        self.class
    }

    pub(crate) fn reclassified(self, class: Class) -> Self {
        Self { class, ..self }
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
