//! The GTP-U of a capture by tunnel, with a digest in the place of each user packet.

use std::collections::{BTreeMap, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;
use std::time::Duration;

use baton_ebpf::count::{Sn, SnBits};
use baton_ebpf::wire::{gtpu, sdap};
use etherparse::{IpSlice, LenSource};

use super::report::counted;
use crate::At;
use crate::scan::UserPlane;

/// The most that stands before the user packet: a PDCP header on F1-U, and the SDAP octet.
const MAX_PREFIX: usize = 4;
/// Fewer packets than this, each seen twice, are no sign of a mirror port.
const LEAST_MIRRORED: usize = 4;

/// The receiving end of a tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct TunnelId {
    pub address: IpAddr,
    pub teid: u32,
}

impl std::fmt::Display for TunnelId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} TEID {:#x}", self.address, self.teid)
    }
}

/// The hash of a user packet, which is the same on every tunnel that carries it.
pub(super) type Digest = u64;

/// A G-PDU with a T-PDU, or an End Marker.
#[derive(Clone, Copy, Debug)]
pub(super) struct Packet {
    pub at: At,
    /// If the packet is truncated, this matches only its copies on the same tunnel.
    pub digest: Digest,
    pub sn: Option<Sn>,
    /// From the PDU Session Container, or else from the SDAP octet.
    pub qfi: Option<u8>,
    pub is_marker: bool,
    /// Whether the digest covers a complete user packet, and so finds it on other tunnels.
    pub is_traceable: bool,
    link: u32,
}

impl Packet {
    /// What is the same in all copies of the packet on one tunnel.
    fn content(&self) -> impl Eq + Hash + use<> {
        (self.digest, self.sn, self.qfi, self.is_marker)
    }
}

#[derive(Default)]
pub(super) struct Tunnel {
    /// In order of time.
    pub packets: Vec<Packet>,
    /// The destination of the first user packet.
    pub user: Option<IpAddr>,
    /// Whether it carries NR RAN Containers.
    pub is_f1u: bool,
    highest_sn: u32,
}

impl Tunnel {
    /// The shortest SN length that fits the traffic.
    pub(super) fn sn_bits(&self) -> SnBits {
        let fitting = [7, 12, 15].map(SnBits).into_iter().find(|b| self.highest_sn <= b.max());
        fitting.unwrap_or(SnBits(18))
    }

    /// The packets from `from` up to, and without, `to`.
    pub(super) fn between(&self, from: At, to: At) -> &[Packet] {
        let before = &self.packets[..self.packets.partition_point(|packet| packet.at < to)];
        &before[before.partition_point(|packet| packet.at < from)..]
    }

    /// Keeps one of the copies of a packet that was captured on several links, and gives the
    /// number of times that each packet remains. A second copy on one link is a real duplicate.
    fn drop_copies_from_other_links(&mut self) -> Vec<usize> {
        let (mut on_link, mut kept) = (HashMap::new(), HashMap::new());
        self.packets.retain(|packet| {
            let seen = on_link.entry((packet.content(), packet.link)).or_insert(0);
            let kept = kept.entry(packet.content()).or_insert(0);
            *seen += 1;
            let is_new = *seen > *kept;
            *kept = (*kept).max(*seen);
            is_new
        });
        kept.into_values().collect()
    }

    /// Keeps one in every `copies` of each packet.
    fn drop_mirrored(&mut self, copies: usize) {
        let mut seen = HashMap::new();
        self.packets.retain(|packet| {
            let seen = seen.entry(packet.content()).or_insert(0);
            *seen += 1;
            (*seen - 1) % copies == 0
        });
    }
}

/// A mirror port shows every frame several times, with nothing to tell the copies apart. Given how
/// often each packet appears, this is the number of copies that nine packets in ten reach.
fn mirrored_copies(mut appearances: Vec<usize>) -> Option<usize> {
    appearances.sort_unstable();
    (appearances.len() >= LEAST_MIRRORED).then(|| appearances[appearances.len() / 10])
}

#[derive(Default)]
pub(super) struct Traffic {
    numbers: BTreeMap<TunnelId, usize>,
    tunnels: Vec<(TunnelId, Tunnel)>,
    /// Each digest with the number of each tunnel that has it, sorted.
    index: Vec<(Digest, usize)>,
    /// The last time stamp of the capture.
    pub end: Duration,
    copies: usize,
    truncated: usize,
}

impl Traffic {
    pub(super) fn add(&mut self, datagram: &UserPlane<'_>) {
        let (Some(address), Some(gtpu::PORT)) = (datagram.destination, datagram.port) else {
            return;
        };
        let mut header = gtpu::Header::default();
        // No limit is set, for the header of a truncated packet is still of use.
        if header.parse(datagram.bytes, 0, usize::MAX).is_err() {
            return;
        }
        let id = TunnelId { address, teid: header.teid };
        // On the uplink of F1-U only the delivery status, which has no T-PDU, has the container.
        if header.nr_ran != 0 {
            self.tunnel(id).is_f1u = true;
        }
        let is_marker = header.message == gtpu::message::END_MARKER;
        if !is_marker && (header.message != gtpu::message::G_PDU || header.payload == header.end) {
            return;
        }
        let end = datagram.bytes.len().min(header.end.into());
        let payload = datagram.bytes.get(header.payload.into()..end).unwrap_or_default();
        let is_truncated = end < header.end.into();
        self.truncated += usize::from(is_truncated);

        let user = find_user_packet(payload);
        let prefix = user.map_or(0, |(prefix, _)| prefix);
        let mut hasher = DefaultHasher::new();
        payload[prefix..].hash(&mut hasher);
        let packet = Packet {
            at: datagram.at,
            digest: hasher.finish(),
            sn: header.sn(),
            qfi: header.qfi().or((prefix == 1).then(|| payload[0] & sdap::QFI)),
            is_marker,
            // Anything shorter than a user packet is a control PDU, which no node passes on.
            is_traceable: !is_marker && !is_truncated && payload.len() > MAX_PREFIX,
            link: datagram.link as u32,
        };
        let tunnel = self.tunnel(id);
        tunnel.user = tunnel.user.or(user.map(|(_, destination)| destination));
        tunnel.highest_sn = tunnel.highest_sn.max(packet.sn.unwrap_or_default().0);
        tunnel.packets.push(packet);
    }

    fn tunnel(&mut self, id: TunnelId) -> &mut Tunnel {
        let number = *self.numbers.entry(id).or_insert(self.tunnels.len());
        if number == self.tunnels.len() {
            self.tunnels.push((id, Tunnel::default()));
        }
        &mut self.tunnels[number].1
    }

    /// Orders and indexes the packets, once the capture has ended at `end`.
    pub(super) fn finish(&mut self, end: Duration) {
        self.end = end;
        let mut mirrored = Vec::new();
        for (_, tunnel) in &mut self.tunnels {
            self.copies += tunnel.packets.len();
            tunnel.packets.sort_unstable_by_key(|packet| packet.at);
            mirrored.push(mirrored_copies(tunnel.drop_copies_from_other_links()));
        }
        // A tunnel with few packets is taken to be seen as often as all the others are.
        let usual = mirrored.iter().flatten().min().copied();
        for (number, (_, tunnel)) in self.tunnels.iter_mut().enumerate() {
            if let Some(copies @ 2..) = mirrored[number].or(usual) {
                tunnel.drop_mirrored(copies);
            }
            self.copies -= tunnel.packets.len();
            let whole = tunnel.packets.iter().filter(|packet| packet.is_traceable);
            self.index.extend(whole.map(|packet| (packet.digest, number)));
        }
        self.index.sort_unstable();
        self.index.dedup();
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let remarks = [
            (self.copies, "counted once, as copies from several links or from a mirror port"),
            (self.truncated, "truncated, and so left out of loss, duplicates and reordering"),
        ];
        let remarks = remarks.into_iter().filter(|&(count, _)| count > 0);
        remarks.map(|(count, what)| format!("{}: {what}", counted(count, "GTP-U packet"))).collect()
    }

    pub(super) fn get(&self, id: TunnelId) -> Option<&Tunnel> {
        self.numbers.get(&id).map(|&number| &self.tunnels[number].1)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (TunnelId, &Tunnel)> {
        self.tunnels.iter().map(|(id, tunnel)| (*id, tunnel))
    }

    /// The tunnels on which a user packet was ever seen.
    pub(super) fn carrying(&self, digest: Digest) -> impl ExactSizeIterator<Item = TunnelId> {
        let from = &self.index[self.index.partition_point(|entry| entry.0 < digest)..];
        let found = &from[..from.partition_point(|entry| entry.0 == digest)];
        found.iter().map(|entry| self.tunnels[entry.1].0)
    }
}

/// The offset and the destination of the IP packet that fills the rest of a T-PDU. Nothing on the
/// wire says which headers come before it (TS 37.324 6.2.2), but its own length field does.
fn find_user_packet(payload: &[u8]) -> Option<(usize, IpAddr)> {
    (0..=MAX_PREFIX).find_map(|prefix| {
        let ip = IpSlice::from_slice(payload.get(prefix..)?).ok()?;
        let inner = ip.payload();
        let fills = inner.payload.as_ptr_range().end == payload.as_ptr_range().end;
        (fills && inner.len_source != LenSource::Slice).then(|| (prefix, ip.destination_addr()))
    })
}
