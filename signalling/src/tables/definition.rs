//! What the tables say of each message.

use crate::schema::{Criticality, Type};
use crate::{Kind, context};

/// One message of a protocol.
pub(crate) struct Definition {
    pub(crate) name: &'static str,
    pub(crate) kind: Kind,
    pub(crate) procedure_code: u8,
    pub(crate) criticality: Criticality,
    pub(crate) ty: Type,
}

impl Definition {
    /// Which message of its procedure it is: 0 initiating, 1 successful or 2 unsuccessful.
    pub(crate) fn outcome(&self) -> u8 {
        use Kind::*;
        match self.kind {
            Acknowledge | Command | CancelAcknowledge => 1,
            PathSwitchAcknowledge | UeContextReleaseComplete => 1,
            PreparationFailure | Failure | PathSwitchFailure => 2,
            _ => 0,
        }
    }
}

/// A row of a protocol's table. The code and the criticality are those of the procedure.
pub(super) fn message(
    procedure_code: u8,
    criticality: Criticality,
    name: &'static str,
    kind: Kind,
    ty: Type,
) -> Definition {
    Definition { name, kind, procedure_code, criticality, ty }
}

/// One message of [`context`].
pub(crate) struct ContextDefinition {
    pub(crate) name: &'static str,
    pub(crate) kind: context::Kind,
    /// The procedure's code, and 0 for its initiating message or 1 for its successful outcome.
    pub(crate) procedure: (u8, u8),
    pub(crate) ty: Type,
}

/// A row of a protocol's table of those.
pub(super) fn about_context(
    procedure: (u8, u8),
    name: &'static str,
    kind: context::Kind,
    ty: Type,
) -> ContextDefinition {
    ContextDefinition { name, kind, procedure, ty }
}
