//! X2AP, TS 36.423 9.3.

use super::definition::{ContextDefinition, Definition, about_context, message};
use super::{common::*, lte::*};
use crate::Kind::*;
use crate::context::Kind::ErrorIndication;
use crate::schema::Criticality::{Ignore, Reject};
use crate::schema::Direction::{Dl, Ul};
use crate::schema::*;

pub(super) fn definitions() -> Vec<Definition> {
    let failure = ies([old().ignorable(), cause_ie(true), old_ext().ignorable()], &[17, 364]);
    let release = ies([old(), new(), old_ext(), new_ext()], &[164, 207]);
    let cell = reject(11, "TargetCell-ID", ecgi());
    let success = ies([old(), new(), old_ext().ignorable(), new_ext().ignorable(), cell], &[]);
    vec![
        message(0, Reject, "HandoverRequest", Request, request()),
        message(0, Reject, "HandoverRequestAcknowledge", Acknowledge, acknowledge()),
        message(0, Reject, "HandoverPreparationFailure", PreparationFailure, failure),
        message(1, Ignore, "HandoverCancel", Cancel, cancel()),
        message(4, Ignore, "SNStatusTransfer", StatusTransfer, status()),
        message(5, Ignore, "UEContextRelease", UeContextRelease, release),
        message(49, Ignore, "HandoverSuccess", Success, success),
        message(50, Ignore, "ConditionalHandoverCancel", ConditionalCancel, cancel()),
        message(51, Ignore, "EarlyStatusTransfer", EarlyStatus, early_status()),
    ]
}

pub(super) fn context() -> Vec<ContextDefinition> {
    let error = [old(), new(), cause_ie(true), old_ext(), new_ext()];
    let error = ies(error.map(|ie| ie.ignorable().optional()), &[]);
    vec![about_context((3, 0), "ErrorIndication", ErrorIndication, error)]
}

fn old() -> Ie {
    reject(10, "Old-eNB-UE-X2AP-ID", unsigned(12).keep(Slot::Ue("old")))
}

fn new() -> Ie {
    reject(9, "New-eNB-UE-X2AP-ID", unsigned(12).keep(Slot::Ue("new")))
}

fn old_ext() -> Ie {
    let extension = unsigned(12).extensible().keep(Slot::Ue("old_ext"));
    reject(156, "Old-eNB-UE-X2AP-ID-Extension", extension).optional()
}

fn new_ext() -> Ie {
    let extension = unsigned(12).extensible().keep(Slot::Ue("new_ext"));
    reject(155, "New-eNB-UE-X2AP-ID-Extension", extension).optional()
}

fn cause(kept: bool) -> Type {
    let groups = [("radioNetwork", 22), ("transport", 2), ("protocol", 7), ("misc", 5)];
    choice(cause_groups(&groups, kept)).extensible()
}

fn cause_ie(kept: bool) -> Ie {
    ignore(5, "Cause", cause(kept))
}

fn tunnel(tunnel: Tunnel) -> Type {
    endpoint(tunnel, &[396])
}

fn request() -> Type {
    let item = extended(
        [erab(), qos(), dl_forwarding(), field("uL-GTPtunnelEndpoint", tunnel(Tunnel::Uplink))],
        [daps_request(363)],
        &[171, 435],
    );
    let to_set_up = erabs(Slot::Sessions, ignore(4, "E-RABs-ToBeSetup-Item", item));
    let context = sequence([
        field("mME-UE-S1AP-ID", unsigned(32).keep(Slot::CoreUeId)),
        field("uESecurityCapabilities", security_capabilities(2)),
        field("aS-SecurityInformation", as_security()),
        field("uEaggregateMaximumBitRate", aggregate_bit_rate()),
        optional("subscriberProfileIDforRFP", integer(1, 256)),
        field("e-RABs-ToBeSetup-List", to_set_up),
        stop_reading(),
        rrc_context(),
        absent("handoverRestrictionList"),
        absent("locationReportingInformation"),
    ]);
    let group = sequence([plmn(), field("mME-Group-ID", octets(2))]);
    let gummei = sequence([field("gU-Group-ID", group), field("mME-Code", octets(1))]);
    ies(
        [
            old(),
            cause_ie(false),
            reject(11, "TargetCell-ID", ecgi()),
            reject(23, "GUMMEI-ID", gummei),
            reject(14, "UE-ContextInformation", context),
            ignore(15, "UE-HistoryInformation", history()),
            old_ext(),
        ],
        &[71, 361, 395],
    )
}

fn acknowledge() -> Type {
    let fields = [
        erab(),
        optional("uL-GTP-TunnelEndpoint", tunnel(Tunnel::UlForwarding)),
        optional("dL-GTP-TunnelEndpoint", tunnel(Tunnel::DlForwarding)),
    ];
    let item = ignore(0, "E-RABs-Admitted-Item", extended(fields, [], &[366]));
    ies(
        [
            old().ignorable(),
            new().ignorable(),
            ignore(1, "E-RABs-Admitted-List", erabs(Slot::Sessions, item)),
            ignore(3, "E-RABs-NotAdmitted-List", not_admitted(2, cause(false))).optional(),
            ignore(12, "TargeteNBtoSource-eNBTransparentContainer", rrc_command()),
            old_ext().ignorable(),
            new_ext(),
        ],
        &[],
    )
}

fn cancel() -> Type {
    let new = new().ignorable().optional();
    ies([old(), new, cause_ie(true), old_ext(), new_ext().ignorable()], &[365])
}

fn status() -> Type {
    let item = extended(
        [
            erab(),
            optional("receiveStatusofULPDCPSDUs", receive_status(12)),
            field("uL-COUNTvalue", count(Ul, 12)),
            field("dL-COUNTvalue", count(Dl, 12)),
        ],
        [
            ignore(91, "ReceiveStatusOfULPDCPSDUsExtended", receive_status(15)),
            ignore(92, "ULCOUNTValueExtended", count(Ul, 15)),
            ignore(93, "DLCOUNTValueExtended", count(Dl, 15)),
            ignore(150, "ReceiveStatusOfULPDCPSDUsPDCP-SNlength18", receive_status(18)),
            ignore(151, "ULCOUNTValuePDCP-SNlength18", count(Ul, 18)),
            ignore(152, "DLCOUNTValuePDCP-SNlength18", count(Dl, 18)),
        ],
        &[],
    );
    let bearers = erabs(Slot::Bearers, ignore(19, "Item", item));
    let bearers = ignore(18, "E-RABs-SubjectToStatusTransfer-List", bearers);
    ies([old(), new(), bearers, old_ext(), new_ext()], &[207])
}

fn early_status() -> Type {
    let stage = |name, slot| {
        let item = sequence([
            erab(),
            field("dL-COUNTValue", count(Dl, 12)),
            optional("dL-COUNTValueExtended", count(Dl, 15)),
            optional("dL-COUNTValueforPDCPSNLength18", count(Dl, 18)),
        ]);
        field(name, sequence([field("e-RABs", list(256, item).keep(slot))]))
    };
    let stages =
        [stage("first-dl-count", Slot::FirstCounts), stage("dl-discarding", Slot::DiscardCounts)];
    let stage = reject(367, "ProcedureStage", open_choice(stages));
    ies([old(), new(), old_ext(), new_ext(), stage], &[207])
}
