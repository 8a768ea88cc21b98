//! Outer IP fragments: putting a datagram together (TS 29.281 4.2.5), and cutting one that
//! outgrows the MTU (4.2.2).

use baton_capture::fragments::{self, Position};
use baton_ebpf::checksum::Sum;
use baton_ebpf::maps::counters::Drop;
use baton_ebpf::maps::path::Route;
use baton_ebpf::maps::pool::MAX_LENGTH;
use baton_ebpf::pipeline;
use baton_ebpf::wire::gtpu::Header;
use baton_ebpf::wire::ip::{self, Datagram, IPV6_FRAGMENT};

/// A datagram that has been put together, in the frame of its first fragment.
pub(crate) struct Joined {
    pub(crate) bytes: Vec<u8>,
    pub(crate) datagram: Datagram,
    pub(crate) header: Header,
}

/// Where a fragment belongs in its datagram.
pub(super) fn position(part: &Datagram) -> Position {
    Position { offset: part.fragment_offset(), is_last: part.is_last_fragment() }
}

/// Joins the frames of a datagram's fragments, which are in the order of their offsets. Gives
/// `None` while they leave a gap or overlap.
pub(crate) fn join(frames: &[&[u8]]) -> Option<Result<Joined, Drop>> {
    let (mut first, mut parts) = (None, Vec::new());
    for frame in frames {
        let mut part = Datagram::default();
        part.parse(*frame)?;
        parts.push((position(&part), frame.get(part.transport.into()..part.end as usize)?));
        first.get_or_insert(part);
    }
    let (first, payload) = (first?, fragments::join(&parts)?);
    let bytes = [&frames[0][..first.transport.into()], &payload].concat();
    let datagram = Datagram { fragment: 0, end: bytes.len() as u32, ..first };
    Some(check(&bytes, &datagram).map(|header| Joined { bytes, datagram, header }))
}

/// The GTP-U header of a joined datagram, if that is fit to go on.
fn check(bytes: &[u8], datagram: &Datagram) -> Result<Header, Drop> {
    if bytes.len() > MAX_LENGTH {
        return Err(Drop::TooLong);
    }
    let mut header = Header::default();
    pipeline::parse(bytes, datagram, &mut header)?;
    // Identifications repeat, and only the checksum shows a part of another datagram (RFC 4963).
    let is_intact = || {
        let udp = datagram.udp(bytes)?;
        let content = bytes[datagram.transport.into()..].get(..udp.length.into())?;
        let sum = datagram.pseudo_header(bytes, udp.length)? + Sum::of(content);
        Some(udp.checksum == 0 || sum.complement() == 0)
    };
    if is_intact() == Some(true) { Ok(header) } else { Err(Drop::FragmentsLost) }
}

/// Cuts a frame, as Baton writes them, into fragments that fit its route.
pub(crate) fn split(frame: &[u8], route: &Route, id: u32) -> Vec<Vec<u8>> {
    let at = usize::from(route.link_length);
    let (headers, data) = frame.split_at(at + ip::header_length(route.ipv6));
    let overhead = if route.ipv6 { 48 } else { 20 };
    let room = (usize::from(route.mtu).saturating_sub(overhead) & !7).max(8);
    let fragment = |(index, part): (usize, &[u8])| {
        let (offset, more) = ((index * room) as u16, u16::from((index + 1) * room < data.len()));
        let mut frame = headers.to_vec();
        let header = &mut frame[at..];
        if route.ipv6 {
            header[4..6].copy_from_slice(&(8 + part.len() as u16).to_be_bytes());
            header[6] = IPV6_FRAGMENT;
            frame.extend([[ip::UDP, 0], (offset | more).to_be_bytes()].as_flattened());
            frame.extend(id.to_be_bytes());
        } else {
            let words = [20 + part.len() as u16, id as u16, more << 13 | offset >> 3];
            header[2..8].copy_from_slice(words.map(u16::to_be_bytes).as_flattened());
            header[10..12].fill(0);
            let checksum = Sum::of(header).complement();
            header[10..12].copy_from_slice(&checksum.to_be_bytes());
        }
        frame.extend(part);
        frame
    };
    data.chunks(room).enumerate().map(fragment).collect()
}
