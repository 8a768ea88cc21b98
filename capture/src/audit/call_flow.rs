//! The signalling of one handover, and what follows from it.

use std::net::SocketAddr;

use baton_signalling::{
    BearerStatus, Body, Cause, Count, Endpoint, Kind, Message, Protocol, Session, UeIds,
};

use super::report::{Direction, Outcome};
use crate::At;

/// Which of a handover's associations a message is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    /// The source's, with the target on X2 and Xn, and otherwise with the core.
    Source,
    /// The target's with the core, for an S1 or NG handover.
    Target,
    /// The target's with the core, for the path switch after an X2 or Xn handover.
    Switch,
}

/// A UE's signalling connection: a base station, the node that it talks to, and the UE's ids.
#[derive(Clone, Copy, Debug)]
pub(super) struct Connection {
    pub station: SocketAddr,
    pub peer: SocketAddr,
    pub ids: UeIds,
}

impl Connection {
    /// Whether both are the connection of the same UE between the same nodes.
    pub(super) fn matches(&self, other: &Self) -> bool {
        (self.station, self.peer) == (other.station, other.peer) && self.ids.agrees_with(&other.ids)
    }
}

/// A captured message, with when and between which nodes it was sent.
pub(super) struct Signal {
    pub at: At,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub message: Message,
    pub pdu: Vec<u8>,
}

impl Signal {
    pub(super) fn kind(&self) -> Kind {
        self.message.body.kind()
    }

    /// Whether the base station of the message's [`Connection`] sent it.
    pub(super) fn is_from_station(&self) -> bool {
        let via_core = self.message.protocol.via_core();
        match self.kind() {
            Kind::StatusTransfer | Kind::EarlyStatus => !self.message.is_relayed(),
            Kind::Request => !via_core,
            Kind::Acknowledge => via_core,
            Kind::Required | Kind::Cancel | Kind::Failure | Kind::Notify => true,
            Kind::PathSwitch | Kind::UeContextReleaseComplete => true,
            _ => false,
        }
    }

    pub(super) fn connection(&self) -> Connection {
        let (station, peer) =
            if self.is_from_station() { (self.from, self.to) } else { (self.to, self.from) };
        Connection { station, peer, ids: self.message.ue_ids }
    }

    /// The side that the message is on. A release may be on either, so the caller goes by UE ids.
    pub(super) fn side(&self) -> Side {
        match self.kind() {
            Kind::PathSwitch | Kind::PathSwitchAcknowledge | Kind::PathSwitchFailure => {
                Side::Switch
            }
            _ if !self.message.protocol.via_core() => Side::Source,
            Kind::Request | Kind::Acknowledge | Kind::Failure | Kind::Notify => Side::Target,
            _ if self.message.is_relayed() => Side::Target,
            _ => Side::Source,
        }
    }

    pub(super) fn sessions(&self) -> &[Session] {
        self.message.body.resources().map_or(&[], |resources| &resources.sessions)
    }
}

/// What a forwarding tunnel was agreed for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Purpose {
    pub direction: Direction,
    pub session: u8,
    /// `None` for a PDU session tunnel.
    pub bearer: Option<u8>,
}

/// The messages of one handover, on all its associations.
pub(super) struct CallFlow {
    pub protocol: Protocol,
    /// Indexed by [`Side`].
    connections: [Option<Connection>; 3],
    /// Never empty, and in order of time.
    pub steps: Vec<(Side, Signal)>,
    /// The frame after a gap in the capture's SCTP, in which the status transfer may have been.
    pub gap: Option<u64>,
}

impl CallFlow {
    pub(super) fn new(signal: Signal) -> Self {
        let protocol = signal.message.protocol;
        let mut call = Self { protocol, connections: [None; 3], steps: Vec::new(), gap: None };
        call.add(signal.side(), signal);
        call
    }

    pub(super) fn add(&mut self, side: Side, signal: Signal) {
        let connection = signal.connection();
        self.connections[side as usize].get_or_insert(connection).ids.merge(&connection.ids);
        self.steps.push((side, signal));
    }

    pub(super) fn connection(&self, side: Side) -> Option<&Connection> {
        self.connections[side as usize].as_ref()
    }

    pub(super) fn source(&self) -> Option<SocketAddr> {
        self.connection(Side::Source).map(|connection| connection.station)
    }

    pub(super) fn target(&self) -> Option<SocketAddr> {
        let direct = self.connection(Side::Source).filter(|_| !self.protocol.via_core());
        let to_core = self.connection(Side::Target).or(self.connection(Side::Switch));
        direct.map(|connection| connection.peer).or(to_core.map(|connection| connection.station))
    }

    pub(super) fn start(&self) -> At {
        self.steps[0].1.at
    }

    pub(super) fn end(&self) -> At {
        self.steps[self.steps.len() - 1].1.at
    }

    /// The first message of any of these kinds.
    pub(super) fn first(&self, kinds: &[Kind]) -> Option<&Signal> {
        self.steps.iter().map(|(_, signal)| signal).find(|signal| kinds.contains(&signal.kind()))
    }

    pub(super) fn has(&self, kinds: &[Kind]) -> bool {
        self.first(kinds).is_some()
    }

    /// The first message of this kind on this side.
    pub(super) fn first_on(&self, side: Side, kind: Kind) -> Option<&Signal> {
        self.steps.iter().find(|step| step.0 == side && step.1.kind() == kind).map(|step| &step.1)
    }

    /// When the first Acknowledge or Command, which gives the forwarding tunnels, was sent.
    pub(super) fn prepared_at(&self) -> Option<At> {
        self.first(&[Kind::Acknowledge, Kind::Command]).map(|signal| signal.at)
    }

    /// The release of the source that follows a successful handover.
    pub(super) fn release(&self) -> Option<&Signal> {
        self.first_on(Side::Source, Kind::UeContextRelease).filter(|release| {
            let cause = release.message.body.cause();
            cause.is_none_or(|cause| cause == Cause::SUCCESSFUL_HANDOVER)
                || self.has(&[Kind::Notify])
        })
    }

    /// The first message that shows the UE to be at the target.
    pub(super) fn arrival(&self) -> Option<&Signal> {
        self.first(&[Kind::Success, Kind::Notify, Kind::PathSwitch])
    }

    pub(super) fn outcome(&self) -> Outcome {
        if self.has(&[Kind::PreparationFailure, Kind::Failure, Kind::PathSwitchFailure]) {
            Outcome::Failed
        } else if self.arrival().or(self.release()).is_some() {
            Outcome::Completed
        } else if self.has(&[Kind::Cancel, Kind::ConditionalCancel, Kind::UeContextRelease]) {
            Outcome::Cancelled
        } else {
            Outcome::NotObserved
        }
    }

    pub(super) fn is_abandoned(&self) -> bool {
        matches!(self.outcome(), Outcome::Failed | Outcome::Cancelled)
    }

    /// Whether the source forwards while it still serves the UE (DAPS, conditional handover).
    pub(super) fn forwards_early(&self) -> bool {
        self.has(&[Kind::EarlyStatus])
    }

    pub(super) fn is_full_config(&self) -> bool {
        let answer = self.first(&[Kind::Acknowledge]).and_then(|ack| ack.message.body.resources());
        answer.is_some_and(|answer| answer.full_config == Some(true))
    }

    /// The bearers of the status transfer.
    pub(super) fn status(&self) -> &[BearerStatus] {
        match self.first(&[Kind::StatusTransfer]).map(|signal| &signal.message.body) {
            Some(Body::StatusTransfer(bearers)) => bearers,
            _ => &[],
        }
    }

    pub(super) fn dl_count(&self, bearer: u8) -> Option<Count> {
        self.status().iter().find(|status| status.id == bearer)?.longest_downlink()
    }

    /// Each bearer's first COUNT of early forwarding.
    pub(super) fn first_dl_counts(&self) -> impl Iterator<Item = (u8, Count)> {
        let lists = self.steps.iter().filter_map(|(_, signal)| match &signal.message.body {
            Body::EarlyStatus(status) => Some(&status.first),
            _ => None,
        });
        lists.flatten().filter_map(|first| Some((first.id, first.longest_downlink()?)))
    }

    /// The QoS flow whose downlink the source maps to a DRB, if there is exactly one.
    pub(super) fn only_dl_flow(&self, bearer: u8) -> Option<u8> {
        let sessions =
            self.first(&[Kind::Required, Kind::Request]).map_or(&[][..], Signal::sessions);
        let mut bearers = sessions.iter().flat_map(|session| &session.bearers);
        let mut flows = bearers.find(|found| found.id == bearer)?.dl_qos_flows();
        flows.next().filter(|_| flows.next().is_none())
    }

    /// The forwarding tunnels that a Command or an Acknowledge gives.
    pub(super) fn forwarding(&self, kind: Kind) -> Vec<(Purpose, Endpoint)> {
        let mut tunnels = Vec::new();
        for session in self.first(&[kind]).map_or(&[][..], Signal::sessions) {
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

    /// As `DRB 1`, `E-RAB 5` or `session 1`.
    pub(super) fn name(&self, session: u8, bearer: Option<u8>) -> String {
        match bearer {
            _ if self.protocol.is_lte() => format!("E-RAB {session}"),
            Some(bearer) => format!("DRB {bearer}"),
            None => format!("session {session}"),
        }
    }
}
