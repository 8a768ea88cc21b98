//! Types that LTE and NR have in common.

use crate::schema::*;

/// An unsigned INTEGER of `bits` bits.
pub(super) fn unsigned(bits: u8) -> Type {
    integer(0, (1 << bits) - 1)
}

pub(super) fn erab_id() -> Type {
    integer(0, 15).extensible()
}

pub(super) fn count(direction: Direction, sn_bits: u8) -> Type {
    sequence([
        field("pDCP-SN", unsigned(sn_bits).keep(Slot::Sn(direction, sn_bits))),
        field("hFN", unsigned(32 - sn_bits).keep(Slot::Hfn(direction, sn_bits))),
    ])
}

/// The filler is an address that is set aside for documentation.
pub(super) fn any_address() -> Type {
    bit_string(1, 160).extensible().filled_with(&[192, 0, 2, 1])
}

pub(super) fn address(tunnel: Tunnel) -> Type {
    any_address().keep(Slot::Address(tunnel))
}

pub(super) fn teid(tunnel: Tunnel) -> Type {
    octets(4).keep(Slot::Teid(tunnel))
}

/// An address and a TEID, with the extension IEs that may be `skipped`.
pub(super) fn endpoint(tunnel: Tunnel, skipped: &'static [u16]) -> Type {
    let fields = [field("transportLayerAddress", address(tunnel)), field("gTP-TEID", teid(tunnel))];
    extended(fields, [], skipped)
}

pub(super) fn daps_request(id: u16) -> Ie {
    ignore(id, "DAPSRequestInfo", sequence([field("dAPSIndicator", flag().keep(Slot::Daps))]))
}

/// The alternatives of a Cause, from each group's name and the size of its root. If not `kept`,
/// the cause is read past, and written as filler.
pub(super) fn cause_groups(groups: &[(&'static str, u64)], kept: bool) -> Vec<Field> {
    let group = |&(name, size)| {
        field(name, if kept { enumerated(size).keep(Slot::Cause(name)) } else { enumerated(size) })
    };
    groups.iter().map(group).collect()
}

/// The filler is the test network, MCC 001 and MNC 01.
pub(super) fn plmn() -> Field {
    field("pLMNIdentity", octets(3).filled_with(&[0x00, 0xf1, 0x10]))
}

/// A cell's global id, for a cell identity of `len` bits.
pub(super) fn cgi(len: u64) -> Type {
    sequence([plmn(), field("cellIdentity", bits(len))])
}

/// A tracking area, for a code of `len` octets.
pub(super) fn tai(len: u64) -> Type {
    sequence([plmn(), field("tAC", octets(len))])
}

pub(super) fn cell_type() -> Field {
    field("cellType", sequence([field("cellSize", enumerated(4))]))
}

/// UE Security Capabilities, with this many bitmaps of algorithms.
pub(super) fn security_capabilities(sets: usize) -> Type {
    sequence((0..sets).map(|_| field("algorithms", bits(16).extensible())).collect::<Vec<_>>())
}

/// The key that a source gives a target directly.
pub(super) fn as_security() -> Type {
    sequence([field("key", bits(256)), field("nextHopChainingCount", integer(0, 7))])
}

/// The key that a core gives a target.
pub(super) fn security_context() -> Type {
    sequence([field("nextHopChainingCount", integer(0, 7)), field("nextHop", bits(256))])
}

/// An RRC HandoverPreparationInformation with nothing in it, which is the same for LTE and NR.
pub(super) fn rrc_context() -> Field {
    field("rRC-Context", Type::Octets(&[0, 0]))
}
