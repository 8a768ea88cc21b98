//! Sending from the controller, in the headers that the program would have written.

use std::collections::VecDeque;

use baton_ebpf::maps::counters::Outcome;
use baton_ebpf::maps::path::Route;
use baton_ebpf::maps::rule::{Form, Options, Rule};
use baton_ebpf::pipeline::emit::{self, Headers, MAX_HEADERS};
use baton_ebpf::pipeline::sdu::Sdu;
use baton_ebpf::pipeline::{self, hold, retain};
use baton_ebpf::wire::checksum::Sum;
use baton_ebpf::wire::gtpu::{extension, flags, message};
use baton_ebpf::wire::nru;

use super::frame::Loose;
use super::{Datapath, Made, Packet, Tally, fragments};

/// The most packets that go in one system call. A crash can repeat this many.
pub(crate) const BATCH: usize = 32;

/// A frame in two parts.
struct Outbound<'a> {
    head: [u8; MAX_HEADERS],
    head_length: usize,
    tail: &'a [u8],
}

impl<'a> Outbound<'a> {
    fn new(route: &Route, rule: &Rule, sdu: &Sdu, mut headers: Headers, bytes: &'a [u8]) -> Self {
        headers.measure(rule, sdu);
        let mut head = [0; MAX_HEADERS];
        headers
            .write(&mut head[..], route, rule, sdu)
            .expect("there is room for the longest headers");
        Self {
            head,
            head_length: headers.length(route),
            tail: &bytes[sdu.start.into()..sdu.end.into()],
        }
    }

    fn head(&self) -> &[u8] {
        &self.head[..self.head_length]
    }

    /// Whether it can go to a device as it is.
    fn is_plain(&self, route: &Route) -> bool {
        let length = self.head_length - usize::from(route.link_length) + self.tail.len();
        route.ifindex != Route::LOCAL && length <= route.mtu.into()
    }
}

impl Datapath {
    /// Sends the first packets of a queue as these SDUs, and settles those that went. Returns how
    /// many did: fewer means that the device has no room just now.
    pub(crate) fn send(
        &mut self,
        queue: &mut VecDeque<Packet>,
        sdus: &[Sdu],
        rule: &Rule,
        route: &Route,
    ) -> usize {
        for (packet, sdu) in
            queue.iter_mut().zip(sdus).filter(|(packet, _)| packet.prepared.is_none())
        {
            packet.prepared = Some(self.prepare(packet, sdu, rule));
        }
        let frames: Vec<_> = queue
            .iter()
            .zip(sdus)
            .map(|(packet, sdu)| self.frame(packet, sdu, rule, route))
            .collect();
        let sent = self.transmit(&frames, route);
        for (packet, sdu) in queue.drain(..sent).zip(sdus) {
            self.settle_as(
                packet,
                Outcome::Sent(rule.way),
                sdu.has_sn.then_some(sdu.sn),
                sdu.length(),
            );
        }
        sent
    }

    /// Does what is done once for each SDU, however often it has to be offered.
    fn prepare(&self, packet: &Packet, sdu: &Sdu, rule: &Rule) -> (u32, bool) {
        if sdu.form != Form::F1u && !rule.has(Options::COPY) {
            return (0, false);
        }
        let (bearer, bytes) = (&self.arrays.bearers[rule.bearer], self.bytes(packet));
        self.with_work(|work| {
            (work.sdu, work.header) = (*sdu, packet.header);
            if sdu.form == Form::F1u {
                retain::number_frame(bearer, rule, &mut work.headers);
            }
            if rule.has(Options::RETAIN) {
                self.retaining(rule.bearer, || retain::keep(self, bytes, work, rule));
            }
            if rule.has(Options::COPY) {
                let frame = &mut Loose(bytes.to_vec());
                self.retaining(rule.bearer, || hold::copy(self, frame, work, bearer.copies.get()));
            }
            (work.headers.nru, work.headers.poll)
        })
    }

    fn frame<'a>(&self, packet: &'a Packet, sdu: &Sdu, rule: &Rule, route: &Route) -> Outbound<'a> {
        let ((nru, poll), bytes) = (packet.prepared.unwrap_or_default(), self.bytes(packet));
        let sum = match packet.kind {
            _ if !route.ipv6 => Some(0),
            super::Kind::Copy(_) => Some(Sum::of(bytes).fold()),
            _ => self
                .with_work(|work| emit::sdu_sum(bytes, &packet.datagram, sdu, &mut work.scratch)),
        };
        Outbound::new(
            route,
            rule,
            sdu,
            Headers { nru, poll, sdu_sum: sum.unwrap_or_default(), ..Headers::default() },
            bytes,
        )
    }

    /// Says how many leading frames went.
    fn transmit(&mut self, frames: &[Outbound<'_>], route: &Route) -> usize {
        let mut sent = 0;
        for run in frames.chunk_by(|a, b| a.is_plain(route) && b.is_plain(route)) {
            let went = match run {
                [frame] if !frame.is_plain(route) => {
                    self.transmit_odd([frame.head(), frame.tail].concat(), route).into()
                }
                _ => self.host.send(&Vec::from_iter(
                    run.iter().map(|frame| (route.ifindex, frame.head(), frame.tail)),
                )),
            };
            sent += went;
            if went < run.len() {
                break;
            }
        }
        sent
    }

    /// Sends a frame that is for this host, or too long.
    fn transmit_odd(&mut self, frame: Vec<u8>, route: &Route) -> bool {
        if route.ifindex == Route::LOCAL {
            self.with_work(|work| pipeline::inject(self, &mut Loose(frame), work));
            return true;
        }
        self.next_fragment_id = self.next_fragment_id.wrapping_add(1);
        let parts = fragments::split(&frame, route, self.next_fragment_id);
        self.host
            .send(&Vec::from_iter(parts.iter().map(|part| (route.ifindex, &part[..], &[][..]))))
            == parts.len()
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
            self.tally(Tally::Made(made));
        }
        sent
    }

    pub(super) fn send_sdu(&mut self, route: &Route, teid: u32, sdu: &Sdu, bytes: &[u8]) -> bool {
        let sdu_sum = Sum::of(&bytes[sdu.start.into()..sdu.end.into()]).fold();
        let (rule, headers) =
            (Rule { teid, ..Rule::default() }, Headers { sdu_sum, ..Headers::default() });
        self.transmit(&[Outbound::new(route, &rule, sdu, headers, bytes)], route) == 1
    }

    /// Sends an End Marker, with the addresses and ports of its tunnel (TS 29.281 7.3.2).
    pub(crate) fn send_end_marker(&mut self, route: &Route, teid: u32) -> bool {
        self.send_message(route, teid, [flags::PLAIN, message::END_MARKER], &[], Made::EndMarker)
    }

    /// Sends a PDCP status report to a bearer's DU.
    pub(crate) fn send_status_report(&mut self, route: &Route, rule: &Rule, report: &[u8]) -> bool {
        let number = &self.arrays.bearers[rule.bearer].nru;
        let body = [
            &[0, 0, 0, extension::NR_RAN][..],
            &nru::user_data(number.add(1) as u32, false),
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
    }
}
