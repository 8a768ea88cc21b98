//! Reset, of all bearer contexts or of some (TS 37.483 9.2.1.1 and 9.2.1.2).

use serde::Serialize;

use crate::e1ap::codec::*;
use crate::e1ap::elements::*;

const fn connections(criticality: Criticality) -> IeList<Own> {
    IeList { max: 65536, id: 5, criticality, item: Own }
}

container! {
    /// Either node has lost bearer contexts, and the other is to release them.
    pub struct Reset {
        /// Pairs a request with its answer.
        57 Reject transaction_id: u8 = TRANSACTION_ID,
        /// Why. A sender must give it.
        0 Ignore cause: Option<Cause> = CAUSE,
        /// Which contexts.
        4 Reject scope: ResetScope = Own,
    }

    /// The contexts are released.
    #[derive(Default)]
    pub struct ResetAcknowledge {
        /// Pairs a request with its answer.
        57 Reject transaction_id: u8 = TRANSACTION_ID,
        /// Those that a partial Reset listed.
        6 Ignore ues: Vec<UeConnection> = OrEmpty(connections(Criticality::Ignore)),
        /// The IEs of the request that were not understood or missing.
        1 Ignore diagnostics: Option<CriticalityDiagnostics> = Optional(Own),
    }
}

sequence! {
    /// A UE's signalling connection, by either id or both.
    #[derive(Copy, Default)]
    pub struct UeConnection: Extensible {
        /// The gNB-CU-CP's id of the UE.
        cu_cp_ue_id: Option<u32> = Optional(UE_ID),
        /// The gNB-CU-UP's id of the UE.
        cu_up_ue_id: Option<u32> = Optional(UE_ID),
    }
}

/// The contexts that a Reset is about.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ResetScope {
    /// All on the interface.
    All,
    /// Those of these UEs.
    Ues(Vec<UeConnection>),
}

impl Codec<ResetScope> for Own {
    fn read(&self, reader: &mut Reader, findings: &mut Findings) -> Result<ResetScope, Error> {
        match read_alternative(2, reader, findings)? {
            0 => FLAG.read(reader, findings).map(|_| ResetScope::All),
            _ => connections(Criticality::Reject).read(reader, findings).map(ResetScope::Ues),
        }
    }

    fn write(&self, scope: &ResetScope, writer: &mut Writer) -> Result<(), Error> {
        write_alternative(usize::from(*scope != ResetScope::All), 2, writer)?;
        match scope {
            ResetScope::All => FLAG.write(&true, writer),
            ResetScope::Ues(ues) => connections(Criticality::Reject).write(ues, writer),
        }
    }
}
