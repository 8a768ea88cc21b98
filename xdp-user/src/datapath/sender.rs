//! Sending from the controller, in the headers that the program would have written.

use std::collections::vec_deque::{IterMut, VecDeque};
use std::sync::Arc;

use baton_ebpf::checksum::Sum;
use baton_ebpf::maps::counters::Outcome;
use baton_ebpf::maps::path::{Route, Spread};
use baton_ebpf::maps::rule::{Form, Options, Rule};
use baton_ebpf::pipeline::emit::{self, Headers, MAX_HEADERS};
use baton_ebpf::pipeline::sdu::Sdu;
use baton_ebpf::pipeline::{self, hold, retain};
use baton_ebpf::wire::gtpu::{PduSet, extension, flags, message};
use baton_ebpf::wire::nru;
use baton_handover::egress::Egress;

use super::counters::{Ledger, Made, Tally};
use super::fragments;
use super::kernel::Kernel;
use super::lanes::Taken;
use super::loose::Loose;
use super::packet::{Kind, Packet};
use super::pool::Pool;
use super::retention::Retention;
use crate::host::clock::Busy;
use crate::host::packet_socket::Parts;
use crate::host::transmit::Destination;

/// The most packets that go in one system call. A crash can repeat this many.
const BATCH: usize = 32;

/// A frame in two parts.
struct Outbound<'a> {
    head: [u8; MAX_HEADERS],
    head_length: usize,
    tail: &'a [u8],
}

impl<'a> Outbound<'a> {
    fn new(
        route: &Route,
        rule: &Rule,
        sdu: &Sdu,
        mut headers: Headers,
        bytes: &'a [u8],
        set: Option<PduSet>,
    ) -> Self {
        headers.measure(rule, sdu);
        let mut head = [0; MAX_HEADERS];
        let chain_end = headers.length(route) - usize::from(rule.has(Options::SDAP_OUT));
        set.and_then(|set| set.write(&mut head[..], chain_end));
        headers
            .write(&mut head[..], route, rule, sdu)
            .expect("there is room for the longest headers");
        Self {
            head,
            head_length: headers.length(route),
            tail: &bytes[sdu.start.into()..sdu.end.into()],
        }
    }

    fn parts(&self) -> Parts<'_> {
        [&self.head[..self.head_length], self.tail]
    }

    /// Whether it can go to a device as it is.
    fn is_plain(&self, route: &Route) -> bool {
        let length = self.head_length - usize::from(route.link_length) + self.tail.len();
        route.ifindex != Route::LOCAL && length <= route.mtu.into()
    }
}

fn destination(route: &Route, teid: u32) -> Destination {
    Destination { address: route.destination.into(), teid }
}

/// Makes frames of held packets and of Baton's own messages, and gives them to the host.
pub(crate) struct Sender {
    kernel: Arc<Kernel>,
    retention: Retention,
    next_fragment_id: u32,
}

impl Sender {
    pub(super) fn new(kernel: Arc<Kernel>) -> Self {
        let next_fragment_id = kernel.host().now() as u32;
        Self { retention: Retention::new(kernel.clone()), kernel, next_fragment_id }
    }

    /// Succeeds once all that the controller has sent by an egress has left.
    pub(crate) fn departed(&self, Egress { rule, peer, .. }: &Egress) -> Result<(), Busy> {
        let to = peer.map(|peer| Destination { address: peer.address, teid: rule.teid });
        to.map_or(Ok(()), |to| self.kernel.host().departed(to))
    }

    /// Sends the first packets of a queue, which are loaded, as these SDUs, and settles those that went. Returns how
    /// many did: fewer means that the device refuses the next one, which is then as it was.
    pub(crate) fn send(
        &mut self,
        _: &Taken<'_>,
        pool: &mut Pool,
        queue: &mut VecDeque<Packet>,
        sdus: &[Sdu],
        rule: &Rule,
        route: &Route,
    ) -> usize {
        let frame = |(packet, sdu)| self.frame(packet, sdu, rule, route);
        let frames = Vec::from_iter(queue.iter().zip(sdus).map(frame));
        let sent = self.transmit(&frames, route, rule.teid);
        self.withdraw(pool, queue.range_mut(sent..sdus.len()), &sdus[sent..], rule);
        for (packet, sdu) in queue.drain(..sent).zip(sdus) {
            if rule.has(Options::COPY) {
                self.copy_early(&packet, sdu, rule);
            }
            pool.settle_as(
                packet,
                Outcome::Sent(rule.way),
                sdu.has_sn.then_some(sdu.sn),
                sdu.length(),
            );
        }
        sent
    }

    /// Takes back all that packets were given for a send that failed, so that no number is skipped.
    fn withdraw(&self, pool: &Pool, packets: IterMut<'_, Packet>, sdus: &[Sdu], rule: &Rule) {
        packets.rev().for_each(|packet| pool.unnumber(packet, rule));
        if rule.form == Form::F1u && !sdus.is_empty() {
            self.kernel.arrays().bearers[rule.bearer].nru.add((sdus.len() as u64).wrapping_neg());
            if rule.has(Options::RETAIN) {
                self.retention
                    .withdraw(rule.bearer, &Vec::from_iter(sdus.iter().map(|sdu| sdu.sn)));
            }
        }
    }

    fn copy_early(&self, packet: &Packet, sdu: &Sdu, rule: &Rule) {
        let frame = &mut Loose(packet.bytes.clone());
        let copies = self.kernel.arrays().bearers[rule.bearer].copies.get();
        self.kernel.with_state(|state| {
            (state.sdu, state.header) = (*sdu, packet.header);
            self.retention
                .changing(rule.bearer, || hold::copy(&*self.kernel, frame, state, copies));
        });
    }

    /// Makes a packet's frame. For F1-U that takes an NR-U number, and retains a copy.
    fn frame<'a>(&self, packet: &'a Packet, sdu: &Sdu, rule: &Rule, route: &Route) -> Outbound<'a> {
        let bytes = &packet.bytes[..];
        let headers = self.kernel.with_state(|state| {
            (state.sdu, state.headers) = (*sdu, Headers::default());
            if sdu.form == Form::F1u {
                retain::number_frame(
                    &self.kernel.arrays().bearers[rule.bearer],
                    rule,
                    &mut state.headers,
                );
            }
            if rule.has(Options::RETAIN) {
                self.retention
                    .changing(rule.bearer, || retain::keep(&*self.kernel, bytes, state, rule));
            }
            let sum = match packet.kind {
                _ if !route.ipv6 => None,
                Kind::Copy(_) => Some(Sum::of(bytes).fold()),
                _ => emit::sdu_sum(bytes, &packet.datagram, sdu, &mut state.scratch),
            };
            Headers { sdu_sum: sum.unwrap_or_default(), ..state.headers }
        });
        let set = PduSet::read(bytes, &packet.header).filter(|_| sdu.pdu_set_length != 0);
        Outbound::new(route, rule, sdu, headers, bytes, set)
    }

    /// How many frames of a tunnel may be offered now: at least one.
    pub(crate) fn room(&self, route: &Route, teid: u32) -> Result<usize, Busy> {
        match route.ifindex {
            Route::LOCAL => Ok(BATCH),
            device => self
                .kernel
                .host()
                .room(device, destination(route, teid))
                .map(|room| room.min(BATCH)),
        }
    }

    /// Says how many leading frames went.
    fn transmit(&mut self, frames: &[Outbound<'_>], route: &Route, teid: u32) -> usize {
        let (mut sent, to) = (0, destination(route, teid));
        for run in frames.chunk_by(|a, b| a.is_plain(route) && b.is_plain(route)) {
            let went = match run {
                [frame] if !frame.is_plain(route) => {
                    self.transmit_odd(frame.parts().concat(), route, to).into()
                }
                _ => {
                    let frames = Vec::from_iter(run.iter().map(Outbound::parts));
                    self.kernel.host().send(route.ifindex, to, &frames)
                }
            };
            sent += went;
            if went < run.len() {
                break;
            }
        }
        sent
    }

    /// Sends a frame that is for this host, or too long.
    fn transmit_odd(&mut self, frame: Vec<u8>, route: &Route, to: Destination) -> bool {
        if route.ifindex == Route::LOCAL {
            self.kernel
                .with_state(|state| pipeline::inject(&*self.kernel, &mut Loose(frame), state));
            return true;
        }
        self.next_fragment_id = self.next_fragment_id.wrapping_add(1);
        let parts = fragments::split(&frame, route, self.next_fragment_id);
        let parts = Vec::from_iter(parts.iter().map(|part| [&part[..], &[]]));
        self.kernel.host().send(route.ifindex, to, &parts) == parts.len()
    }

    /// Sends a GTP-U message of Baton's own making. `body` is all after its first eight octets.
    pub(super) fn send_message(
        &mut self,
        route: &Route,
        teid: u32,
        start: [u8; 2],
        body: &[u8],
        made: Made,
    ) -> bool {
        let sdu =
            Sdu { end: body.len() as u16, form: Form::Verbatim, verbatim: start, ..Sdu::default() };
        let sent = self.send_sdu(route, teid, &sdu, body);
        if sent {
            Ledger::new(self.kernel.clone()).tally(Tally::Made(made));
        }
        sent
    }

    pub(super) fn send_sdu(&mut self, route: &Route, teid: u32, sdu: &Sdu, bytes: &[u8]) -> bool {
        let sdu_sum = Sum::of(&bytes[sdu.start.into()..sdu.end.into()]).fold();
        let (rule, headers) =
            (Rule { teid, ..Rule::default() }, Headers { sdu_sum, ..Headers::default() });
        let frame = Outbound::new(route, &rule, sdu, headers, bytes, None);
        match route.spread {
            Spread::Reply => self.kernel.host().reply(route.ifindex, frame.parts()),
            _ => self.room(route, teid).is_ok() && self.transmit(&[frame], route, teid) == 1,
        }
    }

    /// Sends an End Marker, with the addresses and ports of its tunnel (TS 29.281 7.3.2).
    pub(crate) fn send_end_marker(&mut self, route: &Route, teid: u32) -> bool {
        self.send_message(route, teid, [flags::PLAIN, message::END_MARKER], &[], Made::EndMarker)
    }

    /// Sends a PDCP status report to a bearer's DU.
    pub(crate) fn send_status_report(&mut self, route: &Route, rule: &Rule, report: &[u8]) -> bool {
        let kernel = self.kernel.clone();
        let number = &kernel.arrays().bearers[rule.bearer].nru;
        let body = [
            &[0, 0, 0, extension::NR_RAN][..],
            &nru::user_data(number.load() as u32, false),
            report,
        ]
        .concat();
        self.send_message(
            route,
            rule.teid,
            [flags::PLAIN | flags::EXTENSIONS, message::G_PDU],
            &body,
            Made::StatusReport,
        )
        .then(|| number.add(1))
        .is_some()
    }
}
