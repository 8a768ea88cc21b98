//! What octets of no stated type look like.

/// What the first octets claim to be: the length of an IP packet, and whether its header proves
/// it by a checksum.
pub(super) fn claimed_ip(bytes: &[u8]) -> Option<(usize, bool)> {
    if let Ok(header) = etherparse::Ipv4HeaderSlice::from_slice(bytes) {
        return Some((header.total_len().into(), sums_up(header.slice())));
    }
    let header = etherparse::Ipv6HeaderSlice::from_slice(bytes).ok()?;
    Some((header.slice().len() + usize::from(header.payload_length()), false))
}

/// Whether octets of no stated type are an IP packet, by their length or their checksum.
pub(super) fn is_ip(bytes: &[u8]) -> bool {
    claimed_ip(bytes).is_some_and(|(length, is_proven)| is_proven || length == bytes.len())
}

/// Whether the Internet checksum among these octets is right (RFC 1071).
pub(super) fn sums_up(bytes: &[u8]) -> bool {
    etherparse::checksum::Sum16BitWords::new().add_slice(bytes).ones_complement() == 0
}

/// Whether these octets are one whole GTP-U message (TS 29.281 5.1, 6.1).
pub(super) fn is_gtpu(pdu: &[u8]) -> bool {
    matches!(*pdu, [0x30..0x38, 1 | 2 | 26 | 31 | 253..=255, high, low, ..]
        if 8 + usize::from(u16::from_be_bytes([high, low])) == pdu.len())
}
