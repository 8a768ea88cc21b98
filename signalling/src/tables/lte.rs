//! Types that X2AP and S1AP share.

use super::common::*;
use crate::schema::*;

pub(super) fn erab() -> Field {
    field("e-RAB-ID", erab_id().keep(Slot::Id))
}

/// A list of E-RABs, each of which is wrapped as the IE `item`.
pub(super) fn erabs(slot: Slot, item: Ie) -> Type {
    list(256, single([item], &[])).keep(slot)
}

/// E-RABs that were not admitted, each wrapped as the IE `id`.
pub(super) fn not_admitted(id: u16, cause: Type) -> Type {
    erabs(Slot::NotAdmitted, ignore(id, "E-RAB-Item", sequence([erab(), field("cause", cause)])))
}

pub(super) fn receive_status(sn_bits: u8) -> Type {
    let bitmap = match sn_bits {
        12 => bits(4096),
        15 => bit_string(1, 16384),
        _ => bit_string(1, 131072),
    };
    bitmap.keep(Slot::Received(sn_bits))
}

pub(super) fn dl_forwarding() -> Field {
    optional("dL-Forwarding", flag().keep(Slot::DlForwardingWanted))
}

fn bit_rate(name: &'static str) -> Field {
    field(name, integer(0, 10_000_000_000))
}

pub(super) fn aggregate_bit_rate() -> Type {
    sequence([bit_rate("downlink"), bit_rate("uplink")])
}

pub(super) fn qos() -> Field {
    let priority = sequence([
        field("priorityLevel", integer(0, 15)),
        field("pre-emptionCapability", integer(0, 1)),
        field("pre-emptionVulnerability", integer(0, 1)),
    ]);
    let rates = ["maximumDL", "maximumUL", "guaranteedDL", "guaranteedUL"].map(bit_rate);
    let parameters = sequence([
        field("qCI", integer(0, 255)),
        field("allocationAndRetentionPriority", priority),
        optional("gbrQosInformation", sequence(rates)),
    ]);
    field("e-RAB-Level-QoS-Parameters", parameters)
}

pub(super) fn ecgi() -> Type {
    cgi(28)
}

pub(super) fn history() -> Type {
    let cell =
        sequence([field("globalCellID", ecgi()), cell_type(), field("timeStayed", unsigned(12))]);
    let cells = [field("e-UTRAN-Cell", cell), unused("uTRAN-Cell"), unused("gERAN-Cell")];
    list(16, choice(cells).extensible())
}

/// An RRC HandoverCommand around an RRCConnectionReconfiguration that changes nothing.
pub(super) fn rrc_command() -> Type {
    Type::Octets(&[0x00, 0x19, 0x00, 0x00, 0x00])
}
