//! The S1AP messages that set up and modify a UE's E-RABs, and the Error Indication.

use super::*;
use crate::context::Kind::{ErrorIndication, FromCore, FromStation};
use crate::tables::definition::{ContextDefinition, about_context};

pub(in crate::tables) fn context() -> Vec<ContextDefinition> {
    let row = |procedure, name, kind, [list_id, item_id]: [u16; 2], item| {
        let list =
            reject(list_id, "E-RABList", erabs(Slot::Sessions, reject(item_id, "Item", item)));
        about_context(procedure, name, kind, ies([mme(), enb(), list.optional()], &[]))
    };
    let downlink = || sequence(erab_at(Tunnel::Downlink));
    let error = [mme(), enb(), cause_ie(true)].map(|ie| ie.ignorable().optional());
    vec![
        row((9, 0), "InitialContextSetupRequest", FromCore, [24, 52], to_set_up(optional)),
        row((9, 1), "InitialContextSetupResponse", FromStation, [51, 50], downlink()),
        row((5, 0), "E-RABSetupRequest", FromCore, [16, 17], to_set_up(field)),
        row((5, 1), "E-RABSetupResponse", FromStation, [28, 39], downlink()),
        row((6, 0), "E-RABModifyRequest", FromCore, [30, 36], to_modify()),
        row((50, 0), "E-RABModificationIndication", FromStation, [199, 200], downlink()),
        about_context((15, 0), "ErrorIndication", ErrorIndication, ies(error, &[])),
    ]
}

/// The filler is an ESM Status with the cause "protocol error, unspecified" (TS 24.301 8.3.15).
fn nas() -> Type {
    Type::Octets(&[0x52, 0x00, 0xe8, 0x6f])
}

/// `presence` makes the NAS PDU a mandatory member or an optional one.
fn to_set_up(presence: fn(&'static str, Type) -> Field) -> Type {
    let mut fields = erab_at(Tunnel::Uplink);
    fields.insert(1, qos());
    fields.push(presence("nAS-PDU", nas()));
    sequence(fields)
}

fn to_modify() -> Type {
    let uplink = Type::Sequence(vec![
        field("transportLayerAddress", address(Tunnel::Uplink)),
        field("uL-GTP-TEID", teid(Tunnel::Uplink)),
    ]);
    let uplink = reject(185, "TransportInformation", uplink);
    extended([erab(), qos(), field("nAS-PDU", nas())], [uplink], &[])
}
