//! What was captured on one tunnel, with each packet once however often it was seen.

use std::cell::OnceCell;
use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use baton_ebpf::count::Sn;
use baton_signalling::Endpoint;

use super::packet::Packet;
use crate::At;
use crate::audit::time::Offset;

/// Fewer packets than this, each seen twice, are no sign of a mirror port.
const LEAST_MIRRORED: usize = 4;
/// A packet that comes more often than this is a test pattern.
const MAX_MIRRORS: usize = 4;

/// The receiving end of a tunnel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TunnelId {
    pub address: IpAddr,
    pub teid: u32,
}

impl TunnelId {
    /// One for each address of an endpoint.
    pub(crate) fn of(endpoint: Endpoint) -> impl Iterator<Item = Self> {
        endpoint.addresses().map(move |address| Self { address, teid: endpoint.teid })
    }

    /// Whether two endpoints are one, though one of them may have a second address.
    pub(crate) fn overlap(one: Endpoint, other: Endpoint) -> bool {
        Self::of(one).any(|id| Self::of(other).any(|same| same == id))
    }
}

impl fmt::Display for TunnelId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} TEID {:#x}", self.address, self.teid)
    }
}

/// What a tunnel has besides its packets.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Notice {
    /// A DU has delivered all up to this SN (TS 38.425 5.5.3.6).
    Delivered(Sn),
    /// A PDCP status report.
    StatusReport(Box<[u8]>),
    /// An Error Indication for this tunnel.
    Refused,
    /// An ICMP Destination Unreachable for one of its G-PDUs.
    Unreachable,
}

/// The lists are in order of time whenever the traffic is settled.
#[derive(Default)]
pub(crate) struct Tunnel {
    /// With all their copies.
    pub(super) captured: Vec<Packet>,
    /// The same without the copies, if there are any.
    pub(super) distinct: OnceCell<Option<Vec<Packet>>>,
    pub notices: Vec<(At, Notice)>,
    /// The latest one.
    pub sender: Option<IpAddr>,
    /// The destination of the first user packet.
    pub user: Option<IpAddr>,
    /// Whether it carries NR RAN Containers.
    pub is_f1u: bool,
    /// Whether those are DL USER DATA frames.
    pub is_to_du: bool,
    /// How much later than the sender's copy of a packet the receiver's lies, by their clocks.
    pub(super) echo: Offset,
}

impl Tunnel {
    /// What it weighs in memory, in packets.
    pub(super) fn weight(&self) -> usize {
        8 + self.captured.len() + self.notices.len()
    }

    pub(super) fn settle(&mut self) {
        self.captured.sort_by_key(|packet| packet.at);
        self.notices.sort_by_key(|notice| notice.0);
        self.distinct.take();
    }

    pub(super) fn forget_before(&mut self, time: Duration) {
        self.captured.retain(|packet| packet.at.time >= time);
        self.captured.shrink_to_fit();
        self.notices.retain(|notice| notice.0.time >= time);
    }

    /// Its packets. One with too few to tell is taken to be mirrored as often as is `usual`.
    pub(super) fn packets(&self, usual: impl FnOnce() -> usize) -> &[Packet] {
        let distinct = self.distinct.get_or_init(|| {
            let appearances = self.appearances();
            let mirrors = self.mirrors_in(&appearances).unwrap_or_else(usual);
            if mirrors == 1 && appearances.len() == self.captured.len() {
                return None;
            }
            let mut kept = Vec::from_iter(
                self.alike(&appearances).flat_map(|all| all.iter().step_by(mirrors)),
            );
            kept.sort_unstable();
            (kept.len() < self.captured.len())
                .then(|| kept.iter().map(|&&index| self.captured[index]).collect())
        });
        distinct.as_deref().unwrap_or(&self.captured)
    }

    /// How often a mirror port shows each of its frames, with nothing to tell the copies apart.
    pub(super) fn mirrors(&self) -> Option<usize> {
        self.mirrors_in(&self.appearances())
    }

    /// The number of appearances that nine packets in ten reach.
    fn mirrors_in(&self, appearances: &[usize]) -> Option<usize> {
        let mut counts = Vec::from_iter(self.alike(appearances).map(<[usize]>::len));
        counts.sort_unstable();
        let count = *counts.get(counts.len() / 10).filter(|_| counts.len() >= LEAST_MIRRORED)?;
        Some(if count <= MAX_MIRRORS { count } else { 1 })
    }

    /// Splits indices that are sorted by identity.
    fn alike<'a>(&self, indices: &'a [usize]) -> impl Iterator<Item = &'a [usize]> {
        indices.chunk_by(|&a, &b| self.captured[a].identity() == self.captured[b].identity())
    }

    /// The indices of the packets by identity and time, without those that only another link or
    /// another clock shows. A second copy on one link is a real duplicate.
    fn appearances(&self) -> Vec<usize> {
        let mut indices = Vec::from_iter(0..self.captured.len());
        indices.sort_unstable_by_key(|&index| (self.captured[index].identity(), index));
        let mut kept = Vec::with_capacity(indices.len());
        for alike in self.alike(&indices) {
            if let [only] = alike {
                kept.push(*only);
                continue;
            }
            let (start, mut links) = (kept.len(), Vec::new());
            for index in self.without_echoes(alike) {
                let link = self.captured[index].link;
                let known =
                    links.iter().position(|&(known, _)| known == link).unwrap_or_else(|| {
                        links.push((link, 0));
                        links.len() - 1
                    });
                links[known].1 += 1;
                kept.extend((links[known].1 > kept.len() - start).then_some(index));
            }
        }
        kept
    }

    /// Of equal packets in order of time, drops each that is the receiver's copy of another.
    fn without_echoes(&self, alike: &[usize]) -> Vec<usize> {
        let time = |index: usize| self.captured[index].at.time;
        let (tolerance, mut senders) = (self.echo.size() / 2, alike.iter().peekable());
        let mut is_echo = |index: usize| {
            let sent = (-self.echo).applied_to(time(index));
            while senders.next_if(|&&sender| time(sender) + tolerance < sent).is_some() {}
            senders.next_if(|&&sender| time(sender) <= sent + tolerance).is_some()
        };
        alike
            .iter()
            .copied()
            .filter(|&index| self.echo == Offset::ZERO || !is_echo(index))
            .collect()
    }
}
