//! The GTP-U near the handovers that are yet to be judged, by tunnel.

mod naming;
mod packet;
mod tunnel;

use std::cell::{Cell, OnceCell};
use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use baton_ebpf::wire::gtpu::{self, message};
use baton_ebpf::wire::{nru, pdcp};

pub(super) use self::naming::{Naming, header};
pub(super) use self::packet::{Content, Digest, Packet};
pub(super) use self::tunnel::{Notice, Tunnel, TunnelId};
use super::time::{Offset, Window};
use crate::At;

/// How many tunnels are asked how often a mirror port shows a packet.
const MIRROR_SAMPLE: usize = 16;

/// A GTP-U message.
pub(super) struct Message<'a> {
    pub at: At,
    pub id: TunnelId,
    pub sender: Option<IpAddr>,
    pub link: u16,
    pub point: u16,
    pub echo: Offset,
    pub header: gtpu::Header,
    pub bytes: &'a [u8],
}

impl Message<'_> {
    /// As much of the T-PDU, or of the information elements, as was captured.
    pub(super) fn payload(&self) -> &[u8] {
        let end = self.bytes.len().min(self.header.end.into());
        self.bytes.get(self.header.payload.into()..end).unwrap_or_default()
    }
}

#[derive(Default)]
pub(super) struct Traffic {
    numbers: HashMap<TunnelId, usize>,
    tunnels: Vec<(TunnelId, Tunnel)>,
    /// What it weighs in memory, in packets.
    weight: usize,
    /// Whether a packet was cut by the snap length.
    pub has_truncated: bool,
    /// Whether a packet was found to have been captured more than once.
    pub has_copies: Cell<bool>,
}

impl Traffic {
    pub(super) fn weight(&self) -> usize {
        self.weight
    }

    /// Takes a G-PDU or an End Marker.
    pub(super) fn add(&mut self, message: &Message<'_>) {
        let Message { at, link, point, header, bytes, .. } = *message;
        self.has_truncated |= bytes.len() < header.end.into();
        let (tunnel, payload) = (self.tunnel(message.id), message.payload());
        let before = tunnel.weight();
        (tunnel.sender, tunnel.echo) = (message.sender, message.echo);

        // On the uplink of F1-U only the delivery status, which needs no T-PDU, has the container.
        if header.nr_ran != 0 {
            tunnel.is_f1u = true;
            tunnel.is_to_du |= !nru::is_delivery_status(bytes, header.nr_ran.into());
            let status = nru::DeliveryStatus::read(bytes, header.nr_ran.into());
            let delivered =
                status.and_then(|status| status.delivered(bytes)).map(Notice::Delivered);
            let is_news =
                |notice: &Notice| tunnel.notices.last().is_none_or(|last| last.1 != *notice);
            tunnel.notices.extend(delivered.filter(is_news).map(|notice| (at, notice)));
        }
        let is_from_du = tunnel.is_f1u && !tunnel.is_to_du;
        if is_from_du && payload.first().is_some_and(|&first| pdcp::is_status_report(first)) {
            tunnel.notices.push((at, Notice::StatusReport(payload.into())));
        } else if header.message == message::END_MARKER || header.payload < header.end {
            let (packet, user) = Packet::new(at, (point, link), &header, payload);
            tunnel.user = tunnel.user.or(user);
            tunnel.captured.push(packet);
        }
        self.weight += tunnel.weight() - before;
    }

    /// Takes an answer to a tunnel's packet.
    pub(super) fn note(&mut self, id: TunnelId, at: At, notice: Notice) {
        self.tunnel(id).notices.push((at, notice));
        self.weight += 1;
    }

    fn tunnel(&mut self, id: TunnelId) -> &mut Tunnel {
        let number = *self.numbers.entry(id).or_insert(self.tunnels.len());
        if number == self.tunnels.len() {
            self.tunnels.push((id, Tunnel::default()));
            self.weight += self.tunnels[number].1.weight();
        }
        &mut self.tunnels[number].1
    }

    /// Forgets what each tunnel had before the time that `since` gives for it.
    pub(super) fn forget(&mut self, since: impl Fn(TunnelId) -> Duration) {
        self.tunnels.retain_mut(|(id, tunnel)| {
            tunnel.forget_before(since(*id));
            tunnel.distinct.take();
            !(tunnel.captured.is_empty() && tunnel.notices.is_empty())
        });
        self.numbers =
            self.tunnels.iter().enumerate().map(|(number, (id, _))| (*id, number)).collect();
        self.weight = self.tunnels.iter().map(|(_, tunnel)| tunnel.weight()).sum();
    }

    /// The time from which on the traffic weighs about `weight`.
    pub(super) fn latest(&self, weight: usize) -> Duration {
        const STEP: usize = 64;
        let packets = self.tunnels.iter().flat_map(|(_, tunnel)| {
            let notices = tunnel.notices.iter().map(|notice| notice.0.time);
            let times = tunnel.captured.iter().map(|packet| packet.at.time).chain(notices);
            let own = times.clone().next_back().into_iter().cycle();
            times.chain(own.take(Tunnel::default().weight()))
        });
        let mut times = Vec::from_iter(packets.step_by(STEP));
        times.sort_unstable();
        times.iter().rev().nth(weight / STEP).copied().unwrap_or_default()
    }

    /// Orders and indexes the packets.
    pub(super) fn settle(&mut self) -> Settled<'_> {
        let (mut digests, mut markers) = (Vec::with_capacity(self.weight), Vec::new());
        let (mut by_address, mut by_user) =
            (HashMap::<_, Vec<_>>::new(), HashMap::<_, Vec<_>>::new());
        for (number, (id, tunnel)) in self.tunnels.iter_mut().enumerate() {
            tunnel.settle();
            let whole = tunnel.captured.iter().filter(|packet| packet.is_traceable());
            digests.extend(whole.map(|packet| (packet.digest, number)));
            markers.extend(tunnel.captured.iter().filter(|p| p.is_marker()).map(|p| (p.at, *id)));
            by_address.entry(id.address).or_default().push(number);
            by_user.entry(tunnel.user).or_default().push(number);
        }
        digests.sort_unstable();
        digests.dedup();
        markers.sort_unstable();
        let f1u = (0..self.tunnels.len()).filter(|&number| self.tunnels[number].1.is_f1u).collect();
        Settled {
            traffic: self,
            digests,
            markers,
            by_address,
            by_user,
            f1u,
            mirrors: OnceCell::new(),
        }
    }
}

/// The traffic, ready to be searched.
pub(super) struct Settled<'a> {
    traffic: &'a Traffic,
    /// Each digest with the number of each tunnel that has it, sorted.
    digests: Vec<(Digest, usize)>,
    markers: Vec<(At, TunnelId)>,
    by_address: HashMap<IpAddr, Vec<usize>>,
    by_user: HashMap<Option<IpAddr>, Vec<usize>>,
    f1u: Vec<usize>,
    mirrors: OnceCell<usize>,
}

impl<'a> Settled<'a> {
    pub(super) fn get(&self, id: TunnelId) -> Option<&'a Tunnel> {
        self.traffic.numbers.get(&id).map(|&number| &self.traffic.tunnels[number].1)
    }

    /// A tunnel's packets, each once.
    pub(super) fn packets(&self, tunnel: &'a Tunnel) -> &'a [Packet] {
        let usual = || {
            let others = self.traffic.tunnels.iter().filter_map(|(_, tunnel)| tunnel.mirrors());
            others.take(MIRROR_SAMPLE).min().unwrap_or(1)
        };
        let packets = tunnel.packets(|| *self.mirrors.get_or_init(usual));
        self.traffic.has_copies.update(|known| known || packets.len() < tunnel.captured.len());
        packets
    }

    /// A tunnel's packets within a window, with all their copies.
    pub(super) fn captured(tunnel: &Tunnel, window: Window) -> &[Packet] {
        window.of(&tunnel.captured, |packet| packet.at)
    }

    /// Whether a tunnel has anything within a window.
    pub(super) fn is_busy(tunnel: &Tunnel, window: Window) -> bool {
        !Self::captured(tunnel, window).is_empty()
    }

    /// The tunnels on which a user packet was seen.
    pub(super) fn carrying(&self, digest: Digest) -> impl ExactSizeIterator<Item = TunnelId> {
        let from = &self.digests[self.digests.partition_point(|entry| entry.0 < digest)..];
        let found = &from[..from.partition_point(|entry| entry.0 == digest)];
        found.iter().map(|entry| self.traffic.tunnels[entry.1].0)
    }

    pub(super) fn markers(&self, window: Window) -> &[(At, TunnelId)] {
        window.of(&self.markers, |marker| marker.0)
    }

    pub(super) fn to_address(
        &self,
        address: IpAddr,
    ) -> impl Iterator<Item = (TunnelId, &'a Tunnel)> {
        self.listed(self.by_address.get(&address))
    }

    pub(super) fn to_user(&self, user: IpAddr) -> impl Iterator<Item = (TunnelId, &'a Tunnel)> {
        self.listed(self.by_user.get(&Some(user)))
    }

    pub(super) fn f1u(&self) -> impl Iterator<Item = (TunnelId, &'a Tunnel)> {
        self.listed(Some(&self.f1u))
    }

    fn listed(&self, numbers: Option<&Vec<usize>>) -> impl Iterator<Item = (TunnelId, &'a Tunnel)> {
        let tunnels = &self.traffic.tunnels;
        numbers.into_iter().flatten().map(|&number| (tunnels[number].0, &tunnels[number].1))
    }
}
