//! The signalling of one handover, and what follows from it.

use std::net::SocketAddr;
use std::time::Duration;

use baton_signalling::{BearerStatus, Body, Cause, Count, Endpoint, Kind, Protocol, Session};

use super::signal::{Connection, Note, Side, Signal, core_id};
use crate::At;
use crate::audit::report::{Direction, Node, Outcome, Path};

/// How long before the status a source may begin to stop serving the UE.
const LEAD: Duration = Duration::from_millis(500);

/// What a tunnel was set up for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Purpose {
    pub direction: Direction,
    pub session: u8,
    /// `None` for a tunnel of the whole session.
    pub bearer: Option<u8>,
}

/// A tunnel that the signalling names.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Named {
    pub path: Path,
    /// The base station that sends or receives on it.
    pub node: Node,
    pub purpose: Purpose,
    pub endpoint: Endpoint,
    /// The last message of this handover that names it, or an earlier one that set it up.
    pub at: At,
}

/// An answer that went astray.
#[derive(Clone, Copy)]
pub(crate) enum Mistake<'a> {
    /// It reached another node than the one that it was for, and is no step of the handover.
    Node(&'a Signal),
    /// It has other UE ids than the request.
    Ids(&'a Signal),
}

/// The messages of one handover, on all its associations or so far on one.
pub(crate) struct CallFlow<'a> {
    pub protocol: Protocol,
    /// Indexed by [`Side`].
    connections: [Option<Connection>; 3],
    /// Never empty, and in order of time.
    pub steps: Vec<(Side, &'a Signal)>,
    pub mistakes: Vec<Mistake<'a>>,
    /// The Error Indications.
    pub errors: Vec<(Side, &'a Note)>,
    /// The frame after a gap in the capture's SCTP, in which the status transfer may have been.
    pub gap: Option<u64>,
    /// The base station at which the UE's context was before.
    pub origin: Option<SocketAddr>,
    pub tunnels: Vec<Named>,
    /// The start of the handover that brought the UE to the source.
    pub previous: Option<At>,
    /// The start of the UE's next handover.
    pub next: Option<At>,
}

impl<'a> CallFlow<'a> {
    pub(crate) fn new(signal: &'a Signal) -> Self {
        let (steps, mistakes, errors, tunnels) = Default::default();
        let (connections, gap, origin, previous, next) = Default::default();
        let protocol = signal.decoded().protocol;
        let mut call = Self {
            protocol,
            connections,
            steps,
            mistakes,
            errors,
            gap,
            origin,
            tunnels,
            previous,
            next,
        };
        call.add(signal.side(), signal);
        call
    }

    pub(crate) fn add(&mut self, side: Side, signal: &'a Signal) {
        let connection = signal.connection();
        self.connections[side as usize].get_or_insert(connection).ids.merge(&connection.ids);
        let place = self.steps.partition_point(|step| step.1.at <= signal.at);
        self.steps.insert(place, (side, signal));
    }

    /// Takes in the messages of the same handover on another association.
    pub(crate) fn absorb(&mut self, other: Self) {
        other.steps.into_iter().for_each(|(side, signal)| self.add(side, signal));
    }

    pub(crate) fn connection(&self, side: Side) -> Option<&Connection> {
        self.connections[side as usize].as_ref()
    }

    pub(crate) fn connections(&self) -> impl Iterator<Item = (Side, &Connection)> {
        let sides = [Side::Source, Side::Target, Side::Switch].into_iter();
        sides.filter_map(|side| Some((side, self.connection(side)?)))
    }

    /// The first message, and its side.
    pub(crate) fn opening(&self) -> (Side, &'a Signal) {
        self.steps[0]
    }

    /// Whether only E1AP shows the handover. The gNB-CU-CPs then stand where the core would.
    pub(crate) fn is_e1(&self) -> bool {
        self.opening().1.message.e1ap_name.is_some()
    }

    pub(crate) fn source(&self) -> Option<SocketAddr> {
        self.connection(Side::Source).map(|connection| connection.station).or(self.origin)
    }

    pub(crate) fn target(&self) -> Option<SocketAddr> {
        let direct = self.connection(Side::Source).filter(|_| !self.protocol.via_core());
        let to_core = self.connection(Side::Target).or(self.connection(Side::Switch));
        direct.map(|connection| connection.peer).or(to_core.map(|connection| connection.station))
    }

    /// The core's id of the UE while it is at the source.
    pub(crate) fn old_core_id(&self) -> Option<u64> {
        let told = |kind| self.first(&[kind])?.decoded().body.resources()?.core_ue_id;
        let own = self.connection(Side::Source).and_then(|source| core_id(&source.ids));
        own.or(told(Kind::Request)).or(told(Kind::PathSwitch))
    }

    pub(crate) fn start(&self) -> At {
        self.opening().1.at
    }

    /// From when on the UE's traffic bears on the handover. A prepared one may wait for long.
    pub(crate) fn onset(&self) -> At {
        let frozen = self.frozen_at().filter(|_| !self.forwards_early());
        frozen.map_or(self.start(), |frozen| frozen.earlier(LEAD).max(self.start()))
    }

    pub(crate) fn end(&self) -> At {
        self.steps[self.steps.len() - 1].1.at
    }

    /// The first message of any of these kinds.
    pub(crate) fn first(&self, kinds: &[Kind]) -> Option<&'a Signal> {
        self.steps.iter().map(|step| step.1).find(|signal| kinds.contains(&signal.kind()))
    }

    pub(crate) fn has(&self, kinds: &[Kind]) -> bool {
        self.first(kinds).is_some()
    }

    /// The first message of this kind on this side.
    pub(crate) fn first_on(&self, side: Side, kind: Kind) -> Option<&'a Signal> {
        self.steps.iter().find(|step| step.0 == side && step.1.kind() == kind).map(|step| step.1)
    }

    /// When the first Acknowledge or Command, which gives the forwarding tunnels, was sent.
    pub(crate) fn prepared_at(&self) -> Option<At> {
        self.first(&[Kind::Acknowledge, Kind::Command]).map(|signal| signal.at)
    }

    /// When the status transfer was sent.
    pub(crate) fn frozen_at(&self) -> Option<At> {
        self.first(&[Kind::StatusTransfer]).map(|signal| signal.at)
    }

    /// From when on the source can no longer serve the UE: its status, or else the UE's arrival.
    pub(crate) fn left_at(&self) -> Option<At> {
        self.frozen_at().or(self.arrival().map(|signal| signal.at))
    }

    /// The release of the source that follows a successful handover.
    pub(crate) fn release(&self) -> Option<&'a Signal> {
        self.first_on(Side::Source, Kind::UeContextRelease).filter(|release| {
            let cause = release.decoded().body.cause();
            cause.is_none_or(|cause| cause == Cause::SUCCESSFUL_HANDOVER)
                || self.has(&[Kind::Notify])
        })
    }

    /// The first message that shows the UE to be at the target.
    pub(crate) fn arrival(&self) -> Option<&'a Signal> {
        self.first(&[Kind::Success, Kind::Notify, Kind::PathSwitch])
    }

    pub(crate) fn outcome(&self) -> Outcome {
        let ends_in_error = || {
            let progress = [Kind::Command, Kind::StatusTransfer];
            let mut errors = self.errors.iter().map(|(_, error)| error.at);
            errors.any(|at| self.first(&progress).is_none_or(|step| step.at < at))
        };
        if self.has(&[Kind::PreparationFailure, Kind::Failure, Kind::PathSwitchFailure]) {
            Outcome::Failed
        } else if self.arrival().or(self.release()).is_some() {
            Outcome::Completed
        } else if ends_in_error() {
            Outcome::Failed
        } else if self.has(&[Kind::Cancel, Kind::ConditionalCancel, Kind::UeContextRelease]) {
            Outcome::Cancelled
        } else {
            Outcome::NotObserved
        }
    }

    pub(crate) fn is_abandoned(&self) -> bool {
        matches!(self.outcome(), Outcome::Failed | Outcome::Cancelled)
    }

    /// Whether the source forwards while it still serves the UE (DAPS, conditional handover).
    pub(crate) fn forwards_early(&self) -> bool {
        self.has(&[Kind::EarlyStatus])
    }

    pub(crate) fn is_full_config(&self) -> bool {
        let answer =
            self.first(&[Kind::Acknowledge]).and_then(|ack| ack.decoded().body.resources());
        answer.is_some_and(|answer| answer.full_config == Some(true))
    }

    /// The sessions of the first message of a kind.
    pub(crate) fn sessions(&self, kind: Kind) -> &'a [Session] {
        self.first(&[kind]).map_or(&[], Signal::sessions)
    }

    /// The bearers of the status transfer.
    pub(crate) fn status(&self) -> &'a [BearerStatus] {
        match self.first(&[Kind::StatusTransfer]).map(|signal| &signal.decoded().body) {
            Some(Body::StatusTransfer(bearers)) => bearers,
            _ => &[],
        }
    }

    pub(crate) fn dl_count(&self, bearer: u8) -> Option<Count> {
        self.status().iter().find(|status| status.id == bearer)?.longest_downlink()
    }

    /// Each bearer's first COUNT of early forwarding.
    pub(crate) fn first_dl_counts(&self) -> impl Iterator<Item = (u8, Count)> {
        let lists = self.steps.iter().filter_map(|(_, signal)| match &signal.decoded().body {
            Body::EarlyStatus(status) => Some(&status.first),
            _ => None,
        });
        lists.flatten().filter_map(|first| Some((first.id, first.longest_downlink()?)))
    }

    /// The QoS flows whose downlink the source maps to a DRB.
    pub(crate) fn dl_flows(&self, bearer: u8) -> Vec<u8> {
        let sessions =
            self.first(&[Kind::Required, Kind::Request]).map_or(&[][..], Signal::sessions);
        let bearers = sessions.iter().flat_map(|session| &session.bearers);
        bearers.filter(|found| found.id == bearer).flat_map(|found| found.dl_qos_flows()).collect()
    }

    /// The session of a DRB: the one that a message puts it in, or else the only one.
    pub(crate) fn session_of(&self, bearer: u8) -> Option<u8> {
        let mut sessions = self.steps.iter().flat_map(|(_, signal)| signal.sessions());
        let first = sessions.clone().next().map(|session| session.id);
        let only = first.filter(|&id| sessions.clone().all(|session| session.id == id));
        sessions
            .find(|session| session.bearers.iter().any(|b| b.id == bearer))
            .map(|s| s.id)
            .or(only)
    }

    /// The forwarding tunnels that a Command or an Acknowledge gives.
    pub(crate) fn forwarding(&self, kind: Kind) -> Vec<(Purpose, Endpoint)> {
        let mut tunnels = Vec::new();
        for session in self.sessions(kind) {
            let bearers = session.bearers.iter();
            let bearers = bearers.map(|b| (Some(b.id), b.dl_forwarding, b.ul_forwarding));
            for (bearer, dl, ul) in
                bearers.chain([(None, session.dl_forwarding, session.ul_forwarding)])
            {
                for (direction, endpoint) in [(Direction::Dl, dl), (Direction::Ul, ul)] {
                    let purpose = Purpose { direction, session: session.id, bearer };
                    tunnels.extend(endpoint.map(|endpoint| (purpose, endpoint)));
                }
            }
        }
        tunnels
    }

    pub(crate) fn named(&self, path: Path) -> impl Iterator<Item = &Named> {
        self.tunnels.iter().filter(move |named| named.path == path)
    }

    /// As `DRB 1`, `E-RAB 5` or `session 1`.
    pub(crate) fn name(&self, Purpose { session, bearer, .. }: Purpose) -> String {
        match bearer {
            _ if self.protocol.is_lte() => format!("E-RAB {session}"),
            Some(bearer) => format!("DRB {bearer}"),
            None => format!("session {session}"),
        }
    }
}
