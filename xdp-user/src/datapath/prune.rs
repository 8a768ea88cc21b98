//! Removing the extension headers that a relay must not pass on (TS 29.281 5.2.1).

use baton_ebpf::wire::gtpu::{self, Header, extension, flags};

/// A frame, up to the end of its message, without those headers.
pub(super) fn pruned(frame: &[u8], header: &Header) -> Vec<u8> {
    let start = usize::from(header.start);
    let optional = start + gtpu::MANDATORY;
    // Each header is taken with the octet before it, which has its type.
    let (mut kept, mut at) = (frame[..optional + 3].to_vec(), optional + 3);
    while frame[at] != 0 {
        let next = at + 4 * usize::from(frame[at + 1]);
        if !extension::is_removed(frame[at]) {
            kept.extend(&frame[at..next]);
        }
        at = next;
    }
    kept.push(0);
    if kept.len() == optional + 4 {
        kept[start] &= !flags::EXTENSIONS;
        kept.truncate(if kept[start] & flags::OPTIONAL == 0 { optional } else { optional + 4 });
    }
    kept.extend(&frame[header.payload.into()..header.end.into()]);
    let length = (kept.len() - optional) as u16;
    kept[start + 2..start + 4].copy_from_slice(&length.to_be_bytes());
    // The UDP checksum no longer holds, and zero says that there is none.
    kept[start - 2..start].fill(0);
    kept
}
