//! Sending from the controller, in the headers that the program would have written.

use std::collections::vec_deque::{IterMut, VecDeque};
use std::sync::Arc;

use baton_ebpf::checksum::Sum;
use baton_ebpf::count::Count;
use baton_ebpf::maps::counters::{Outcome, Way};
use baton_ebpf::maps::path::{Route, Spread};
use baton_ebpf::maps::pool::Cover;
use baton_ebpf::maps::rule::{Form, Options, Rule};
use baton_ebpf::pipeline::emit::{self, Headers, MAX_HEADERS};
use baton_ebpf::pipeline::sdu::Sdu;
use baton_ebpf::pipeline::{self, flow_control, hold, retain};
use baton_ebpf::wire::gtpu::{PduSet, extension, flags, message};
use baton_ebpf::wire::{nru, pdcp};
use baton_handover::egress::Egress;

use super::counters::{Ledger, Made, Tally};
use super::fragments;
use super::kernel::Kernel;
use super::lanes::Taken;
use super::loose::Loose;
use super::packet::{Kind, Packet};
use super::pdcp::Entity;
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
    /// F1-U: its NR-U sequence number.
    nru: u32,
}

impl<'a> Outbound<'a> {
    fn new(
        route: &Route,
        rule: &Rule,
        sdu: &Sdu,
        mut headers: Headers,
        tail: &'a [u8],
        set: Option<PduSet>,
    ) -> Self {
        headers.measure(rule, sdu);
        let mut head = [0; MAX_HEADERS];
        let chain_end = headers.length(route) - usize::from(rule.has(Options::SDAP_OUT));
        set.and_then(|set| set.write(&mut head[..], chain_end));
        headers
            .write(&mut head[..], route, rule, sdu)
            .expect("there is room for the longest headers");
        Self { head, head_length: headers.length(route), tail, nru: headers.nru }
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

/// How the first packets of a queue are to be sent.
pub(crate) struct Batch<'a> {
    /// The SDU of each.
    pub(crate) sdus: &'a [Sdu],
    pub(crate) rule: &'a Rule,
    pub(crate) route: &'a Route,
    /// What protects their PDUs, if anything does.
    pub(crate) entity: Option<Entity<'a>>,
    /// Whether they count against their DU's buffer size.
    pub(crate) is_paced: bool,
}

impl Batch<'_> {
    /// The length of the PDCP PDU of an SDU.
    fn pdu_length(&self, sdu: &Sdu) -> u16 {
        sdu.pdu_length(self.rule) + self.entity.as_ref().map_or(0, Entity::mac_length) as u16
    }

    /// What follows the headers in the frame of each packet: its SDU, or else the data part and the
    /// MAC-I of its protected PDU, which is made in `room`.
    fn tails<'p>(&self, queue: &'p VecDeque<Packet>, room: &'p mut Vec<u8>) -> Vec<&'p [u8]> {
        let (rule, all) = (self.rule, queue.iter().zip(self.sdus));
        let Some((entity, first)) = self.entity.as_ref().zip(self.sdus.first()) else {
            return all.map(|(packet, sdu)| plain(packet, sdu)).collect();
        };
        let headers = usize::from(first.pdu_length(rule)) - first.length();
        let length = self.sdus.iter().map(|sdu| usize::from(self.pdu_length(sdu))).sum();
        room.resize(room.len().max(length), 0);
        let mut rest = &mut room[..];
        let mut pdus = Vec::from_iter(all.map(|(packet, sdu)| {
            let pdu =
                rest.split_off_mut(..self.pdu_length(sdu).into()).expect("there is room for all");
            // Without SDAP, the PDCP header overwrites this.
            pdu[headers - 1] = sdu.flow;
            pdcp::write_header(pdu, 0, sdu.sn, rule.sn_bits);
            pdu[headers..][..sdu.length()].copy_from_slice(plain(packet, sdu));
            (count(packet, sdu), pdu)
        }));
        entity.protect(&mut pdus, headers);
        pdus.into_iter().map(|(_, pdu)| &pdu[headers..]).collect()
    }
}

fn plain<'p>(packet: &'p Packet, sdu: &Sdu) -> &'p [u8] {
    &packet.bytes[sdu.start.into()..sdu.end.into()]
}

fn count(packet: &Packet, sdu: &Sdu) -> Count {
    packet.count.unwrap_or(Count(sdu.sn.0))
}

/// Makes frames of held packets and of Baton's own messages, and gives them to the host.
pub(crate) struct Sender {
    kernel: Arc<Kernel>,
    retention: Retention,
    next_fragment_id: u32,
    /// Where protected PDUs are made.
    pdus: Vec<u8>,
}

impl Sender {
    pub(super) fn new(kernel: Arc<Kernel>) -> Self {
        let next_fragment_id = kernel.host().now() as u32;
        Self {
            retention: Retention::new(kernel.clone()),
            kernel,
            next_fragment_id,
            pdus: Vec::new(),
        }
    }

    /// Succeeds once all that the controller has sent by an egress has left.
    pub(crate) fn departed(&self, Egress { rule, peer, .. }: &Egress) -> Result<(), Busy> {
        let to = peer.map(|peer| Destination { address: peer.address, teid: rule.teid });
        to.map_or(Ok(()), |to| self.kernel.host().departed(to))
    }

    /// Sends the first packets of a queue, which are loaded, and settles those that went. Returns how
    /// many did: fewer means that the device refuses the next one, which is then as it was.
    pub(crate) fn send(
        &mut self,
        _: &Taken<'_>,
        pool: &mut Pool,
        queue: &mut VecDeque<Packet>,
        batch @ &Batch { sdus, rule, route, .. }: &Batch<'_>,
    ) -> usize {
        let mut pdus = std::mem::take(&mut self.pdus);
        let frame = |((packet, sdu), tail)| self.frame(packet, sdu, tail, batch);
        let frames =
            Vec::from_iter(queue.iter().zip(sdus).zip(batch.tails(queue, &mut pdus)).map(frame));
        let sent = self.transmit(&frames, route, rule.teid);
        if rule.form == Form::F1u && queue[0].original.is_some() {
            let numbers = frames[..sent].iter().map(|frame| frame.nru);
            self.retention.renumber(rule, queue.iter().zip(numbers));
        }
        // A part of a frame that was cut into fragments may have left, under its COUNT.
        if batch.entity.is_some() && frames.get(sent).is_some_and(|own| !own.is_plain(route)) {
            queue[sent].is_bound = true;
        }
        self.pdus = pdus;
        self.withdraw(pool, queue.range_mut(sent..sdus.len()), &sdus[sent..], batch);
        for (mut packet, sdu) in queue.drain(..sent).zip(sdus) {
            if rule.has(Options::COPY) {
                self.copy(&packet, sdu, rule.bearer);
            }
            if packet.kind == Kind::Copy(Made::EarlyCopy) && rule.way == Way::Downlink {
                packet.kind = Kind::Copy(Made::Spare);
            }
            let sn = sdu.has_sn.then_some(sdu.sn);
            pool.settle_as(packet, Outcome::Sent(rule.way), sn, sdu.length());
        }
        sent
    }

    /// Takes back all that packets were given for a send that failed, so that no number is skipped.
    fn withdraw(&self, pool: &Pool, packets: IterMut<'_, Packet>, sdus: &[Sdu], batch: &Batch<'_>) {
        let (rule, arrays) = (batch.rule, self.kernel.arrays());
        packets.rev().for_each(|packet| pool.unnumber(packet, rule));
        if rule.form == Form::F1u && !sdus.is_empty() {
            arrays.bearers[rule.bearer].nru.add((sdus.len() as u64).wrapping_neg());
            let charged = sdus.iter().filter(|_| batch.is_paced);
            charged.for_each(|sdu| arrays.windows[rule.bearer].refund(batch.pdu_length(sdu)));
            if rule.has(Options::RETAIN) {
                self.retention
                    .withdraw(rule.bearer, &Vec::from_iter(sdus.iter().map(|sdu| sdu.sn)));
            }
        }
    }

    /// Puts a copy of a packet's SDU on the lane for the copies of the bearer at an index.
    pub(crate) fn copy(&self, packet: &Packet, sdu: &Sdu, bearer: u32) {
        let frame = &mut Loose(packet.bytes.clone());
        let copies = self.kernel.arrays().bearers[bearer].copies.get();
        self.kernel.with_state(|state| {
            (state.sdu, state.header) = (*sdu, packet.header);
            self.retention.changing(bearer, || hold::copy(&*self.kernel, frame, state, copies));
        });
    }

    /// Makes a packet's frame.
    fn frame<'a>(
        &self,
        packet: &Packet,
        sdu: &Sdu,
        tail: &'a [u8],
        batch: &Batch<'_>,
    ) -> Outbound<'a> {
        let (Batch { rule, route, .. }, bytes) = (batch, &packet.bytes[..]);
        let mut headers = match sdu.form {
            Form::F1u => self.number_frame(bytes, sdu, count(packet, sdu), batch),
            _ => Headers::default(),
        };
        if route.ipv6 {
            let is_as_it_came = (packet.kind, packet.cover) == (Kind::Frame, Cover::Intact)
                && batch.entity.is_none();
            let derived = is_as_it_came.then(|| emit::derived_sum(bytes, &packet.datagram, sdu));
            headers.sdu_sum = derived.flatten().unwrap_or_else(|| Sum::of(tail).fold());
        }
        let set = PduSet::read(bytes, &packet.header).filter(|_| sdu.pdu_set_length != 0);
        let sdu = Sdu { start: 0, end: tail.len() as u16, ..*sdu };
        Outbound::new(route, rule, &sdu, headers, tail, set)
    }

    /// Gives an SDU's F1-U frame its NR-U number, counts it against the DU, and retains a copy.
    fn number_frame(&self, bytes: &[u8], sdu: &Sdu, count: Count, batch: &Batch<'_>) -> Headers {
        let (kernel, rule, length) = (&*self.kernel, batch.rule, batch.pdu_length(sdu));
        kernel.with_state(|state| {
            (state.sdu, state.headers, state.count) = (*sdu, Headers::default(), count);
            flow_control::number_frame(kernel, rule, &mut state.headers);
            if batch.is_paced {
                kernel.arrays().windows[rule.bearer].charge(length);
            }
            if rule.has(Options::RETAIN) {
                let keep = || retain::keep(kernel, bytes, state, rule, length);
                self.retention.changing(rule.bearer, keep);
            }
            state.headers
        })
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
        let tail = &bytes[sdu.start.into()..sdu.end.into()];
        let sdu_sum = Sum::of(tail).fold();
        let (rule, headers) =
            (Rule { teid, ..Rule::default() }, Headers { sdu_sum, ..Headers::default() });
        let frame = Outbound::new(route, &rule, sdu, headers, tail, None);
        match route.spread {
            Spread::Reply => self.kernel.host().reply(route.ifindex, frame.parts()),
            _ => self.room(route, teid).is_ok() && self.transmit(&[frame], route, teid) == 1,
        }
    }

    /// Sends an End Marker, with the addresses and ports of its tunnel (TS 29.281 7.3.2).
    pub(crate) fn send_end_marker(&mut self, route: &Route, teid: u32) -> bool {
        self.send_message(route, teid, [flags::PLAIN, message::END_MARKER], &[], Made::EndMarker)
    }

    /// Sends a bearer's DU a PDCP status report, or with none a poll for a delivery status.
    pub(crate) fn send_to_du(&mut self, route: &Route, rule: &Rule, report: Option<&[u8]>) -> bool {
        let kernel = self.kernel.clone();
        let number = &kernel.arrays().bearers[rule.bearer].nru;
        let frame = nru::user_data(number.load() as u32, report.is_none());
        let body = [&[0, 0, 0, extension::NR_RAN][..], &frame, report.unwrap_or_default()].concat();
        let made = if report.is_some() { Made::StatusReport } else { Made::Poll };
        let start = [flags::PLAIN | flags::EXTENSIONS, message::G_PDU];
        self.send_message(route, rule.teid, start, &body, made).then(|| number.add(1)).is_some()
    }
}
