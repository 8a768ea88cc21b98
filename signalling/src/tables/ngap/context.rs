//! The NGAP messages that set up and modify a UE's sessions, and the Error Indication.

use super::*;
use crate::context::Kind::{ErrorIndication, FromCore, FromStation};
use crate::tables::definition::{ContextDefinition, about_context};

pub(in crate::tables) fn context() -> Vec<ContextDefinition> {
    let row = |procedure, name, kind, id, item| {
        let list = reject(id, "PDUSessionResourceList", sessions(Slot::Sessions, item));
        about_context(procedure, name, kind, ies([amf(), ran(), list.optional()], &[]))
    };
    let error = [amf(), ran(), cause_ie(true)].map(|ie| ie.ignorable().optional());
    vec![
        row((14, 0), "InitialContextSetupRequest", FromCore, 71, to_set_up()),
        row((14, 1), "InitialContextSetupResponse", FromStation, 72, set_up()),
        row((29, 0), "PDUSessionResourceSetupRequest", FromCore, 74, to_set_up()),
        row((29, 1), "PDUSessionResourceSetupResponse", FromStation, 75, set_up()),
        row((26, 0), "PDUSessionResourceModifyRequest", FromCore, 64, to_modify()),
        row((26, 1), "PDUSessionResourceModifyResponse", FromStation, 65, modified()),
        row((27, 0), "PDUSessionResourceModifyIndication", FromStation, 63, moved()),
        row((27, 1), "PDUSessionResourceModifyConfirm", FromCore, 62, confirmed()),
        about_context((9, 0), "ErrorIndication", ErrorIndication, ies(error, &[])),
    ]
}

fn nas() -> Field {
    optional("nAS-PDU", Type::Octets(&[]))
}

fn to_set_up() -> Type {
    sequence([session(), nas(), slice(), setup_transfer()])
}

/// A session whose transfer starts with its downlink tunnel, and has these optional members.
fn with_downlink(optionals: &[&'static str]) -> Type {
    let flows = sequence([qfi(), optional("qosFlowMappingIndication", enumerated(2))]);
    let first = sequence([
        field("uPTransportLayerInformation", tunnel(Tunnel::Downlink)),
        field("associatedQosFlowList", super::flows(Slot::Flows, flows)),
    ]);
    let mut fields = vec![field("dLQosFlowPerTNLInformation", first), stop_reading()];
    fields.extend(optionals.iter().copied().map(absent));
    with_transfer(sequence(fields))
}

fn set_up() -> Type {
    with_downlink(&["additionalTunnels", "securityResult", "qosFlowFailedToSetupList"])
}

fn moved() -> Type {
    with_downlink(&["additionalTunnels"])
}

fn to_modify() -> Type {
    let pair = sequence([
        field("uL-NGU-UP-TNLInformation", tunnel(Tunnel::Uplink)),
        field("dL-NGU-UP-TNLInformation", tunnel(Tunnel::Downlink)),
    ]);
    let pairs = reject(140, "UL-NGU-UP-TNLModifyList", list(4, pair).keep(Slot::Tunnels));
    sequence([session(), nas(), field("transfer", containing(ies([pairs.optional()], &[])))])
}

fn modified() -> Type {
    with_transfer(sequence([
        optional("dL-NGU-UP-TNLInformation", tunnel(Tunnel::Downlink)),
        stop_reading(),
        absent("uL-NGU-UP-TNLInformation"),
        absent("qosFlowAddOrModifyResponseList"),
        absent("additionalTunnels"),
        absent("qosFlowFailedToAddOrModifyList"),
    ]))
}

fn confirmed() -> Type {
    with_transfer(sequence([
        field("qosFlowModifyConfirmList", qfis(Slot::Flows)),
        field("uLNGU-UP-TNLInformation", tunnel(Tunnel::Uplink)),
        stop_reading(),
        absent("additionalTunnels"),
        absent("qosFlowFailedToModifyList"),
    ]))
}
