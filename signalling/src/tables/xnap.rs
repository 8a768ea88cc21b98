//! XnAP, TS 38.423 9.3.

use super::definition::{ContextDefinition, Definition, about_context, message};
use super::{common::*, nr::*};
use crate::Kind::*;
use crate::context::Kind::ErrorIndication;
use crate::schema::Criticality::{Ignore, Reject};
use crate::schema::*;

pub(super) fn definitions() -> Vec<Definition> {
    let failure = ies([source().ignorable(), cause_ie()], &[161]);
    let cancel = ies([source(), target().ignorable().optional(), cause_ie()], &[160]);
    let withdrawal = ies([source(), target(), cause_ie()], &[160, 445]);
    let release = ies([source(), target()], &[]);
    let success = ies([source(), target(), reject(161, "requestedTargetCell", ran_cgi())], &[]);
    vec![
        message(0, Reject, "HandoverRequest", Request, request()),
        message(0, Reject, "HandoverRequestAcknowledge", Acknowledge, acknowledge()),
        message(0, Reject, "HandoverPreparationFailure", PreparationFailure, failure),
        message(1, Ignore, "SNStatusTransfer", StatusTransfer, status()),
        message(2, Ignore, "HandoverCancel", Cancel, cancel),
        message(6, Reject, "UEContextRelease", UeContextRelease, release),
        message(29, Ignore, "HandoverSuccess", Success, success),
        message(30, Ignore, "ConditionalHandoverCancel", ConditionalCancel, withdrawal),
        message(31, Ignore, "EarlyStatusTransfer", EarlyStatus, early_status()),
    ]
}

pub(super) fn context() -> Vec<ContextDefinition> {
    let id = |id, name, key| ignore(id, name, unsigned(32).keep(Slot::Ue(key)));
    let ids =
        [id(29, "oldNG-RANnodeUEXnAPID", "source"), id(27, "newNG-RANnodeUEXnAPID", "target")];
    let error = Vec::from_iter(ids.into_iter().chain([cause_ie()]).map(Ie::optional));
    vec![about_context((21, 0), "ErrorIndication", ErrorIndication, ies(error, &[]))]
}

fn source() -> Ie {
    reject(73, "sourceNG-RANnodeUEXnAPID", unsigned(32).keep(Slot::Ue("source")))
}

fn target() -> Ie {
    reject(79, "targetNG-RANnodeUEXnAPID", unsigned(32).keep(Slot::Ue("target")))
}

fn cause(kept: bool) -> Type {
    let groups = [("radioNetwork", 53), ("transport", 2), ("protocol", 7), ("misc", 5)];
    open_choice(cause_groups(&groups, kept))
}

fn cause_ie() -> Ie {
    ignore(7, "Cause", cause(true))
}

fn tunnel(tunnel: Tunnel) -> Type {
    open_choice([field("gtpTunnel", endpoint(tunnel, &[250]))])
}

fn request() -> Type {
    // The extension IE 139 is an address with a port (TS 38.423 9.2.3.31).
    let control_plane = choice([
        field("endpointIPAddress", any_address()),
        field("choice-extension", single([], &[139])),
    ]);
    let context = sequence([
        field("ng-c-UE-reference", unsigned(40).keep(Slot::CoreUeId)),
        field("cp-TNL-info-source", control_plane),
        field("ueSecurityCapabilities", security_capabilities(4)),
        field("securityInformation", as_security()),
        optional("indexToRatFrequencySelectionPriority", integer(1, 256)),
        field("ue-AMBR", aggregate_bit_rate()),
        field("pduSessionResourcesToBeSetup-List", sessions(Slot::Sessions, session_to_set_up())),
        stop_reading(),
        rrc_context(),
        absent("locationReportingInformation"),
        absent("mobilityRestrictionList"),
    ]);
    ies(
        [
            source(),
            reject(7, "Cause", cause(false)),
            reject(78, "targetCellGlobalID", ran_cgi()),
            reject(15, "GUAMI", guami()),
            reject(83, "UEContextInfoHORequest", context),
            ignore(88, "UEHistoryInformation", list(16, visited_cell(containing))),
        ],
        &[158, 206, 415, 453, 493],
    )
}

fn session_to_set_up() -> Type {
    let proposed = extended(
        [qfi(), field("dl-dataforwarding", flag()), field("ul-dataforwarding", flag())],
        [ignore(138, "ULForwardingProposal", flag().keep(Slot::UlForwardingWanted))],
        &[],
    );
    let mapping = extended(
        [drb(), field("qosFlows-List", mapped_flows()), optional("rLC-Mode", enumerated(4))],
        [daps_request(163)],
        &[],
    );
    let forwarding = sequence([
        field("qosFlowsToBeForwarded", flows(Slot::ForwardedFlows, proposed)),
        optional("sourceDRBtoQoSFlowMapping", drbs(Slot::Bearers, mapping)),
    ]);
    let integrity_rate = sequence([field("maxIPrate-UL", enumerated(2))]);
    sequence([
        session(),
        slice(),
        optional("pduSessionAMBR", aggregate_bit_rate()),
        field("uL-NG-U-TNLatUPF", tunnel(Tunnel::Uplink)),
        optional("source-DL-NG-U-TNL-Information", tunnel(Tunnel::Downlink)),
        optional("securityIndication", security_indication(integrity_rate)),
        field("pduSessionType", enumerated(5)),
        optional("pduSessionNetworkInstance", integer(1, 256).extensible()),
        field("qosFlowsToBeSetup-List", flows_to_set_up(integer(0, 15).extensible())),
        optional("dataforwardinginfofromSource", forwarding),
    ])
}

fn acknowledge() -> Type {
    let forwarding = sequence([
        field("qosFlowsAcceptedForDataForwarding-List", qfis(Slot::ForwardedFlows)),
        optional("pduSessionLevelDLDataForwardingInfo", tunnel(Tunnel::DlForwarding)),
        optional("pduSessionLevelULDataForwardingInfo", tunnel(Tunnel::UlForwarding)),
        drb_tunnels(tunnel),
    ]);
    let with_cause = |id| sequence([id, optional("cause", cause(false))]);
    let info = sequence([
        optional("dL-NG-U-TNL-Information-Unchanged", flag()),
        field("qosFlowsAdmitted-List", qfis(Slot::Flows)),
        optional("qosFlowsNotAdmitted-List", flows(Slot::NotAdmittedFlows, with_cause(qfi()))),
        optional("dataForwardingInfoFromTarget", forwarding),
    ]);
    let admitted = sessions(Slot::Sessions, sequence([session(), field("admittedInfo", info)]));
    let not_admitted = sessions(Slot::NotAdmitted, with_cause(session()));
    ies(
        [
            source().ignorable(),
            target().ignorable(),
            ignore(42, "PDUSessionResourcesAdmitted-List", admitted),
            ignore(43, "PDUSessionResourcesNotAdmitted-List", not_admitted).optional(),
            ignore(77, "Target2SourceNG-RANnodeTranspContainer", rrc_command()),
            ignore(61, "RRCConfigIndication", enumerated(2).keep(Slot::RrcConfig)).optional(),
        ],
        &[159, 164],
    )
}

fn status() -> Type {
    let status = |direction| {
        by_sn_length(|sn_bits| {
            // The downlink has room for a bitmap too, which means nothing (TS 38.423 9.2.1.14).
            let bitmap = match direction {
                Direction::Ul => window_bitmap(sn_bits).keep(Slot::Received(sn_bits)),
                Direction::Dl => window_bitmap(sn_bits),
            };
            sequence([
                optional("receiveStatusofPDCPSDU", bitmap),
                field("cOUNTValue", count(direction, sn_bits)),
            ])
        })
    };
    let gaps = by_sn_length(|sn_bits| {
        sequence([field("discardBitmap", window_bitmap(sn_bits).keep(Slot::Discarded(sn_bits)))])
    });
    let item = extended(
        [
            drb(),
            field("pdcpStatusTransfer-UL", status(Direction::Ul)),
            field("pdcpStatusTransfer-DL", status(Direction::Dl)),
        ],
        [
            reject(120, "OldQoSFlowMap-ULendmarkerexpected", mapped_flows()),
            ignore(476, "PDCPSNGapTransfer-UL", gaps),
        ],
        &[],
    );
    let bearers = ignore(12, "DRBsSubjectToStatusTransfer-List", drbs(Slot::Bearers, item));
    ies([source(), target(), bearers], &[176, 291])
}

fn early_status() -> Type {
    let stage = open_choice([
        field("first-dl-count", early_counts(Slot::FirstCounts, dl_count())),
        field("dl-discarding", early_counts(Slot::DiscardCounts, dl_count())),
    ]);
    ies([source(), target(), reject(162, "ProcedureStage", stage)], &[])
}
