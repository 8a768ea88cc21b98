//! NGAP, TS 38.413 9.4.

mod context;

pub(super) use self::context::context;
use super::definition::{Definition, message};
use super::{common::*, nr::*};
use crate::Kind::*;
use crate::schema::Criticality::{Ignore, Reject};
use crate::schema::*;

pub(super) fn definitions() -> Vec<Definition> {
    let answer = |skipped| ies([amf().ignorable(), ran().ignorable()], skipped);
    let refusal = ies([amf().ignorable(), ran().ignorable(), cause_ie(true)], &[]);
    let failure = ies([amf().ignorable(), cause_ie(true)], &[]);
    let notify = ies([amf(), ran(), location()], &[]);
    vec![
        message(12, Reject, "HandoverRequired", Required, required()),
        message(12, Reject, "HandoverCommand", Command, command()),
        message(12, Reject, "HandoverPreparationFailure", PreparationFailure, refusal),
        message(13, Reject, "HandoverRequest", Request, request()),
        message(13, Reject, "HandoverRequestAcknowledge", Acknowledge, acknowledge()),
        message(13, Reject, "HandoverFailure", Failure, failure),
        message(11, Ignore, "HandoverNotify", Notify, notify),
        message(25, Reject, "PathSwitchRequest", PathSwitch, path_switch()),
        message(25, Reject, "PathSwitchRequestAcknowledge", PathSwitchAcknowledge, switched()),
        message(25, Reject, "PathSwitchRequestFailure", PathSwitchFailure, path_switch_failure()),
        message(10, Reject, "HandoverCancel", Cancel, ies([amf(), ran(), cause_ie(true)], &[])),
        message(10, Reject, "HandoverCancelAcknowledge", CancelAcknowledge, answer(&[])),
        message(41, Reject, "UEContextReleaseCommand", UeContextRelease, release_command()),
        message(41, Reject, "UEContextReleaseComplete", UeContextReleaseComplete, answer(&[60])),
        message(49, Ignore, "UplinkRANStatusTransfer", StatusTransfer, status()),
        message(7, Ignore, "DownlinkRANStatusTransfer", StatusTransfer, status()),
        message(61, Ignore, "HandoverSuccess", Success, ies([amf(), ran()], &[])),
        message(62, Reject, "UplinkRANEarlyStatusTransfer", EarlyStatus, early_status()),
        message(63, Ignore, "DownlinkRANEarlyStatusTransfer", EarlyStatus, early_status()),
    ]
}

fn amf_id() -> Type {
    unsigned(40).keep(Slot::Ue("amf"))
}

fn ran_id() -> Type {
    unsigned(32).keep(Slot::Ue("ran"))
}

fn amf() -> Ie {
    reject(10, "AMF-UE-NGAP-ID", amf_id())
}

fn ran() -> Ie {
    reject(85, "RAN-UE-NGAP-ID", ran_id())
}

fn cause(kept: bool) -> Type {
    let groups = [("radioNetwork", 45), ("transport", 2), ("nas", 4), ("protocol", 7), ("misc", 6)];
    open_choice(cause_groups(&groups, kept))
}

fn cause_ie(kept: bool) -> Ie {
    ignore(15, "Cause", cause(kept))
}

fn handover_type() -> Ie {
    reject(29, "HandoverType", enumerated(3))
}

fn location() -> Ie {
    let nr = sequence([field("nR-CGI", nr_cgi()), field("tAI", tai(3)), absent("timeStamp")]);
    let location = open_choice([unused("eUTRA"), field("nR", nr), unused("n3IWF")]);
    ignore(121, "UserLocationInformation", location)
}

fn capabilities() -> Ie {
    reject(119, "UESecurityCapabilities", security_capabilities(4))
}

fn security() -> Ie {
    reject(93, "SecurityContext", security_context())
}

fn allowed_slices() -> Ie {
    reject(0, "AllowedNSSAI", list(8, sequence([slice()])))
}

fn security_result() -> Type {
    sequence([field("integrity", enumerated(2)), field("confidentiality", enumerated(2))])
}

fn tunnel(tunnel: Tunnel) -> Type {
    open_choice([field("gTPTunnel", endpoint(tunnel, &[]))])
}

/// A session, and the transfer for it that the AMF relays to or from the SMF.
fn with_transfer(transfer: Type) -> Type {
    sequence([session(), field("transfer", containing(transfer))])
}

fn transfers(transfer: Type) -> Type {
    sessions(Slot::Sessions, with_transfer(transfer))
}

fn failed_session() -> Type {
    with_transfer(sequence([field("cause", cause(false))]))
}

fn failed_sessions(id: u16, name: &'static str) -> Ie {
    ignore(id, name, sessions(Slot::NotAdmitted, failed_session())).optional()
}

/// A transfer with forwarding tunnels, of which the session's uplink one is an extension.
fn with_ul_forwarding(fields: impl Into<Vec<Field>>) -> Type {
    let uplink = reject(164, "ULForwardingUP-TNLInformation", tunnel(Tunnel::UlForwarding));
    extended(fields, [uplink], &[172])
}

fn dl_forwarding() -> Field {
    optional("dLForwardingUP-TNLInformation", tunnel(Tunnel::DlForwarding))
}

fn source_to_target() -> Ie {
    let flow = extended(
        [qfi(), optional("dLForwarding", flag().keep(Slot::DlForwardingWanted))],
        [ignore(163, "ULForwarding", flag().keep(Slot::UlForwardingWanted))],
        &[],
    );
    let mapping =
        extended([drb(), field("associatedQosFlowList", mapped_flows())], [daps_request(266)], &[]);
    let item = sequence([
        session(),
        field("qosFlowInformationList", flows(Slot::SourceFlows, flow)),
        optional("dRBsToQosFlowsMappingList", drbs(Slot::Bearers, mapping)),
    ]);
    let visited = sequence([field("lastVisitedCellInformation", visited_cell(|cell| cell))]);
    let container = sequence([
        rrc_context(),
        optional("pDUSessionResourceInformationList", sessions(Slot::SourceSessions, item)),
        stop_reading(),
        absent("e-RABInformationList"),
        field("targetCell-ID", ran_cgi()),
        absent("indexToRFSP"),
        field("uEHistoryInformation", list(16, visited)),
    ]);
    reject(101, "SourceToTarget-TransparentContainer", transparent(container))
}

fn target_to_source() -> Ie {
    let container = sequence([field("rRCContainer", rrc_command())]);
    reject(106, "TargetToSource-TransparentContainer", containing(container))
}

fn required() -> Type {
    let gnb =
        sequence([plmn(), field("gNB-ID", open_choice([field("gNB-ID", bit_string(22, 32))]))]);
    let node = open_choice([field("globalGNB-ID", gnb), unused("ngENB"), unused("n3IWF")]);
    let node = sequence([field("globalRANNodeID", node), field("selectedTAI", tai(3))]);
    let target = open_choice([field("targetRANNodeID", node), unused("targeteNB-ID")]);
    let direct = || flag().keep(Slot::DirectForwarding);
    let transfer = sequence([optional("directForwardingPathAvailability", direct())]);
    ies(
        [
            amf(),
            ran(),
            handover_type(),
            cause_ie(false),
            reject(105, "TargetID", target),
            ignore(22, "DirectForwardingPathAvailability", direct()).optional(),
            reject(61, "PDUSessionResourceListHORqd", transfers(transfer)),
            source_to_target(),
        ],
        &[],
    )
}

/// What the SMF asks for when a session is set up, at a handover's target or anywhere.
fn setup_transfer() -> Field {
    let not_possible = flag().keep(Slot::ForwardingNotPossible);
    let transfer = ies(
        [
            reject(139, "UL-NGU-UP-TNLInformation", tunnel(Tunnel::Uplink)),
            reject(127, "DataForwardingNotPossible", not_possible).optional(),
            reject(134, "PDUSessionType", enumerated(5)),
            reject(136, "QosFlowSetupRequestList", flows_to_set_up(integer(1, 15))),
        ],
        &[126, 129, 130, 138],
    );
    field("transfer", containing(transfer))
}

fn request() -> Type {
    let item = sequence([session(), slice(), setup_transfer()]);
    ies(
        [
            amf(),
            handover_type(),
            cause_ie(false),
            reject(110, "UEAggregateMaximumBitRate", aggregate_bit_rate()),
            capabilities(),
            security(),
            reject(73, "PDUSessionResourceSetupListHOReq", sessions(Slot::Sessions, item)),
            allowed_slices(),
            source_to_target(),
            reject(28, "GUAMI", guami()),
        ],
        &[37, 41, 199, 264],
    )
}

fn acknowledge() -> Type {
    let accepted = optional("dataForwardingAccepted", flag().keep(Slot::DlForwardingWanted));
    let failed_flow = sequence([qfi(), field("cause", cause(false))]);
    let transfer = with_ul_forwarding([
        field("dL-NGU-UP-TNLInformation", tunnel(Tunnel::Downlink)),
        dl_forwarding(),
        optional("securityResult", security_result()),
        field("qosFlowSetupResponseList", flows(Slot::Flows, sequence([qfi(), accepted]))),
        optional("qosFlowFailedToSetupList", flows(Slot::NotAdmittedFlows, failed_flow)),
        drb_tunnels(tunnel),
    ]);
    let failure = sequence([field("cause", cause(false)), absent("criticalityDiagnostics")]);
    let failed = sessions(Slot::NotAdmitted, with_transfer(failure));
    ies(
        [
            amf().ignorable(),
            ran().ignorable(),
            ignore(53, "PDUSessionResourceAdmittedList", transfers(transfer)),
            ignore(56, "PDUSessionResourceFailedToSetupListHOAck", failed).optional(),
            target_to_source(),
        ],
        &[259],
    )
}

fn command() -> Type {
    let transfer = with_ul_forwarding([
        dl_forwarding(),
        optional("qosFlowToBeForwardedList", qfis(Slot::ForwardedFlows)),
        drb_tunnels(tunnel),
    ]);
    ies(
        [
            amf(),
            ran(),
            handover_type(),
            ignore(59, "PDUSessionResourceHandoverList", transfers(transfer)).optional(),
            failed_sessions(78, "PDUSessionResourceToReleaseListHOCmd"),
            target_to_source(),
        ],
        &[39],
    )
}

fn path_switch() -> Type {
    let protection = sequence([
        field("securityResult", security_result()),
        field("securityIndication", security_indication(enumerated(2))),
    ]);
    let transfer = sequence([
        field("dL-NGU-UP-TNLInformation", tunnel(Tunnel::Downlink)),
        optional("dL-NGU-TNLInformationReused", flag()),
        optional("userPlaneSecurityInformation", protection),
        field("qosFlowAcceptedList", qfis(Slot::Flows)),
    ]);
    ies(
        [
            ran(),
            reject(100, "SourceAMF-UE-NGAP-ID", unsigned(40).keep(Slot::CoreUeId)),
            location(),
            capabilities().ignorable(),
            reject(76, "PDUSessionResourceToBeSwitchedDLList", transfers(transfer)),
            failed_sessions(57, "PDUSessionResourceFailedToSetupListPSReq"),
        ],
        &[],
    )
}

fn switched() -> Type {
    let transfer = sequence([
        optional("uL-NGU-UP-TNLInformation", tunnel(Tunnel::Uplink)),
        optional("securityIndication", security_indication(enumerated(2))),
    ]);
    ies(
        [
            amf().ignorable(),
            ran().ignorable(),
            security(),
            ignore(77, "PDUSessionResourceSwitchedList", transfers(transfer)),
            failed_sessions(68, "PDUSessionResourceReleasedListPSAck"),
            allowed_slices(),
        ],
        &[41, 119, 264],
    )
}

fn path_switch_failure() -> Type {
    let transfer = containing(sequence([field("cause", cause(false))]));
    let item = sequence([field("pDUSessionID", integer(0, 255)), field("transfer", transfer)]);
    let released = ignore(69, "PDUSessionResourceReleasedListPSFail", list(256, item));
    ies([amf().ignorable(), ran().ignorable(), released], &[])
}

fn release_command() -> Type {
    let pair = sequence([field("aMF-UE-NGAP-ID", amf_id()), field("rAN-UE-NGAP-ID", ran_id())]);
    let ids = open_choice([field("uE-NGAP-ID-pair", pair), field("aMF-UE-NGAP-ID", amf_id())]);
    ies([reject(114, "UE-NGAP-IDs", ids), cause_ie(true)], &[])
}

fn dl_status() -> Type {
    by_sn_length(|sn_bits| sequence([field("dL-COUNTValue", count(Direction::Dl, sn_bits))]))
}

fn status() -> Type {
    let ul_status = by_sn_length(|sn_bits| {
        let bitmap = window_bitmap(sn_bits).keep(Slot::Received(sn_bits));
        sequence([
            field("uL-COUNTValue", count(Direction::Ul, sn_bits)),
            optional("receiveStatusOfUL-PDCP-SDUs", bitmap),
        ])
    });
    let item = extended(
        [drb(), field("dRBStatusUL", ul_status), field("dRBStatusDL", dl_status())],
        [ignore(159, "OldAssociatedQosFlowList-ULendmarkerexpected", mapped_flows())],
        &[],
    );
    let container = sequence([field("dRBs", drbs(Slot::Bearers, item))]);
    ies([amf(), ran(), reject(84, "RANStatusTransfer-TransparentContainer", container)], &[])
}

fn early_status() -> Type {
    let discarding = ignore(421, "DLDiscarding", early_counts(Slot::DiscardCounts, dl_count()));
    let stage = choice([
        field("first-dl-count", early_counts(Slot::FirstCounts, dl_status())),
        field("choice-extension", single([discarding], &[])),
    ]);
    let container = sequence([field("procedureStage", stage)]);
    ies([amf(), ran(), reject(268, "EarlyStatusTransfer-TransparentContainer", container)], &[])
}
