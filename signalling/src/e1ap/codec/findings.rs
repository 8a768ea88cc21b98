//! The IEs of a PDU that could not be used.

use std::collections::BTreeSet;

use serde::Serialize;

use crate::Error;
use crate::error::Class;

/// What a receiver does with an IE or a procedure that it does not understand (TS 38.413 10.3.2).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Criticality {
    /// It refuses the procedure, and says why.
    Reject,
    /// It goes on without it.
    Ignore,
    /// It goes on without it, and tells the sender.
    Notify,
}

impl Criticality {
    /// In the order of their indices on the wire.
    pub(crate) const ALL: [Self; 3] = [Self::Reject, Self::Ignore, Self::Notify];
}

/// What is wrong with an IE.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum TypeOfError {
    /// Its id or its value is unknown.
    NotUnderstood,
    /// It is mandatory, and absent.
    Missing,
}

/// An IE as Criticality Diagnostics report it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct IeDiagnostic {
    /// The criticality that it came with or, if it is missing, should have had.
    pub criticality: Criticality,
    /// Its id.
    pub id: u16,
    /// What is wrong with it.
    pub error: TypeOfError,
}

/// What decoding has found so far.
#[derive(Default)]
pub(crate) struct Findings {
    /// The IEs that the sender must hear of.
    pub(crate) diagnostics: Vec<IeDiagnostic>,
    /// The ids of the IEs that decoding went on without.
    pub(crate) skipped: BTreeSet<u16>,
}

impl Findings {
    /// Follows the criticality of an IE that is not understood or missing (TS 38.413 10.3.4.2 and
    /// 10.3.5). `error` is returned if the procedure must be refused.
    pub(crate) fn judge(&mut self, ie: IeDiagnostic, error: Error) -> Result<(), Error> {
        if ie.criticality != Criticality::Ignore {
            self.diagnostics.push(ie);
        }
        if ie.criticality == Criticality::Reject {
            return Err(error.reclassified(Class::Rejected));
        }
        self.skipped.insert(ie.id);
        Ok(())
    }

    pub(crate) fn extend(&mut self, other: Self) {
        self.diagnostics.extend(other.diagnostics);
        self.skipped.extend(other.skipped);
    }
}
