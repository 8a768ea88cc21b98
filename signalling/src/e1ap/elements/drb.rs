//! What is asked for each DRB, and what is answered.

use super::cause::Cause;
use super::common::*;
use super::pdcp::*;
use super::qos::*;
use super::transport::*;
use crate::e1ap::codec::*;

const DAPS_REQUEST: OrEmpty<Wrapped<Enumerated<bool>>> = OrEmpty(Wrapped(Tail::Extensible, FLAG.0));

sequence! {
    /// A DRB to set up.
    pub struct DrbToSetup: Extensible {
        /// From 1 to 32.
        id: u8 = DRB_ID,
        /// Its SDAP.
        sdap: SdapConfiguration = Own,
        /// Its PDCP.
        pdcp: PdcpConfiguration = Own,
        /// The cell groups that carry it.
        cell_groups: Vec<CellGroup> = CELL_GROUPS,
        /// The flows that are mapped to it.
        flows: Vec<FlowToSetup> = FLOWS,
        /// Asks for its forwarding tunnels.
        forwarding_request: Option<ForwardingRequest> = Optional(Own),
        /// The time after which it counts as inactive.
        inactivity_timer_s: Option<u16> = INACTIVITY_TIMER,
        /// The COUNTs to start from, after a resume at another node.
        sn_status: Option<SnStatus> = Optional(Own),
    }
    extensions {
        /// Its QoS, if it has several flows.
        72 Ignore qos: Option<QosParameters> = Optional(Own),
        /// A DAPS handover is asked for.
        120 Ignore daps_requested: bool = DAPS_REQUEST,
        /// The mapping in `flows` has not been decided yet.
        138 Reject ignore_mapping_rule: bool = FLAG,
        /// It is for small data transmission.
        175 Reject sdt: bool = FLAG,
    }
    // QoS Flows Remapping, which the specification no longer uses.
    skips [141]

    /// The changes to a DRB.
    #[derive(Default)]
    pub struct DrbToModify: Extensible {
        /// Which one.
        id: u8 = DRB_ID,
        /// Its new SDAP.
        sdap: Option<SdapConfiguration> = Optional(Own),
        /// Its new PDCP, which also asks for re-establishment or data recovery.
        pdcp: Option<PdcpConfiguration> = Optional(Own),
        /// At a source: the tunnels to forward to.
        forwarding: Option<Forwarding> = Optional(Own),
        /// At a source: the response is to give its SN status.
        sn_status_requested: bool = FLAG,
        /// At a target: the source's SN status.
        sn_status: Option<SnStatus> = Optional(Own),
        /// The DU's ends of its tunnels.
        dl_tunnels: Vec<UpParameters> = OrEmpty(UP_PARAMETERS),
        /// New cell groups.
        cell_groups_to_add: Vec<CellGroup> = OrEmpty(CELL_GROUPS),
        /// Changed cell groups.
        cell_groups_to_modify: Vec<CellGroup> = OrEmpty(CELL_GROUPS),
        /// Cell groups that no longer carry it.
        cell_groups_to_remove: Vec<CellGroup> = OrEmpty(CELL_GROUPS),
        /// Unless empty, all the flows that are mapped to it from now on.
        flows: Vec<FlowToSetup> = OrEmpty(FLOWS),
        /// The time after which it counts as inactive.
        inactivity_timer_s: Option<u16> = INACTIVITY_TIMER,
    }
    extensions {
        /// At a target: flows that left it, and whose SDAP End-Marker is still to come on it.
        71 Reject old_flows: Vec<Flow> = OrEmpty(FLOWS),
        /// Its QoS, if it has several flows.
        72 Ignore qos: Option<QosParameters> = Optional(Own),
        /// At a source: the COUNT of early forwarding that is asked for.
        122 Reject early_count_request: Option<EarlyCountRequest> = Optional(Own),
        /// At a target: the source's COUNT of early forwarding.
        123 Reject early_count: Option<EarlyCountInformation> = Optional(Own),
        /// A DAPS handover within this gNB-CU-UP is asked for.
        120 Ignore daps_requested: bool = DAPS_REQUEST,
        /// At a source: early forwarding is to stop.
        140 Ignore stop_early_forwarding: bool = FLAG,
        /// Whether it is now for small data transmission.
        176 Reject sdt: Option<bool> = Optional(YES_NO),
        /// Its COUNTs start again, for a handover with Full Configuration within this gNB-CU-UP.
        184 Reject count_reset: bool = FLAG,
    }

    /// A DRB that was set up.
    #[derive(Default)]
    pub struct DrbSetup: Extensible {
        /// Which one.
        id: u8 = DRB_ID,
        /// Its forwarding tunnels, if they were asked for.
        forwarding: Option<Forwarding> = Optional(Own),
        /// The gNB-CU-UP's ends of its tunnels.
        ul_tunnels: Vec<UpParameters> = UP_PARAMETERS,
        /// The flows that were set up.
        flows: Vec<Flow> = FLOWS,
        /// Those that were not.
        flows_failed: Vec<FailedFlow> = OrEmpty(FLOWS),
    }

    /// A DRB that was changed.
    #[derive(Default)]
    pub struct DrbModified: Extensible {
        /// Which one.
        id: u8 = DRB_ID,
        /// The gNB-CU-UP's ends of its tunnels.
        ul_tunnels: Vec<UpParameters> = OrEmpty(UP_PARAMETERS),
        /// Its SN status, if that was asked for.
        sn_status: Option<SnStatus> = Optional(Own),
        /// The flows that were set up.
        flows: Vec<Flow> = OrEmpty(FLOWS),
        /// Those that were not.
        flows_failed: Vec<FailedFlow> = OrEmpty(FLOWS),
    }
    extensions {
        /// Its COUNT of early forwarding, if that was asked for.
        123 Reject early_count: Option<EarlyCountInformation> = Optional(Own),
        /// Flows that left it, and whose SDAP End-Marker is still to come on it.
        71 Ignore old_flows: Vec<Flow> = OrEmpty(FLOWS),
    }

    /// A DRB that could not be set up or changed, or that a gNB-CU-UP cannot keep.
    #[derive(Copy)]
    pub struct FailedDrb: Extensible {
        /// Which one.
        id: u8 = DRB_ID,
        /// Why.
        cause: Cause = Own,
    }

    /// The changes to a DRB that a gNB-CU-UP asks for.
    #[derive(Default)]
    pub struct DrbRequiredToModify: Extensible {
        /// Which one.
        id: u8 = DRB_ID,
        /// Its changed cell groups.
        cell_groups: Vec<CellGroupChange> = OrEmpty(List(8, Own)),
        /// The flows that it cannot keep.
        flows_to_remove: Vec<Flow> = OrEmpty(FLOWS),
        /// Why.
        cause: Option<Cause> = Optional(Own),
    }

    /// A DRB whose changes a gNB-CU-CP confirms.
    pub struct DrbConfirmed: Extensible {
        /// Which one.
        id: u8 = DRB_ID,
        /// Its cell groups.
        cell_groups: Vec<CellGroup> = OrEmpty(CELL_GROUPS),
    }

    /// The COUNTs of a DRB whose release a gNB-CU-UP asks for.
    #[derive(Copy)]
    pub struct DrbCounts: Extensible {
        /// Which one.
        id: u8 = DRB_ID,
        /// Its downlink COUNT.
        dl: Option<PdcpCount> = Optional(Own),
        /// Its uplink COUNT.
        ul: Option<PdcpCount> = Optional(Own),
    }
}

layout! {
    SetupMod for DrbToSetup: Extensible {
        id: u8 = DRB_ID,
        sdap: SdapConfiguration = Own,
        pdcp: PdcpConfiguration = Own,
        cell_groups: Vec<CellGroup> = CELL_GROUPS,
        flows: Vec<FlowToSetup> = FLOWS,
        forwarding_request: Option<ForwardingRequest> = Optional(Own),
        inactivity_timer_s: Option<u16> = INACTIVITY_TIMER,
        sn_status: Option<SnStatus> = Optional(Own),
    }
    extensions {
        72 Ignore qos: Option<QosParameters> = Optional(Own),
        138 Reject ignore_mapping_rule: bool = FLAG,
        120 Ignore daps_requested: bool = DAPS_REQUEST,
        175 Reject sdt: bool = FLAG,
    }
}
