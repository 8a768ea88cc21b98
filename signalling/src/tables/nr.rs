//! Types that XnAP and NGAP share.

use super::common::*;
use crate::schema::*;

pub(super) fn session() -> Field {
    field("pDUSessionID", integer(0, 255).keep(Slot::Id))
}

pub(super) fn drb() -> Field {
    field("dRB-ID", integer(1, 32).extensible().keep(Slot::Id))
}

pub(super) fn qfi() -> Field {
    field("qosFlowIdentifier", integer(0, 63).extensible().keep(Slot::Qfi))
}

pub(super) fn sessions(slot: Slot, item: Type) -> Type {
    list(256, item).keep(slot)
}

pub(super) fn drbs(slot: Slot, item: Type) -> Type {
    list(32, item).keep(slot)
}

pub(super) fn flows(slot: Slot, item: Type) -> Type {
    list(64, item).keep(slot)
}

/// A list of nothing but QFIs.
pub(super) fn qfis(slot: Slot) -> Type {
    flows(slot, sequence([qfi()]))
}

/// The flows that are mapped to a DRB.
pub(super) fn mapped_flows() -> Type {
    let direction = enumerated(2).keep(Slot::MappedDirection);
    flows(Slot::Flows, sequence([qfi(), optional("qosFlowMappingIndication", direction)]))
}

/// The forwarding tunnels of DRBs, as the protocol's `tunnel` describes each.
pub(super) fn drb_tunnels(tunnel: fn(Tunnel) -> Type) -> Field {
    let item = sequence([
        drb(),
        optional("dLForwardingUP-TNLInformation", tunnel(Tunnel::DlForwarding)),
        optional("uLForwardingUP-TNLInformation", tunnel(Tunnel::UlForwarding)),
    ]);
    optional("dataForwardingResponseDRBList", drbs(Slot::Bearers, item))
}

/// A CHOICE between the two SN lengths.
pub(super) fn by_sn_length(form: impl Fn(u8) -> Type) -> Type {
    open_choice([field("sn12", form(12)), field("sn18", form(18))])
}

/// A bitmap as long as the receive window, at most.
pub(super) fn window_bitmap(sn_bits: u8) -> Type {
    bit_string(1, 1 << (sn_bits - 1))
}

/// One stage of an Early Status Transfer, with `dl_count` as the type of each DRB's COUNT.
pub(super) fn early_counts(slot: Slot, dl_count: Type) -> Type {
    sequence([field("dRBs", drbs(slot, sequence([drb(), field("dlCount", dl_count)])))])
}

pub(super) fn dl_count() -> Type {
    by_sn_length(|sn_bits| count(Direction::Dl, sn_bits))
}

/// The filler is the slice type eMBB.
pub(super) fn slice() -> Field {
    field(
        "s-NSSAI",
        sequence([field("sST", octets(1).filled_with(&[1])), optional("sD", octets(3))]),
    )
}

fn number(min: u64, max: u64) -> Type {
    integer(min, max).extensible()
}

fn bit_rate(name: &'static str) -> Field {
    field(name, number(0, 4_000_000_000_000))
}

pub(super) fn aggregate_bit_rate() -> Type {
    sequence([bit_rate("downlink"), bit_rate("uplink")])
}

/// The flows to set up. The two protocols differ only in the type of the ARP `priority`.
pub(super) fn flows_to_set_up(priority: Type) -> Type {
    let window = || optional("averagingWindow", number(0, 4095));
    let burst = || optional("maximumDataBurstVolume", number(0, 4095));
    let standard = sequence([
        field("fiveQI", number(0, 255)),
        optional("priorityLevelQos", number(1, 127)),
        window(),
        burst(),
    ]);
    let error_rate = sequence([field("scalar", number(0, 9)), field("exponent", number(0, 9))]);
    let dynamic = sequence([
        field("priorityLevelQos", number(1, 127)),
        field("packetDelayBudget", number(0, 1023)),
        field("packetErrorRate", error_rate),
        optional("fiveQI", number(0, 255)),
        optional("delayCritical", enumerated(2)),
        window(),
        burst(),
    ]);
    let retention = sequence([
        field("priorityLevel", priority),
        field("pre-emptionCapability", enumerated(2)),
        field("pre-emptionVulnerability", enumerated(2)),
    ]);
    let guarantee = sequence([
        bit_rate("maximumDL"),
        bit_rate("maximumUL"),
        bit_rate("guaranteedDL"),
        bit_rate("guaranteedUL"),
        optional("notificationControl", flag()),
        optional("maximumPacketLossRateDL", number(0, 1000)),
        optional("maximumPacketLossRateUL", number(0, 1000)),
    ]);
    let characteristics = [field("nonDynamic5QI", standard), field("dynamic5QI", dynamic)];
    let qos = sequence([
        field("qosCharacteristics", open_choice(characteristics)),
        field("allocationAndRetentionPriority", retention),
        optional("gBR-QosInformation", guarantee),
        optional("reflectiveQos", flag()),
        optional("additionalQosFlowInformation", flag()),
    ]);
    let qos = field("qosFlowLevelQosParameters", qos);
    flows(Slot::Flows, sequence([qfi(), qos, optional("e-RAB-ID", erab_id())]))
}

/// The protection that a session asks for, with the protocol's type for the integrity `rate`.
pub(super) fn security_indication(rate: Type) -> Type {
    sequence([
        field("integrityProtectionIndication", enumerated(3)),
        field("confidentialityProtectionIndication", enumerated(3)),
        optional("maximumIntegrityProtectedDataRate", rate),
    ])
}

pub(super) fn guami() -> Type {
    let [region, set, pointer] = [("aMFRegionID", 8), ("aMFSetID", 10), ("aMFPointer", 6)]
        .map(|(name, len)| field(name, bits(len)));
    sequence([plmn(), region, set, pointer])
}

pub(super) fn nr_cgi() -> Type {
    cgi(36)
}

pub(super) fn ran_cgi() -> Type {
    open_choice([field("nR-CGI", nr_cgi()), unused("eUTRA-CGI")])
}

/// A cell of the UE's history. XnAP wraps NGAP's type for an NG-RAN cell in an OCTET STRING.
pub(super) fn visited_cell(wrap: fn(Type) -> Type) -> Type {
    let cell = sequence([
        field("globalCellID", ran_cgi()),
        cell_type(),
        field("timeStayed", unsigned(12)),
        absent("timeStayedEnhancedGranularity"),
        absent("hOCauseValue"),
    ]);
    let [eutran, utran, geran] = ["eUTRANCell", "uTRANCell", "gERANCell"].map(unused);
    open_choice([field("nGRANCell", wrap(cell)), eutran, utran, geran])
}

/// An RRC HandoverCommand around an RRCReconfiguration that changes nothing.
pub(super) fn rrc_command() -> Type {
    Type::Octets(&[0x00, 0x10, 0x00])
}
