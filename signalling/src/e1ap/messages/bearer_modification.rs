//! Bearer Context Modification, as either node starts it (TS 37.483 9.2.2.4 to 9.2.2.8).

use super::bearer_setup::{ActivityLevel, StatusChange};
use crate::e1ap::codec::*;
use crate::e1ap::elements::*;

container! {
    /// The gNB-CU-CP changes a context. What it leaves out stays as it is.
    #[derive(Default)]
    pub struct BearerContextModificationRequest {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE.
        3 Reject cu_up_ue_id: u32 = UE_ID,
        /// New algorithms and keys.
        13 Reject security: Option<SecurityInformation> = Optional(Secret),
        /// The UE's aggregate maximum bit rate in the downlink, in bits a second.
        14 Reject dl_ambr: Option<u64> = Optional(BIT_RATE),
        /// The most downlink that may be integrity-protected, in bits a second.
        66 Reject dl_max_integrity_rate: Option<u64> = Optional(BIT_RATE),
        /// Suspends or resumes the context.
        17 Reject status_change: Option<StatusChange> = Optional(Own),
        /// The response is to give new ends of the uplink F1-U tunnels.
        26 Reject new_ul_tunnels_required: bool = FLAG,
        /// The time after which the UE counts as inactive.
        59 Reject inactivity_timer_s: Option<u16> = INACTIVITY_TIMER,
        /// Paging has failed, and the downlink that waits is to be discarded.
        70 Ignore data_discard_required: bool = FLAG,
        /// The bearers.
        18 Reject system: Option<System<ResourcesToModify>> = Optional(Own),
        /// The UE's id across the nodes of the gNB.
        76 Ignore ran_ue_id: Option<u64> = Optional(Bits(64)),
        /// The gNB-DU that serves it.
        77 Ignore du_id: Option<u64> = Optional(NODE_ID),
        /// What inactivity is reported for.
        23 Ignore activity_level: Option<ActivityLevel> = Optional(Own),
        /// Header compression goes on for small data transmission.
        174 Reject sdt_continue_rohc: bool = FLAG,
        /// The response is to say for how long the UE has been inactive.
        187 Ignore inactive_time_requested: bool = FLAG,
    }

    /// The sessions that a Modification is about.
    #[derive(Default)]
    pub struct ResourcesToModify {
        /// New ones.
        56 Reject sessions_to_setup: Vec<SessionToSetup> = OrEmpty(List(256, SetupMod)),
        /// Changed ones.
        43 Reject sessions_to_modify: Vec<SessionToModify> = OrEmpty(SESSIONS),
        /// Those that end.
        44 Reject sessions_to_remove: Vec<SessionToRemove> = OrEmpty(SESSIONS),
    }

    /// The gNB-CU-UP has changed the context.
    #[derive(Default)]
    pub struct BearerContextModificationResponse {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE.
        3 Reject cu_up_ue_id: u32 = UE_ID,
        /// The bearers.
        19 Ignore system: Option<System<ResourcesModified>> = Optional(Own),
        /// The IEs of the request that were not understood or missing.
        1 Ignore diagnostics: Option<CriticalityDiagnostics> = Optional(Own),
        /// For how long the UE has been inactive, if that was asked.
        188 Ignore inactive_time_s: Option<u16> = INACTIVITY_TIMER,
    }

    /// What became of the sessions of a Modification.
    #[derive(Default)]
    pub struct ResourcesModified {
        /// The new ones that were set up.
        54 Reject sessions_setup: Vec<SessionSetup> = OrEmpty(List(256, SetupMod)),
        /// Those that were not.
        55 Reject sessions_failed: Vec<FailedSession> = OrEmpty(SESSIONS),
        /// The ones that were changed.
        48 Reject sessions_modified: Vec<SessionModified> = OrEmpty(SESSIONS),
        /// Those that were not.
        49 Reject sessions_failed_to_modify: Vec<FailedSession> = OrEmpty(SESSIONS),
    }

    /// The gNB-CU-UP has changed nothing.
    pub struct BearerContextModificationFailure {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE.
        3 Reject cu_up_ue_id: u32 = UE_ID,
        /// Why. A sender must give it.
        0 Ignore cause: Option<Cause> = CAUSE,
        /// The IEs of the request that were not understood or missing.
        1 Ignore diagnostics: Option<CriticalityDiagnostics> = Optional(Own),
    }

    /// The gNB-CU-UP asks to change a context.
    pub struct BearerContextModificationRequired {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE.
        3 Reject cu_up_ue_id: u32 = UE_ID,
        /// The bearers.
        21 Reject system: System<ResourcesRequired> = Own,
    }

    /// The sessions that a gNB-CU-UP asks to change.
    #[derive(Default)]
    pub struct ResourcesRequired {
        /// Those that stay.
        45 Reject sessions_to_modify: Vec<SessionRequiredToModify> = OrEmpty(SESSIONS),
        /// Those that end.
        44 Reject sessions_to_remove: Vec<SessionToRemove> = OrEmpty(SESSIONS),
    }

    /// The gNB-CU-CP agrees to the changes.
    #[derive(Default)]
    pub struct BearerContextModificationConfirm {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE.
        3 Reject cu_up_ue_id: u32 = UE_ID,
        /// The bearers.
        20 Ignore system: Option<System<ResourcesConfirmed>> = Optional(Own),
        /// The IEs of the request that were not understood or missing.
        1 Ignore diagnostics: Option<CriticalityDiagnostics> = Optional(Own),
    }

    /// The sessions whose changes a gNB-CU-CP confirms.
    #[derive(Default)]
    pub struct ResourcesConfirmed {
        /// Those that were changed.
        50 Ignore sessions_modified: Vec<SessionConfirmed> = OrEmpty(SESSIONS),
    }
}
