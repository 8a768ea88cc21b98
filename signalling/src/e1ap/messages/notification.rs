//! What a gNB-CU-UP tells about a context, and gets no answer to.

use crate::e1ap::codec::*;
use crate::e1ap::elements::*;

container! {
    /// An inactivity timer has expired, or traffic has come again after that.
    pub struct BearerContextInactivityNotification {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE.
        3 Reject cu_up_ue_id: u32 = UE_ID,
        /// What is active and what is not.
        24 Reject activity: Activity = Own,
    }

    /// Downlink has come for a suspended context.
    #[derive(Default)]
    pub struct DlDataNotification {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE.
        3 Reject cu_up_ue_id: u32 = UE_ID,
        /// The paging policy indicator of the packet, from 0 to 7.
        63 Ignore ppi: Option<u8> = Optional(integer(0, 7).extensible()),
        /// Where it came.
        67 Ignore sessions: Vec<SessionWithData> = OrEmpty(SESSIONS),
    }

    /// A source tells how far the UE has got, so that a target can discard forwarded SDUs.
    pub struct EarlyForwardingSnTransfer {
        /// The gNB-CU-CP's id of the UE.
        2 Reject cu_cp_ue_id: u32 = UE_ID,
        /// The gNB-CU-UP's id of the UE.
        3 Reject cu_up_ue_id: u32 = UE_ID,
        /// The DRBs that are forwarded early.
        119 Reject drbs: Vec<DrbDelivered> = DRBS,
    }
}

choice! {
    /// Activity, at the level that the gNB-CU-CP asked for.
    pub enum Activity {
        /// Of each DRB.
        0 Drbs(Vec<DrbActivity>) = DRBS,
        /// Of each session.
        1 Sessions(Vec<SessionActivity>) = SESSIONS,
        /// Whether the UE is active.
        2 UeActive(bool) = YES_NO,
    }
}

sequence! {
    /// The activity of a DRB.
    #[derive(Copy)]
    pub struct DrbActivity: Extensible {
        /// Which one.
        id: u8 = DRB_ID,
        /// Whether it has traffic.
        active: bool = YES_NO,
    }

    /// The activity of a session.
    #[derive(Copy)]
    pub struct SessionActivity: Extensible {
        /// Which one.
        id: u8 = SESSION_ID,
        /// Whether it has traffic.
        active: bool = YES_NO,
    }

    /// A session for which downlink waits.
    pub struct SessionWithData: Extensible {
        /// Which one.
        id: u8 = SESSION_ID,
        /// The flows of that downlink.
        flows: Vec<Flow> = FLOWS,
    }

    /// How far the downlink of a DRB has got.
    #[derive(Copy)]
    pub struct DrbDelivered: Extensible {
        /// Which one.
        id: u8 = DRB_ID,
        /// The COUNT of the last SDU that reached the UE in order; with RLC-UM, that was sent.
        dl: PdcpCount = Own,
    }
}
