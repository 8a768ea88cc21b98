//! A tunnel as one handover uses it.

use std::borrow::Cow;
use std::collections::HashSet;
use std::net::IpAddr;

use baton_ebpf::count::{Count, SnBits};

use crate::At;
use crate::audit::calls::Purpose;
use crate::audit::report::{Direction, Node, Path};
use crate::audit::time::Window;
use crate::audit::traffic::{Content, Digest, Notice, Packet, Settled, Tunnel, TunnelId};

#[derive(Clone)]
pub(crate) struct Leg<'a> {
    pub id: TunnelId,
    pub path: Path,
    pub direction: Direction,
    /// The base station at one of its ends. For forwarding, that is the source.
    pub node: Node,
    /// What it was set up for, if that is known.
    pub purpose: Option<Purpose>,
    /// `None` if the capture has nothing of it.
    pub tunnel: Option<&'a Tunnel>,
    pub sn_bits: SnBits,
    pub notices: &'a [(At, Notice)],
    /// The packets that were kept after those that belong to the handover.
    pub later: &'a [Packet],
    window: Window,
    packets: Cow<'a, [Packet]>,
    marker: Option<Packet>,
}

impl<'a> Leg<'a> {
    pub(super) fn new(
        traffic: &Settled<'a>,
        id: TunnelId,
        path: Path,
        direction: Direction,
        window: Window,
    ) -> Self {
        let tunnel = traffic.get(id);
        let packets =
            window.of(tunnel.map_or(&[], |tunnel| traffic.packets(tunnel)), |packet| packet.at);
        let highest = packets.iter().filter_map(|packet| packet.sn).map(|sn| sn.0).max();
        let fitting = [7, 12, 15].map(SnBits).into_iter().find(|bits| highest <= Some(bits.max()));
        let mut leg = Self {
            id,
            path,
            direction,
            node: path.node(),
            purpose: None,
            tunnel,
            sn_bits: fitting.unwrap_or(SnBits(18)),
            notices: window.of(tunnel.map_or(&[], |tunnel| &tunnel.notices), |notice| notice.0),
            later: &[],
            window,
            packets: packets.into(),
            marker: packets.iter().copied().find(Packet::is_marker),
        };
        if tunnel.is_some_and(|tunnel| tunnel.is_f1u) {
            leg.read_pdcp();
        }
        leg
    }

    /// Takes the SNs from the PDCP headers. Their length is the one under which most packets follow
    /// the one before.
    fn read_pdcp(&mut self) {
        let read = |bits| self.packets.iter().filter_map(move |packet| packet.as_pdcp_data(bits));
        let in_sequence = |bits| {
            let sns = || read(bits).filter_map(|packet| packet.sn);
            sns()
                .zip(sns().skip(1))
                .filter(|(sn, next)| Count(sn.0).plus(1).sn(bits) == *next)
                .count()
        };
        let (short, long) = (SnBits(12), SnBits(18));
        self.sn_bits = if in_sequence(short) > in_sequence(long) { short } else { long };
        self.packets = read(self.sn_bits).collect();
    }

    /// Takes the length of the SNs on F1-U from the signalling.
    pub(super) fn set_sn_bits(&mut self, bits: SnBits) {
        if self.is_f1u() && bits != self.sn_bits {
            self.sn_bits = bits;
            self.packets =
                self.packets.iter().filter_map(|packet| packet.as_pdcp_data(bits)).collect();
        }
    }

    pub(super) fn retain(&mut self, keep: impl FnMut(&Packet) -> bool) {
        self.packets.to_mut().retain(keep);
        self.marker = self.packets.iter().copied().find(Packet::is_marker);
    }

    pub(crate) fn packets(&self) -> &[Packet] {
        &self.packets
    }

    /// The data that follows the packets that belong to the handover.
    pub(crate) fn resumption(&self) -> Option<&Packet> {
        self.later.first().filter(|packet| !packet.is_marker())
    }

    /// Its packets as each point of capture has them.
    pub(crate) fn copies(&self) -> &[Packet] {
        self.tunnel.map_or(&[], |tunnel| Settled::captured(tunnel, self.window))
    }

    pub(crate) fn sender(&self) -> Option<IpAddr> {
        self.tunnel?.sender
    }

    /// The address of the UE that its packets are for, or of the host that they go to.
    pub(crate) fn user(&self) -> Option<IpAddr> {
        self.tunnel?.user
    }

    pub(crate) fn session(&self) -> Option<u8> {
        self.purpose.map(|purpose| purpose.session)
    }

    pub(crate) fn bearer(&self) -> Option<u8> {
        self.purpose?.bearer
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    pub(crate) fn has_data(&self) -> bool {
        self.data().next().is_some()
    }

    pub(crate) fn data(&self) -> impl DoubleEndedIterator<Item = &Packet> + Clone {
        self.packets.iter().filter(|packet| !packet.is_marker())
    }

    /// The user packets that can be known again on other tunnels.
    pub(crate) fn traceable(&self) -> impl DoubleEndedIterator<Item = &Packet> {
        self.packets.iter().filter(|packet| packet.is_traceable())
    }

    /// The numbered packets, each with its SN continued across wraps from that nearest to `near`.
    pub(crate) fn counted(&self, mut near: Count) -> impl Iterator<Item = (Count, &Packet)> {
        self.packets.iter().filter_map(move |packet| {
            near = near.nearest(packet.sn?, self.sn_bits);
            Some((near, packet))
        })
    }

    pub(crate) fn marker(&self) -> Option<&Packet> {
        self.marker.as_ref()
    }

    /// When Error Indications came for it.
    pub(crate) fn refusals(&self) -> impl DoubleEndedIterator<Item = At> {
        self.times_of(Notice::Refused)
    }

    pub(crate) fn times_of(&self, kind: Notice) -> impl DoubleEndedIterator<Item = At> {
        self.notices.iter().filter(move |notice| notice.1 == kind).map(|notice| notice.0)
    }

    pub(crate) fn forwards(&self) -> bool {
        self.path.forwards()
    }

    pub(crate) fn is_f1u(&self) -> bool {
        self.tunnel.is_some_and(|tunnel| tunnel.is_f1u)
    }

    /// Whether most of its packets hide the user packet.
    pub(crate) fn is_ciphered(&self) -> bool {
        2 * self.data().filter(|packet| packet.content == Content::Opaque).count()
            > self.data().count()
    }

    /// Whether it is the uplink of the same DRB at the same node as the downlink `down`.
    pub(crate) fn answers(&self, down: &Self) -> bool {
        self.path == Path::FromRadio
            && self.node == down.node
            && down.bearer().is_some()
            && self.bearer() == down.bearer()
    }

    pub(crate) fn shares_packets(&self, digests: &HashSet<Digest>) -> bool {
        self.traceable().any(|packet| digests.contains(&packet.digest))
    }
}

/// The legs of one handover.
pub(crate) struct Legs<'a>(pub Vec<Leg<'a>>);

impl<'a> Legs<'a> {
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Leg<'a>> + Clone {
        self.0.iter()
    }

    /// Those in one direction on any of these paths.
    pub(crate) fn on(&self, direction: Direction, paths: &[Path]) -> Vec<&Leg<'a>> {
        self.iter().filter(|leg| leg.direction == direction && paths.contains(&leg.path)).collect()
    }

    pub(crate) fn down(&self, paths: &[Path]) -> Vec<&Leg<'a>> {
        self.on(Direction::Dl, paths)
    }

    pub(crate) fn has(&self, id: TunnelId) -> bool {
        self.iter().any(|leg| leg.id == id)
    }
}
