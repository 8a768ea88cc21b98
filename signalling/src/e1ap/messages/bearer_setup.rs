//! Bearer Context Setup (TS 37.483 9.2.2.1 to 9.2.2.3).

use crate::e1ap::codec::*;
use crate::e1ap::elements::*;

container! {
    /// The gNB-CU-CP asks for a UE's first sessions.
    pub struct BearerContextSetupRequest {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The UE's algorithms and keys.
        13 Reject security: SecurityInformation = Secret,
        /// The UE's aggregate maximum bit rate in the downlink, in bits a second.
        14 Reject dl_ambr: u64 = BIT_RATE,
        /// The most downlink that may be integrity-protected, in bits a second.
        66 Reject dl_max_integrity_rate: Option<u64> = Optional(BIT_RATE),
        /// The network that serves the UE. A sender must give it.
        58 Ignore serving_plmn: Option<Plmn> = Expected(Optional(Own)),
        /// What inactivity is reported for.
        23 Reject activity_level: ActivityLevel = Own,
        /// The time after which the UE counts as inactive.
        59 Reject inactivity_timer_s: Option<u16> = INACTIVITY_TIMER,
        /// Set if the context starts suspended, or by a resume.
        17 Reject status_change: Option<StatusChange> = Optional(Own),
        /// The bearers.
        15 Reject system: System<ResourcesToSetup> = Own,
        /// The UE's id across the nodes of the gNB.
        76 Ignore ran_ue_id: Option<u64> = Optional(Bits(64)),
        /// The gNB-DU that serves it.
        77 Ignore du_id: Option<u64> = Optional(NODE_ID),
        /// The id of its stand-alone non-public network, of 44 bits.
        111 Reject nid: Option<u64> = Optional(Sole(Wrapped(Tail::Closed, Bits(44)))),
        /// The context is for a conditional handover.
        121 Reject conditional_handover: bool = FLAG,
        /// The PDCP SNs of forwarded SDUs are to be discarded.
        134 Ignore discard_forwarded_sns: bool = FLAG,
        /// Set if the source can forward to this target directly.
        139 Ignore direct_forwarding: Option<DirectForwarding> = Optional(Own),
        /// The id of a context that this gNB-CU-UP has for the UE already.
        3 Ignore cu_up_ue_id: Option<u32> = Optional(UE_ID),
        /// The context is for L1/L2-triggered mobility.
        222 Reject ltm: bool = FLAG,
    }

    /// The sessions that a Setup asks for.
    pub struct ResourcesToSetup {
        /// At least one. OCUDU sends each in an IE of its own.
        42 Reject sessions_to_setup: Vec<SessionToSetup> = Repeatable(SESSIONS),
    }

    /// The gNB-CU-UP has set up at least one session.
    #[derive(Default)]
    pub struct BearerContextSetupResponse {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE.
        3 Reject cu_up_ue_id: u32 = UE_ID,
        /// The bearers. A sender must give them.
        16 Ignore system: Option<System<ResourcesSetup>> = Expected(Optional(Own)),
        /// The IEs of the request that were not understood or missing.
        1 Ignore diagnostics: Option<CriticalityDiagnostics> = Optional(Own),
    }

    /// What became of the sessions of a Setup.
    #[derive(Default)]
    pub struct ResourcesSetup {
        /// Those that were set up. A sender must give at least one.
        46 Ignore sessions_setup: Vec<SessionSetup> = Expected(OrEmpty(SESSIONS)),
        /// Those that were not.
        47 Ignore sessions_failed: Vec<FailedSession> = OrEmpty(SESSIONS),
    }

    /// The gNB-CU-UP has set up nothing.
    pub struct BearerContextSetupFailure {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE, if it gave one.
        3 Ignore cu_up_ue_id: Option<u32> = Optional(UE_ID),
        /// Why. A sender must give it.
        0 Ignore cause: Option<Cause> = CAUSE,
        /// The IEs of the request that were not understood or missing.
        1 Ignore diagnostics: Option<CriticalityDiagnostics> = Optional(Own),
    }
}

enumerated! {
    /// What a gNB-CU-UP reports inactivity for: the Activity Notification Level.
    pub enum ActivityLevel { Drb, PduSession, Ue }

    /// A UE leaves or enters the connected state, and keeps its context.
    pub enum StatusChange { Suspend, Resume; ResumeForSdt }

    /// The kind of handover for which there is a direct forwarding path.
    pub enum DirectForwarding { InterSystem; IntraSystem }
}
