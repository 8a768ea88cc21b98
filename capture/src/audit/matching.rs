//! Sorts the messages of a capture into handovers. UE ids count within their association only.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::time::Duration;

use baton_signalling::Kind;

use super::report::{Outcome, counted};
use super::story::{Said, Side, Story};
use crate::scan::Event;
use crate::{At, Pdu};

/// How many of the latest handovers a message may belong to.
const HORIZON: usize = 4096;
/// Beyond this many steps, a handover takes no more repeats of a message, such as early status.
const MAX_STEPS: usize = 64;
/// No preparation takes longer than this. A capture that has watched an association for so long
/// would have shown the preparation of a status.
const PREPARATION: Duration = Duration::from_secs(5);
/// The runs of octets that two PDUs have in common, at least, if they hold the same container.
const SAME_CONTAINER: usize = 32;

/// Two nodes, in either order.
type Pair = (SocketAddr, SocketAddr);

/// The signalling of a capture, as it is read.
#[derive(Default)]
pub(super) struct Signalling {
    messages: Vec<Said>,
    /// From when on the lack of a preparation between two nodes is telling.
    watched: HashMap<Pair, Duration>,
    /// By sender and receiver, the frames before which TSNs were skipped.
    holes: HashMap<(SocketAddr, SocketAddr), Vec<At>>,
    undecodable: usize,
    first_undecodable: Option<String>,
}

impl Signalling {
    pub(super) fn add(&mut self, event: Event) {
        match event {
            Event::Opened(path) => self.watch(nodes(path.from, path.to), Duration::ZERO),
            Event::Hole(path, at) => self.hole(nodes(path.from, path.to), at),
            Event::Pdu(pdu) => self.decode(pdu),
        }
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let count = counted(self.undecodable, "PDU");
        let first = self.first_undecodable.iter();
        first.map(|first| format!("{count} could not be decoded, the first in {first}")).collect()
    }

    /// The handovers, and the status messages that the capture shows to be for none.
    pub(super) fn into_stories(mut self) -> (Vec<Story>, Vec<Story>) {
        let mut messages = std::mem::take(&mut self.messages);
        messages.sort_by_key(|said| said.at);
        let mut stories: Vec<Story> = Vec::new();
        for said in messages {
            let recent = stories.len().saturating_sub(HORIZON);
            match place(&mut stories[recent..], &said) {
                Some((story, side))
                    if story.steps.len() >= MAX_STEPS && story.on(side, said.kind()).is_some() => {}
                Some((story, side)) => story.add(side, said),
                None if opens_story(&said) => stories.push(Story::new(said)),
                None => {}
            }
        }
        for story in &mut stories {
            story.hole = self.hole_in(story);
        }
        stories.into_iter().partition(|story| !self.is_stray(story))
    }

    fn decode(&mut self, pdu: Pdu) {
        let Some(protocol) = pdu.protocol else { return };
        let (from, to) = nodes(pdu.source, pdu.destination);
        self.watch((from, to), pdu.at.time.saturating_add(PREPARATION));
        match baton_signalling::decode(protocol, &pdu.bytes) {
            Ok(None) => {}
            Ok(Some(message)) => {
                if matches!(message.body.kind(), Kind::Required | Kind::Request) {
                    self.watch((from, to), pdu.at.time);
                }
                self.messages.push(Said { at: pdu.at, from, to, message, pdu: pdu.bytes });
            }
            Err(error) => {
                self.undecodable += 1;
                self.first_undecodable.get_or_insert(format!("frame {}: {error}", pdu.at.frame));
                self.hole((from, to), pdu.at);
            }
        }
    }

    fn watch(&mut self, (a, b): Pair, since: Duration) {
        let known = self.watched.entry((a.min(b), a.max(b))).or_insert(since);
        *known = since.min(*known);
    }

    fn hole(&mut self, from_and_to: (SocketAddr, SocketAddr), at: At) {
        self.holes.entry(from_and_to).or_default().push(at);
    }

    /// The first hole on the way of the status, from the source or to the target.
    fn hole_in(&self, story: &Story) -> Option<u64> {
        let from_source = story.connection(Side::Source).map(|c| (c.station, c.peer));
        let to_target = story.connection(Side::Target).map(|c| (c.peer, c.station));
        let ways = from_source.into_iter().chain(to_target);
        let holes = ways.filter_map(|way| self.holes.get(&way)).flatten();
        let until = story.end().time.saturating_add(PREPARATION);
        let prepared = story.prepared()?;
        holes.filter(|at| **at > prepared && at.time <= until).map(|at| at.frame).min()
    }

    /// Whether a story has nothing but status, although its preparation would have been seen.
    fn is_stray(&self, story: &Story) -> bool {
        let Said { at, from, to, .. } = story.steps[0].1;
        let is_status =
            |said: &Said| matches!(said.kind(), Kind::StatusTransfer | Kind::EarlyStatus);
        let mut holes = self.holes.get(&(from, to)).into_iter().flatten();
        story.steps.iter().all(|(_, said)| is_status(said))
            && self
                .watched
                .get(&(from.min(to), from.max(to)))
                .is_some_and(|&since| since <= at.time)
            && !holes.any(|hole| *hole <= at && at.time - hole.time < PREPARATION)
    }
}

/// A node is its address, since it may use several ports, unless both nodes share one address.
fn nodes(mut from: SocketAddr, mut to: SocketAddr) -> (SocketAddr, SocketAddr) {
    if from.ip() != to.ip() {
        from.set_port(0);
        to.set_port(0);
    }
    (from, to)
}

/// Whether a message that belongs to no known handover shows that there is one.
fn opens_story(said: &Said) -> bool {
    !matches!(
        said.kind(),
        Kind::UeContextRelease
            | Kind::UeContextReleaseComplete
            | Kind::CancelAcknowledge
            | Kind::PathSwitchAcknowledge
            | Kind::PathSwitchFailure
    )
}

/// The handover that a message continues, and the side that it is on.
fn place<'a>(stories: &'a mut [Story], said: &Said) -> Option<(&'a mut Story, Side)> {
    let (side, via_core) = (said.side(), said.message.protocol.via_core());
    let story = match said.kind() {
        Kind::Required => None,
        Kind::Request if via_core => required_by(stories, said),
        Kind::Request => None,
        Kind::PathSwitch => switched_by(stories, said),
        Kind::UeContextRelease | Kind::UeContextReleaseComplete => {
            return stories.iter_mut().rev().find_map(|story| {
                let sides = [Side::Source, Side::Target];
                let side = sides.into_iter().find(|&side| continues(story, side, said))?;
                Some((story, side))
            });
        }
        _ => stories
            .iter_mut()
            .rev()
            .find(|story| continues(story, side, said) || relays(story, said)),
    };
    Some((story?, side))
}

fn continues(story: &Story, side: Side, said: &Said) -> bool {
    if !story.connection(side).is_some_and(|known| known.is(&said.connection())) {
        return false;
    }
    let released = story.on(side, Kind::UeContextRelease).is_some();
    match said.kind() {
        // What the source sent in time may cross a cancel on its way through the core.
        kind @ (Kind::StatusTransfer | Kind::EarlyStatus) => {
            let in_time = side == Side::Target && story.on(Side::Source, kind).is_some();
            !released && (in_time || !story.is_abandoned())
        }
        kind if story.on(side, kind).is_some() => false,
        // The node at which the UE stays releases it some day, for reasons of its own.
        Kind::UeContextRelease if side == Side::Source => !story.is_abandoned(),
        Kind::UeContextRelease => story.outcome() != Outcome::Completed,
        Kind::UeContextReleaseComplete => released,
        _ => !released,
    }
}

/// Whether `said` passes on the status of a handover whose target has not been seen yet.
fn relays(story: &Story, said: &Said) -> bool {
    said.message.is_relayed()
        && story.connection(Side::Target).is_none()
        && story
            .on(Side::Source, said.kind())
            .is_some_and(|sent| sent.message.body == said.message.body)
}

/// The Handover Required that led to a Handover Request. The core may give the UE a new id on the
/// way, but it passes the source's container on unchanged.
fn required_by<'a>(stories: &'a mut [Story], request: &Said) -> Option<&'a mut Story> {
    let request_runs: HashSet<_> = runs(request).collect();
    let fit = |story: &Story| {
        let [(_, required)] = &story.steps[..] else { return None };
        if required.kind() != Kind::Required
            || story.protocol != request.message.protocol
            || request.at.time - required.at.time > PREPARATION
        {
            return None;
        }
        let same_id = required.message.ue_ids.agrees_with(&request.message.ue_ids);
        let shared = runs(required).filter(|run| request_runs.contains(run)).count();
        // At one base station, what leaves and what arrives are as a rule two UEs.
        let plausible = required.from != request.to || same_id || shared >= SAME_CONTAINER;
        plausible.then_some((same_id, shared))
    };
    // Of equals this takes the oldest.
    let fitting = stories.iter_mut().rev().filter_map(|story| Some((fit(story)?, story)));
    fitting.max_by_key(|(fit, _)| *fit).map(|(_, story)| story)
}

/// Every run of eight octets in a PDU, without the zeros that some stacks pad it with.
fn runs(said: &Said) -> impl Iterator<Item = &[u8]> {
    let end = said.pdu.iter().rposition(|&octet| octet != 0).map_or(0, |last| last + 1);
    said.pdu[..end].windows(8)
}

/// The X2 or Xn handover that a Path Switch Request completes. The core's UE id links them, or
/// failing that the target's address.
fn switched_by<'a>(stories: &'a mut [Story], switch: &Said) -> Option<&'a mut Story> {
    let core_id = |said: &Said| said.message.body.resources()?.core_ue_id;
    let fit = |story: &Story| {
        if story.protocol.via_core()
            || story.protocol.is_lte() != switch.message.protocol.is_lte()
            || story.connection(Side::Switch).is_some()
            || story.is_abandoned()
            || story.release().is_some()
        {
            return None;
        }
        let known = story.first(&[Kind::Request]).and_then(core_id);
        let same_node = story.target().is_some_and(|target| target.ip() == switch.from.ip());
        let same_ue = known.zip(core_id(switch)).map_or(same_node, |(ours, theirs)| ours == theirs);
        same_ue.then_some((known.is_some(), same_node, story.has(&[Kind::StatusTransfer])))
    };
    let fitting = stories.iter_mut().filter_map(|story| Some((fit(story)?, story)));
    fitting.max_by_key(|(fit, _)| *fit).map(|(_, story)| story)
}
