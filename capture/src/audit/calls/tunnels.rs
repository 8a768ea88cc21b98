//! The tunnel endpoints that the signalling gives out, to whom they belong, and when.

use std::collections::{HashMap, HashSet};
use std::net::IpAddr;

use baton_signalling::context::Body;
use baton_signalling::{Endpoint, Kind, Session};

use super::call_flow::{CallFlow, Named};
use super::e1ap::Interface;
use super::signal::Heard;
use super::signalling::Signalling;
use crate::At;
use crate::audit::report::{Direction, Node, Path};
use crate::audit::traffic::TunnelId;

/// An endpoint that a message gives.
pub(super) struct Given<'a> {
    pub endpoint: Endpoint,
    heard: &'a Heard,
    /// Whether it is at the base station that sends or gets the message, and not at the core.
    is_at_station: bool,
    /// Whether the message gives it out anew, as opposed to telling of it.
    is_new: bool,
    is_e1: bool,
}

fn ends(session: &Session) -> impl Iterator<Item = (Endpoint, Direction)> {
    let bearers = session.bearers.iter().flat_map(|b| [b.dl_forwarding, b.ul_forwarding]);
    let own = [session.downlink, session.dl_forwarding, session.ul_forwarding];
    let receiving = own.into_iter().chain(bearers).flatten().map(|end| (end, Direction::Dl));
    receiving.chain(session.uplink.map(|end| (end, Direction::Ul)))
}

/// Every endpoint in every message.
pub(super) fn given(signalling: &Signalling) -> impl Iterator<Item = Given<'_>> {
    let of_signals = signalling.signals.iter().flat_map(|signal| {
        signal.sessions().iter().flat_map(ends).map(|(endpoint, direction)| {
            let (kind, is_dl) = (signal.kind(), direction == Direction::Dl);
            let is_at_station = is_dl && kind != Kind::Command;
            let is_new = is_dl && kind != Kind::Request;
            Given { endpoint, heard: &signal.heard, is_at_station, is_new, is_e1: false }
        })
    });
    let of_notes = signalling.notes.iter().flat_map(|note| {
        let (sessions, wanted) = match &note.message.body {
            Body::FromStation(sessions) => (&sessions[..], Direction::Dl),
            Body::FromCore(sessions) => (&sessions[..], Direction::Ul),
            Body::ErrorIndication(_) => (&[][..], Direction::Ul),
        };
        let own = sessions.iter().flat_map(ends).filter(move |end| end.1 == wanted);
        let is_own = wanted == Direction::Dl;
        own.map(move |(endpoint, _)| Given {
            endpoint,
            heard: &note.heard,
            is_at_station: is_own,
            is_new: is_own,
            is_e1: false,
        })
    });
    let of_bearers = signalling.bearer_notes.iter().flat_map(|note| {
        note.message.tunnels.iter().map(|&(interface, purpose, endpoint)| {
            let is_own = (interface, purpose.direction) != (Interface::NgU, Direction::Ul);
            Given {
                endpoint,
                heard: &note.heard,
                is_at_station: is_own,
                is_new: is_own,
                is_e1: true,
            }
        })
    });
    of_signals.chain(of_notes).chain(of_bearers)
}

/// The addresses of base stations' tunnels, each with the address of its station's signalling.
pub(super) fn owners(signalling: &Signalling) -> impl Iterator<Item = (IpAddr, IpAddr)> {
    given(signalling).filter(|given| given.is_at_station).flat_map(|given| {
        // Either end of E1 may be the one that the handover's messages know.
        let owners = [Some(given.heard.from), given.is_e1.then_some(given.heard.to)];
        let owners = owners.into_iter().flatten();
        owners.flat_map(move |owner| given.endpoint.addresses().map(move |ip| (ip, owner.ip())))
    })
}

/// Adds a handover's forwarding tunnels to those that it has, and names each tunnel once.
pub(super) fn complete(call: &mut CallFlow<'_>) {
    let given =
        [Kind::Command, Kind::Acknowledge].into_iter().filter_map(|kind| call.first(&[kind]));
    let at = given.map(|given| given.at).max().unwrap_or(call.start());
    let hop = |path, (purpose, endpoint)| Named { path, node: Node::Source, purpose, endpoint, at };
    // The source sends to the endpoints of the Command. With indirect forwarding those of the
    // Acknowledge are a later hop.
    let commanded = call.forwarding(Kind::Command);
    let mut hops = Vec::from_iter(commanded.iter().map(|&first| hop(Path::Forwarding, first)));
    for offer in call.forwarding(Kind::Acknowledge) {
        match commanded.iter().find(|first| first.0 == offer.0) {
            Some(first) if TunnelId::overlap(first.1, offer.1) => {}
            Some(_) => hops.push(hop(Path::Relay, offer)),
            // The core did not pass the offer on, so nothing will come.
            None if call.has(&[Kind::Command]) => {}
            None => hops.push(hop(Path::Forwarding, offer)),
        }
    }
    let mut tunnels: Vec<Named> = Vec::new();
    for named in call.tunnels.drain(..).chain(hops) {
        let is_same = |known: &&mut Named| {
            known.path == named.path
                && TunnelId::overlap(known.endpoint, named.endpoint)
                && (known.purpose == named.purpose || !named.path.forwards())
        };
        match tunnels.iter_mut().find(is_same) {
            Some(known) => known.at = known.at.max(named.at),
            None => tunnels.push(named),
        }
    }
    call.tunnels = tunnels;
}

/// When each endpoint was given out. A TEID may serve one UE after another.
pub(crate) struct Assignments {
    times: HashMap<TunnelId, Vec<At>>,
    forwarding: HashSet<TunnelId>,
}

impl Assignments {
    pub(super) fn new(signalling: &Signalling, calls: &[CallFlow<'_>]) -> Self {
        let mut times = HashMap::<_, Vec<_>>::new();
        for given in given(signalling).filter(|given| given.is_new) {
            TunnelId::of(given.endpoint)
                .for_each(|id| times.entry(id).or_default().push(given.heard.at));
        }
        times.values_mut().for_each(|times| times.sort_unstable());
        let hops =
            calls.iter().flat_map(|call| &call.tunnels).filter(|named| named.path.forwards());
        Self { times, forwarding: hops.flat_map(|hop| TunnelId::of(hop.endpoint)).collect() }
    }

    /// The last time up to `at` that a tunnel was given out, and the first time after it.
    pub(crate) fn around(&self, id: TunnelId, at: At) -> (Option<At>, Option<At>) {
        let times = self.times.get(&id).map_or(&[][..], Vec::as_slice);
        let (before, after) = times.split_at(times.partition_point(|&time| time <= at));
        (before.last().copied(), after.first().copied())
    }

    /// Whether some handover has it as a forwarding tunnel.
    pub(crate) fn is_for_forwarding(&self, id: TunnelId) -> bool {
        self.forwarding.contains(&id)
    }
}
