//! The first reading of the files: their signalling, and what else they hold.

use std::collections::BTreeMap;
use std::io::{Read, Seek};

use baton_ebpf::wire::gtpu;
use etherparse::{IpNumber, LaxIpPayloadSlice, LaxIpSlice};

use super::calls::Log;
use super::inventory::File;
use super::landmarks::Landmarks;
use super::{Failure, Input, Options, traffic};

pub(super) fn read<R: Read + Seek>(
    inputs: &mut [Input<R>],
    options: &Options,
) -> Result<(Vec<File>, Log), Failure> {
    let (mut files, mut log) = (Vec::<File>::new(), Log::default());
    for (index, input) in inputs.iter_mut().enumerate() {
        let name = input.name.clone();
        let frames_before = files.last().map_or(0, |last| last.frames_before + last.frames);
        let (mut capture, mut ports, mut has_signalling) =
            (input.open(index)?, BTreeMap::new(), false);
        let (mut backhauled, mut landmarks) = (0, Landmarks::default());
        while let Some(event) = capture.next_event(&mut |datagram| {
            let header = traffic::header(datagram.bytes).filter(|_| !datagram.is_undelivered);
            let Some(header) = header.filter(|h| usize::from(h.end) >= datagram.bytes.len()) else {
                return;
            };
            if let Some(port) = datagram.port {
                *ports.entry(port).or_default() += 1;
            }
            landmarks.add(index, &datagram, &header);
            backhauled +=
                u64::from(datagram.bytes.get(header.payload.into()..).is_some_and(is_backhaul));
        }) {
            has_signalling = true;
            log.add(event, index, frames_before);
        }
        let known = ports
            .extract_if(.., |port, _| *port == gtpu::PORT || options.gtpu_ports.contains(port));
        let (mut contents, gtpu) =
            (capture.contents().clone(), known.map(|(_, frames)| frames).sum::<u64>());
        if gtpu > 0 {
            *contents.read.entry("GTP-U").or_default() += gtpu;
            contents.read.entry("UDP").and_modify(|frames| *frames -= gtpu.min(*frames));
            contents.read.retain(|_, frames| *frames > 0);
        }
        files.push(File {
            name,
            frames: capture.frames(),
            frames_before,
            span: capture.span(),
            disorder: capture.disorder(),
            contents,
            warnings: capture.warnings(),
            other_ports: ports,
            has_signalling,
            backhauled,
            landmarks: landmarks.all,
        });
    }
    Ok((files, log))
}

/// Whether a user packet is what a base station exchanges with the core.
fn is_backhaul(packet: &[u8]) -> bool {
    let Ok((ip, _)) = LaxIpSlice::from_slice(packet) else { return false };
    let LaxIpPayloadSlice { ip_number, payload, fragmented, .. } = *ip.payload();
    let is_to_gtpu = !fragmented && payload.get(2..4) == Some(&gtpu::PORT.to_be_bytes());
    ip_number == IpNumber::SCTP || ip_number == IpNumber::UDP && is_to_gtpu
}
