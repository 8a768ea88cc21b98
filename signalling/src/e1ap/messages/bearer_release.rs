//! Bearer Context Release, and the request for one (TS 37.483 9.2.2.9 to 9.2.2.11).

use crate::e1ap::codec::*;
use crate::e1ap::elements::*;

container! {
    /// The gNB-CU-CP ends a context.
    pub struct BearerContextReleaseCommand {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE.
        3 Reject cu_up_ue_id: u32 = UE_ID,
        /// Why. A sender must give it.
        0 Ignore cause: Option<Cause> = CAUSE,
    }

    /// The context has ended.
    #[derive(Default)]
    pub struct BearerContextReleaseComplete {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE.
        3 Reject cu_up_ue_id: u32 = UE_ID,
        /// The IEs of the request that were not understood or missing.
        1 Ignore diagnostics: Option<CriticalityDiagnostics> = Optional(Own),
    }

    /// The gNB-CU-UP asks for a Release Command.
    pub struct BearerContextReleaseRequest {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE.
        3 Reject cu_up_ue_id: u32 = UE_ID,
        /// The COUNTs of the DRBs.
        22 Ignore drbs: Vec<DrbCounts> = OrEmpty(DRBS),
        /// Why. A sender must give it.
        0 Ignore cause: Option<Cause> = CAUSE,
    }
}
