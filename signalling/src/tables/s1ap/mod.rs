//! S1AP, TS 36.413 9.3.

mod context;

pub(super) use self::context::context;
use super::definition::{Definition, message};
use super::{common::*, lte::*};
use crate::Kind::*;
use crate::schema::Criticality::{Ignore, Reject};
use crate::schema::Direction::{Dl, Ul};
use crate::schema::*;

pub(super) fn definitions() -> Vec<Definition> {
    let answer = || ies([mme().ignorable(), enb().ignorable()], &[]);
    let refusal = || ies([mme().ignorable(), enb().ignorable(), cause_ie(true)], &[]);
    let failure = ies([mme().ignorable(), cause_ie(true)], &[]);
    let notify = ies([mme(), enb(), cell(), area()], &[]);
    vec![
        message(0, Reject, "HandoverRequired", Required, required()),
        message(0, Reject, "HandoverCommand", Command, command()),
        message(0, Reject, "HandoverPreparationFailure", PreparationFailure, refusal()),
        message(1, Reject, "HandoverRequest", Request, request()),
        message(1, Reject, "HandoverRequestAcknowledge", Acknowledge, acknowledge()),
        message(1, Reject, "HandoverFailure", Failure, failure),
        message(2, Ignore, "HandoverNotify", Notify, notify),
        message(3, Reject, "PathSwitchRequest", PathSwitch, path_switch()),
        message(3, Reject, "PathSwitchRequestAcknowledge", PathSwitchAcknowledge, switched()),
        message(3, Reject, "PathSwitchRequestFailure", PathSwitchFailure, refusal()),
        message(4, Reject, "HandoverCancel", Cancel, ies([mme(), enb(), cause_ie(true)], &[])),
        message(4, Reject, "HandoverCancelAcknowledge", CancelAcknowledge, answer()),
        message(23, Reject, "UEContextReleaseCommand", UeContextRelease, release_command()),
        message(23, Reject, "UEContextReleaseComplete", UeContextReleaseComplete, answer()),
        message(24, Ignore, "ENBStatusTransfer", StatusTransfer, status()),
        message(25, Ignore, "MMEStatusTransfer", StatusTransfer, status()),
        message(64, Ignore, "HandoverSuccess", Success, ies([mme(), enb()], &[])),
        message(65, Reject, "ENBEarlyStatusTransfer", EarlyStatus, early_status()),
        message(66, Ignore, "MMEEarlyStatusTransfer", EarlyStatus, early_status()),
    ]
}

fn mme_id() -> Type {
    unsigned(32).keep(Slot::Ue("mme"))
}

fn enb_id() -> Type {
    unsigned(24).keep(Slot::Ue("enb"))
}

fn mme() -> Ie {
    reject(0, "MME-UE-S1AP-ID", mme_id())
}

fn enb() -> Ie {
    reject(8, "eNB-UE-S1AP-ID", enb_id())
}

fn cause(kept: bool) -> Type {
    let groups = [("radioNetwork", 36), ("transport", 2), ("nas", 4), ("protocol", 7), ("misc", 6)];
    choice(cause_groups(&groups, kept)).extensible()
}

fn cause_ie(kept: bool) -> Ie {
    ignore(2, "Cause", cause(kept))
}

fn handover_type() -> Ie {
    reject(1, "HandoverType", enumerated(5))
}

fn cell() -> Ie {
    ignore(100, "EUTRAN-CGI", ecgi())
}

fn area() -> Ie {
    ignore(67, "TAI", tai(2))
}

fn security() -> Ie {
    reject(40, "SecurityContext", security_context())
}

fn capabilities() -> Ie {
    reject(107, "UESecurityCapabilities", security_capabilities(2))
}

/// The start of an item that gives one end of an E-RAB's S1-U tunnel.
fn erab_at(tunnel: Tunnel) -> Vec<Field> {
    vec![erab(), field("transportLayerAddress", address(tunnel)), field("gTP-TEID", teid(tunnel))]
}

fn with_forwarding(mut fields: Vec<Field>) -> Type {
    fields.extend([
        optional("dL-transportLayerAddress", address(Tunnel::DlForwarding)),
        optional("dL-gTP-TEID", teid(Tunnel::DlForwarding)),
        optional("uL-TransportLayerAddress", address(Tunnel::UlForwarding)),
        optional("uL-GTP-TEID", teid(Tunnel::UlForwarding)),
    ]);
    sequence(fields)
}

fn source_to_target() -> Ie {
    let item = extended([erab(), dl_forwarding()], [daps_request(317)], &[]);
    let container = sequence([
        rrc_context(),
        optional("e-RABInformationList", erabs(Slot::SourceSessions, ignore(78, "Item", item))),
        stop_reading(),
        field("targetCell-ID", ecgi()),
        absent("subscriberProfileIDforRFP"),
        field("uE-HistoryInformation", history()),
    ]);
    reject(104, "Source-ToTarget-TransparentContainer", transparent(container))
}

fn target_to_source() -> Ie {
    let container = sequence([field("rRC-Container", rrc_command())]);
    reject(123, "Target-ToSource-TransparentContainer", containing(container))
}

fn required() -> Type {
    let enb_id = choice([field("macroENB-ID", bits(20)), unused("homeENB-ID")]).extensible();
    let node = sequence([
        field("global-ENB-ID", sequence([plmn(), field("eNB-ID", enb_id)])),
        field("selected-TAI", tai(2)),
    ]);
    let target = choice([field("targeteNB-ID", node), unused("targetRNC-ID"), unused("cGI")]);
    let direct = flag().keep(Slot::DirectForwarding);
    ies(
        [
            mme(),
            enb(),
            handover_type(),
            cause_ie(false),
            reject(4, "TargetID", target.extensible()),
            ignore(79, "Direct-Forwarding-Path-Availability", direct).optional(),
            source_to_target(),
        ],
        &[125, 127, 132, 138, 145],
    )
}

fn request() -> Type {
    let mut fields = erab_at(Tunnel::Uplink);
    fields.push(qos());
    let not_possible = flag().keep(Slot::ForwardingNotPossible);
    let item =
        extended(fields, [ignore(143, "Data-Forwarding-Not-Possible", not_possible)], &[233, 332]);
    ies(
        [
            mme(),
            handover_type(),
            cause_ie(false),
            reject(66, "uEaggregateMaximumBitrate", aggregate_bit_rate()),
            reject(53, "E-RABToBeSetupListHOReq", erabs(Slot::Sessions, reject(27, "Item", item))),
            source_to_target(),
            capabilities(),
            security(),
        ],
        &[127, 136, 301, 314],
    )
}

fn acknowledge() -> Type {
    let item = ignore(20, "Item", with_forwarding(erab_at(Tunnel::Downlink)));
    ies(
        [
            mme().ignorable(),
            enb().ignorable(),
            ignore(18, "E-RABAdmittedList", erabs(Slot::Sessions, item)),
            ignore(19, "E-RABFailedToSetupList", not_admitted(21, cause(false))).optional(),
            target_to_source(),
        ],
        &[],
    )
}

fn command() -> Type {
    let forwarding = erabs(Slot::Sessions, ignore(14, "Item", with_forwarding(vec![erab()])));
    ies(
        [
            mme(),
            enb(),
            handover_type(),
            ignore(12, "E-RABSubjecttoDataForwardingList", forwarding).optional(),
            ignore(13, "E-RABtoReleaseListHOCmd", not_admitted(35, cause(false))).optional(),
            target_to_source(),
        ],
        &[135, 139],
    )
}

fn path_switch() -> Type {
    let item = reject(23, "Item", sequence(erab_at(Tunnel::Downlink)));
    ies(
        [
            enb(),
            reject(22, "E-RABToBeSwitchedDLList", erabs(Slot::Sessions, item)),
            reject(88, "SourceMME-UE-S1AP-ID", unsigned(32).keep(Slot::CoreUeId)),
            cell(),
            area(),
            capabilities().ignorable(),
        ],
        &[],
    )
}

fn switched() -> Type {
    let item = ignore(94, "Item", sequence(erab_at(Tunnel::Uplink)));
    ies(
        [
            mme().ignorable(),
            enb().ignorable(),
            ignore(95, "E-RABToBeSwitchedULList", erabs(Slot::Sessions, item)).optional(),
            ignore(33, "E-RABToBeReleasedList", not_admitted(35, cause(false))).optional(),
            security(),
        ],
        &[314],
    )
}

fn release_command() -> Type {
    let pair = sequence([field("mME-UE-S1AP-ID", mme_id()), field("eNB-UE-S1AP-ID", enb_id())]);
    let ids = choice([field("uE-S1AP-ID-pair", pair), field("mME-UE-S1AP-ID", mme_id())]);
    ies([reject(99, "UE-S1AP-IDs", ids.extensible()), cause_ie(true)], &[])
}

fn status() -> Type {
    let item = extended(
        [
            erab(),
            field("uL-COUNTvalue", count(Ul, 12)),
            field("dL-COUNTvalue", count(Dl, 12)),
            optional("receiveStatusofULPDCPSDUs", receive_status(12)),
        ],
        [
            ignore(179, "ULCOUNTValueExtended", count(Ul, 15)),
            ignore(180, "DLCOUNTValueExtended", count(Dl, 15)),
            ignore(181, "ReceiveStatusOfULPDCPSDUsExtended", receive_status(15)),
            ignore(217, "ULCOUNTValuePDCP-SNlength18", count(Ul, 18)),
            ignore(218, "DLCOUNTValuePDCP-SNlength18", count(Dl, 18)),
            ignore(219, "ReceiveStatusOfULPDCPSDUsPDCP-SNlength18", receive_status(18)),
        ],
        &[],
    );
    let container = sequence([field("bearers", erabs(Slot::Bearers, ignore(89, "Item", item)))]);
    ies([mme(), enb(), reject(90, "eNB-StatusTransfer-TransparentContainer", container)], &[])
}

fn early_status() -> Type {
    let counts = |slot, id| {
        let lengths = [("sNlength12", 12), ("sNlength15", 15), ("sNlength18", 18)];
        let forms = choice(lengths.map(|(name, sn_bits)| field(name, count(Dl, sn_bits))));
        erabs(slot, ignore(id, "Item", sequence([erab(), field("dLCOUNT", forms.extensible())])))
    };
    let container = extended(
        [field("bearers-SubjectToEarlyStatusTransferList", counts(Slot::FirstCounts, 322))],
        [ignore(352, "Bearers-SubjectToDLDiscardingList", counts(Slot::DiscardCounts, 351))],
        &[],
    );
    ies([mme(), enb(), reject(321, "eNB-EarlyStatusTransfer-TransparentContainer", container)], &[])
}
