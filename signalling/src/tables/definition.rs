//! What the tables say of each message.

use crate::Kind;
use crate::schema::{Criticality, Type};

/// Which message of its procedure a PDU is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Initiating = 0,
    Successful = 1,
    Unsuccessful = 2,
}

/// One message of a protocol.
pub(crate) struct Definition {
    pub(crate) name: &'static str,
    pub(crate) kind: Kind,
    pub(crate) procedure_code: u8,
    pub(crate) criticality: Criticality,
    pub(crate) outcome: Outcome,
    pub(crate) ty: Type,
}

/// A procedure code with its criticality.
#[derive(Clone, Copy)]
pub(super) struct Procedure(pub u8, pub Criticality);

impl Procedure {
    pub(super) fn initiating(self, name: &'static str, kind: Kind, ty: Type) -> Definition {
        let Self(procedure_code, criticality) = self;
        Definition { name, kind, procedure_code, criticality, outcome: Outcome::Initiating, ty }
    }

    pub(super) fn successful(self, name: &'static str, kind: Kind, ty: Type) -> Definition {
        Definition { outcome: Outcome::Successful, ..self.initiating(name, kind, ty) }
    }

    pub(super) fn unsuccessful(self, name: &'static str, kind: Kind, ty: Type) -> Definition {
        Definition { outcome: Outcome::Unsuccessful, ..self.initiating(name, kind, ty) }
    }
}
