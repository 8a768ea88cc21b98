//! Collects the signalling as it is read, and then puts it on one clock with each message once.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use baton_signalling::Kind;

use super::bearer_contexts;
use super::clocks::{self, Clocks};
use super::copies::{self, Copies};
use super::joining::MAX_PREPARATION;
use super::signal::{Captured, Heard, View, digest, is_named};
use super::signalling::Signalling;
use super::strays::Coverage;
use super::{e1ap, halves, tunnels};
use crate::audit::inventory::File;
use crate::audit::report::counted;
use crate::audit::time::Offset;
use crate::events::Event;
use crate::sctp::Path;
use crate::{At, Pdu};

/// What the capture shows of an association itself.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sign {
    Handshake,
    /// The first PDU in one direction.
    Traffic,
    /// TSNs were skipped, or a PDU cannot be decoded.
    Gap,
}

/// The signalling of all files, as they are read.
#[derive(Default)]
pub(crate) struct Log {
    signalling: Signalling,
    signs: Vec<Captured<Sign>>,
    ways: HashSet<(View, SocketAddr, SocketAddr)>,
    /// Messages that a file has again.
    repeats: Vec<Heard>,
    undecodable: usize,
    first_undecodable: Option<String>,
}

impl Log {
    /// Takes an event of a file, whose frames are numbered on from `frames_before`.
    pub(crate) fn add(&mut self, event: Event, file: usize, frames_before: u64) {
        let heard = |at: At, interface, Path { from, to }| {
            let (at, view) =
                (At { frame: at.frame + frames_before, ..at }, View { file, interface });
            let node =
                |end: SocketAddr| if end.ip().is_unspecified() { view.unnamed_node() } else { end };
            Heard { at, view, from: node(from), to: node(to), digest: 0, chunk: None }
        };
        match event {
            Event::Opened(path) => self.note(heard(At::default(), 0, path), Sign::Handshake),
            Event::Gap(path, at) => self.note(heard(at, 0, path), Sign::Gap),
            Event::Alias(one, other) => self.signalling.aliases.add(one, other),
            Event::SeenAgain { at, interface, bytes } => {
                let nowhere = View { file, interface }.unnamed_node();
                let heard = heard(at, interface, Path { from: nowhere, to: nowhere });
                self.repeats.push(Heard { digest: digest(&bytes), ..heard });
            }
            Event::Pdu(pdu) => {
                let heard =
                    heard(pdu.at, pdu.interface, Path { from: pdu.source, to: pdu.destination });
                let heard = Heard { digest: digest(&pdu.bytes), chunk: pdu.chunk, ..heard };
                if let Err(error) = self.decode(&pdu, heard) {
                    self.undecodable += 1;
                    self.first_undecodable
                        .get_or_insert(format!("frame {}: {error}", heard.at.frame));
                    self.note(heard, Sign::Gap);
                }
            }
        }
    }

    fn note(&mut self, heard: Heard, message: Sign) {
        self.signs.push(Captured { heard, message });
    }

    fn decode(&mut self, pdu: &Pdu, heard: Heard) -> Result<(), String> {
        if let Some(protocol) = pdu.protocol {
            if self.ways.insert((heard.view, heard.from, heard.to)) {
                self.note(heard, Sign::Traffic);
            }
            return self
                .signalling
                .add(protocol, &pdu.bytes, heard)
                .map_err(|error| error.to_string());
        }
        match pdu.is_e1ap.then(|| baton_signalling::e1ap::decode(&pdu.bytes)) {
            Some(Ok(decoded)) => {
                let message = e1ap::Message::read(&decoded.message);
                self.signalling
                    .bearer_notes
                    .extend(message.map(|message| Captured { heard, message }));
                Ok(())
            }
            Some(Err(fault))
                if fault.kind != baton_signalling::e1ap::FaultKind::UnknownProcedure =>
            {
                Err(fault.to_string())
            }
            _ => Ok(()),
        }
    }

    /// A sentence on the PDUs that could not be decoded, if there are any.
    pub(crate) fn undecodable(&self) -> Option<String> {
        let (count, first) = (counted(self.undecodable, "PDU"), self.first_undecodable.as_ref()?);
        Some(format!("{count} could not be decoded, the first in {first}"))
    }

    pub(in crate::audit) fn finish(mut self, files: &[File]) -> (Signalling, Clocks) {
        let has_several_files = {
            let mut files = self.signalling.heard().map(|heard| heard.view.file);
            files.next().is_some_and(|first| files.any(|file| file != first))
        };
        self.name_nodes();
        self.signalling.ways = self.ways_by_file();
        let stand_ins = bearer_contexts::as_signals(&self.signalling.bearer_notes);
        let copies = self.copies();
        self.signalling.signals.extend(stand_ins);
        self.shift(|_| Offset::ZERO);

        let mut clocks = clocks::of_views(
            &halves::sort(&self.signalling.signals, true),
            &copies,
            self.namesakes(files),
        );
        self.shift(|heard| clocks.of_view(heard.view));
        if has_several_files {
            copies::drop_all_but_one(&mut self.signalling.signals);
            copies::drop_all_but_one(&mut self.signalling.notes);
            copies::drop_all_but_one(&mut self.signalling.bearer_notes);
            self.shift(|_| Offset::ZERO);
        }
        let markers =
            files.iter().flat_map(|file| &file.landmarks).filter(|landmark| landmark.is_marker);
        let mut markers = Vec::from_iter(markers.map(|marker| {
            (clocks.of_view(marker.view).applied_to(marker.time), marker.id.address)
        }));
        markers.sort_unstable();
        (clocks.stations, clocks.undecided) =
            clocks::of_stations(&halves::sort(&self.signalling.signals, false), &copies, &markers);
        self.shift(|heard| clocks.of_stations(heard));
        for (address, owner) in tunnels::owners(&self.signalling) {
            clocks.assign(address, owner);
        }
        (Signalling { coverage: self.coverage(), ..self.signalling }, clocks)
    }

    fn ways_by_file(&self) -> BTreeMap<usize, BTreeSet<(IpAddr, IpAddr)>> {
        let mut ways = BTreeMap::<_, BTreeSet<_>>::new();
        for heard in self.signalling.heard() {
            let (from, to) = (heard.from.ip(), heard.to.ip());
            let named = is_named(heard.from).then_some((from.min(to), from.max(to)));
            ways.entry(heard.view.file).or_default().extend(named);
        }
        ways
    }

    /// The pairs of files that one node has saved without addresses.
    fn namesakes(&self, files: &[File]) -> Vec<(View, View)> {
        let own = self.signalling.ways.iter().filter(|(_, ways)| ways.is_empty());
        let own = own.map(|(&file, _)| View { file, interface: 0 });
        let pairs = own.clone().flat_map(|one| own.clone().map(move |other| (one, other)));
        pairs
            .filter(|(one, other)| one < other && files[one.file].is_namesake(&files[other.file]))
            .collect()
    }

    fn copies(&self) -> Vec<Copies> {
        copies::find(self.signalling.heard(), &self.repeats)
    }

    fn heard_mut(&mut self) -> impl Iterator<Item = &mut Heard> {
        let Signalling { signals, notes, bearer_notes, .. } = &mut self.signalling;
        let signals = signals.iter_mut().map(|signal| &mut signal.heard);
        signals
            .chain(notes.iter_mut().map(|note| &mut note.heard))
            .chain(bearer_notes.iter_mut().map(|note| &mut note.heard))
            .chain(self.signs.iter_mut().map(|sign| &mut sign.heard))
    }

    /// Gives each node one address. Its port is dropped, since a node may use several, unless only
    /// that tells two nodes apart.
    fn name_nodes(&mut self) {
        let mut aliases = std::mem::take(&mut self.signalling.aliases);
        for Copies { first, second } in self.copies() {
            let ends = [(first.from, second.from), (first.to, second.to)];
            let differing = ends.into_iter().filter(|(one, other)| one.ip() != other.ip());
            for (one, other) in differing.filter(|_| first.chunk.and(second.chunk).is_some()) {
                aliases.add(one, other);
            }
        }
        let own = tunnels::given(&self.signalling).flat_map(|given| given.endpoint.addresses());
        let own = HashSet::from_iter(own);
        for heard in self.heard_mut() {
            (heard.from, heard.to) =
                (aliases.usual(heard.from, &own), aliases.usual(heard.to, &own));
            if heard.from.ip() != heard.to.ip() {
                heard.from.set_port(0);
                heard.to.set_port(0);
            }
        }
        self.signalling.aliases = aliases;
    }

    /// Moves each message in time, and sorts the lists.
    fn shift(&mut self, offset: impl Fn(&Heard) -> Offset) {
        self.heard_mut().for_each(|heard| heard.at.time = offset(heard).applied_to(heard.at.time));
        self.signalling.signals.sort_by_key(|signal| signal.at);
        self.signalling.notes.sort_by_key(|note| note.at);
        self.signalling.bearer_notes.sort_by_key(|note| note.at);
        self.signs.sort_by_key(|sign| sign.at);
    }

    fn coverage(&self) -> Coverage {
        let mut coverage = Coverage::default();
        for sign in &self.signs {
            match sign.message {
                Sign::Handshake => coverage.note(sign.from, sign.to, Duration::ZERO),
                Sign::Traffic => {
                    coverage.note(sign.from, sign.to, sign.at.later(MAX_PREPARATION).time)
                }
                Sign::Gap => coverage.note_gap(sign.from, sign.to, sign.at),
            }
        }
        let signals = self.signalling.signals.iter();
        for first in
            signals.filter(|signal| matches!(signal.kind(), Kind::Required | Kind::Request))
        {
            coverage.note(first.from, first.to, first.at.time);
        }
        coverage
    }
}
