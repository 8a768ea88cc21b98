//! The second reading of the files. It keeps the GTP-U near the handovers, and whenever that has
//! grown large, judges those that are over and forgets their packets.

use std::collections::{BTreeSet, HashSet};
use std::io::{Read, Seek};
use std::time::Duration;

use baton_ebpf::wire::gtpu::{self, message};

use super::calls::{Calls, Clocks, Signalling, View, digest};
use super::checks::Evidence;
use super::inventory::File;
use super::legs::{Finder, Margin, TUNNEL_LIFE};
use super::report::Handover;
use super::sights::Sights;
use super::time::Window;
use super::traffic::{Message, Naming, Notice, Traffic};
use super::watch::Watch;
use super::{Failure, Input, Options, summary};
use crate::events::UserPlane;
use crate::{At, Capture};

/// How many frames are read from one file before the others have their turn.
const TURN: usize = 1024;
/// The margin is not narrowed beyond this.
const LEAST_MARGIN: Margin = Margin(Duration::from_millis(30));

pub(super) struct Replay<'a> {
    calls: &'a Calls<'a>,
    signalling: &'a Signalling,
    clocks: &'a Clocks,
    sights: &'a Sights,
    options: &'a Options,
    naming: Naming<'a>,
    pub watch: Watch,
    pub traffic: Traffic,
    /// The weight of the traffic at which it is next made smaller.
    limit: usize,
    /// The indices of the handovers that are yet to be judged.
    pending: BTreeSet<usize>,
    pub judged: Vec<Handover>,
}

/// A file that is being read, or waits for its turn.
struct Source<'a, R> {
    index: usize,
    file: &'a File,
    input: Option<&'a mut Input<R>>,
    capture: Option<Capture<'a>>,
    /// No frame that is yet to come lies before this time.
    horizon: Duration,
}

impl<'a> Replay<'a> {
    pub(super) fn new(
        calls: &'a Calls<'a>,
        signalling: &'a Signalling,
        clocks: &'a Clocks,
        sights: &'a Sights,
        options: &'a Options,
    ) -> Self {
        Self {
            calls,
            signalling,
            clocks,
            sights,
            options,
            naming: Naming::new(&calls.handovers, &signalling.aliases, &options.gtpu_ports),
            watch: Watch::new(&calls.handovers),
            traffic: Traffic::default(),
            limit: options.max_packets,
            pending: (0..calls.handovers.len()).collect(),
            judged: Vec::new(),
        }
    }

    /// Reads the files side by side, in order of time, and judges every handover.
    pub(super) fn run<R: Read + Seek>(
        &mut self,
        inputs: &mut [Input<R>],
        files: &[File],
    ) -> Result<(), Failure> {
        let earliest = |index| *self.clocks.of_file(index).start();
        let sources =
            inputs.iter_mut().zip(files).enumerate().filter(|(_, (_, file))| file.has_gtpu());
        let mut sources = Vec::from_iter(sources.map(|(index, (input, file))| Source {
            index,
            file,
            input: Some(input),
            capture: None,
            horizon: earliest(index).applied_to(file.span.0),
        }));
        while let Some(source) = sources.iter_mut().min_by_key(|source| source.horizon) {
            if self.pending.is_empty() || source.horizon > self.watch.end() {
                break;
            }
            if self.traffic.weight() > self.limit {
                self.make_room(source.horizon);
            }
            if let Some(input) = source.input.take() {
                source.capture = Some(input.open(source.index)?);
            }
            let Source { index, file, capture: Some(capture), .. } = source else { break };
            // A file may have grown since the first reading.
            let is_open = (0..TURN).all(|_| {
                capture.frames() < file.frames
                    && capture
                        .next_frame(&mut |datagram| self.take(&datagram, *index, file))
                        .is_some()
            });
            let (index, latest) = (*index, capture.span().1.saturating_sub(file.disorder));
            source.horizon =
                source.horizon.max(self.clocks.of_file(index).start().applied_to(latest));
            sources.retain(|source| is_open || source.index != index);
        }
        self.judge(|_| true);
        self.judged.sort_by_key(|handover| handover.number);
        Ok(())
    }

    pub(super) fn knows_port(&self, port: u16) -> bool {
        self.naming.knows(port)
    }

    fn take(&mut self, datagram: &UserPlane<'_>, index: usize, file: &File) {
        let view = View { file: index, interface: datagram.interface };
        let (offset, echo) = self.clocks.of_packet(view, [datagram.source, datagram.destination]);
        let at = At {
            time: offset.applied_to(datagram.at.time),
            frame: file.frames_before + datagram.at.frame,
        };
        let Some((header, id)) = self.naming.read(datagram, view, at) else { return };
        let (sender, bytes) = (
            datagram.source.map(|address| self.signalling.aliases.usual_address(address)),
            datagram.bytes,
        );
        let mut message = Message { at, id, sender, link: 0, point: 0, echo, header, bytes };
        match header.message {
            message::G_PDU if datagram.is_undelivered && self.watch.wants(id, at.time) => {
                self.traffic.note(id, at, Notice::Unreachable);
            }
            _ if datagram.is_undelivered => {}
            message::G_PDU | message::END_MARKER if self.watch.wants(id, at.time) => {
                (message.link, message.point) =
                    (digest((view, datagram.link)) as u16, self.sights.point(view));
                self.traffic.add(&message);
            }
            message::ERROR_INDICATION => {
                let refused = gtpu::refused_tunnel(message.payload())
                    .map(|(address, teid)| self.naming.tunnel(address, teid));
                if let Some(id) = refused.filter(|&id| self.watch.wants(id, at.time)) {
                    self.traffic.note(id, at, Notice::Refused);
                }
            }
            _ => {}
        }
    }

    /// Judges the pending handovers for whose last activity `is_over` holds.
    fn judge(&mut self, is_over: impl Fn(At) -> bool) {
        let calls = self.calls;
        let begun = self
            .pending
            .iter()
            .copied()
            .take_while(|&index| is_over(calls.handovers[index].start()));
        let begun = Vec::from_iter(begun.filter(|&index| is_over(calls.handovers[index].end())));
        if begun.is_empty() {
            return;
        }
        let (margin, traffic) = (self.watch.margin, self.traffic.settle());
        let finder = Finder {
            calls: &calls.handovers,
            assignments: &calls.assignments,
            traffic: &traffic,
            margin,
        };
        for index in begun {
            let call = &calls.handovers[index];
            let last = finder.last_activity(call);
            if is_over(last) {
                let mut sight = self.sights.common(Window { from: call.start(), to: call.end() });
                sight.to = sight.to.min(last.later(margin.kept_after()));
                let legs = &finder.legs(call);
                let evidence = Evidence {
                    call,
                    legs,
                    traffic: &traffic,
                    assignments: &calls.assignments,
                    sights: self.sights,
                    sight,
                    timing: self.sights.timing(legs),
                };
                self.judged.push(summary::describe(
                    index + 1,
                    &evidence,
                    self.sights.whole.0,
                    self.options.plots,
                ));
                self.pending.remove(&index);
            }
        }
    }

    /// Takes ever stronger steps until half of the room is free. No packet before `horizon` is yet
    /// to come.
    fn make_room(&mut self, horizon: Duration) {
        let enough = self.options.max_packets / 2;
        for patience in [TUNNEL_LIFE, self.watch.margin.kept_after()] {
            if self.traffic.weight() > enough {
                self.judge(|at| at.later(patience).time < horizon);
                let since = self.needed_since();
                self.traffic.forget(|_| since);
            }
        }
        if self.traffic.weight() > enough {
            self.forget_other_ues(enough / 2);
        }
        if self.traffic.weight() > self.options.max_packets * 3 / 4
            && self.watch.margin > LEAST_MARGIN
        {
            self.watch.margin = Margin(self.watch.margin.0 / 4).max(LEAST_MARGIN);
            let since = self.needed_since();
            self.traffic.forget(|_| since);
        }
        self.limit = self.options.max_packets.max(2 * self.traffic.weight());
    }

    fn needed_since(&self) -> Duration {
        let onsets = self.pending.iter().map(|&index| &self.calls.handovers[index]);
        let earliest = onsets.scan(Duration::MAX, |earliest, call| {
            *earliest = call.onset().time.min(*earliest);
            (call.start().time <= *earliest).then_some(*earliest)
        });
        earliest.last().map_or(Duration::MAX, |onset| onset.saturating_sub(self.watch.margin.0))
    }

    /// Keeps the tunnels of the pending handovers. Of the others it keeps the latest packets, by
    /// which one may yet be found to belong to a handover.
    fn forget_other_ues(&mut self, latest: usize) {
        let (calls, margin, recent) = (self.calls, self.watch.margin, self.traffic.latest(latest));
        let (newest, traffic) = (self.traffic.latest(0), self.traffic.settle());
        let finder = Finder {
            calls: &calls.handovers,
            assignments: &calls.assignments,
            traffic: &traffic,
            margin,
        };
        let pending = self.pending.iter().map(|&index| &calls.handovers[index]);
        let near = pending.take_while(|call| call.start().earlier(2 * margin.0).time <= newest);
        let own =
            HashSet::<_>::from_iter(near.flat_map(|call| finder.legs(call).0).map(|leg| leg.id));
        self.traffic.forget(|id| if own.contains(&id) { Duration::ZERO } else { recent });
    }
}
