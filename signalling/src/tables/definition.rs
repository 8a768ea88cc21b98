//! What the tables say of each message.

use crate::Kind;
use crate::schema::{Criticality, Type};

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
