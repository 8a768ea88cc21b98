//! The way of a packet through Baton.
//!
//! [`process`] reads the frame, finds its lane, and follows the lane's rule. What cannot go on at
//! once is put in the pool, and the controller finishes it with the same [`sdu`] and [`emit`].

pub mod emit;
pub mod express;
pub mod hold;
pub mod host;
pub mod retain;
pub mod sdu;
pub mod task;
mod tunnel;
pub mod work;

use self::{hold::Sample, task::Task, work::Work};
use crate::{
    frame::{Frame, FrameMut},
    maps::{
        Maps,
        counters::{Consumed, Drop, Outcome},
        lane::{self, Key},
        pool::Stage,
        settings,
    },
    shared::forget_memory,
    wire::{
        gtpu::{self, Header, message},
        ip::{self, Datagram},
    },
};

/// What to do with the frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Give it to the host's stack. It is unchanged.
    Pass,
    /// Free it.
    Drop,
    /// Send it on the interface at `work.ifindex`.
    Redirect,
    /// Send it back where it came in.
    Reflect,
    /// It is now addressed to this host: process it again.
    Again,
}

/// What the stages decide.
#[derive(Clone, Copy)]
#[repr(align(2))]
pub(crate) enum Next {
    /// It is not GTP-U for this host.
    Foreign,
    /// It may be a part of GTP-U for this host.
    Stray,
    /// It is GTP-U for the RAN stack on this host.
    Pass { sample: bool },
    /// It waits on the lane at `work.lane`.
    Hold,
    /// It is dropped, and the controller tells the sender.
    Refuse(Drop),
    /// It is an Error Indication, which the controller looks into.
    Report,
    /// It is dropped.
    Drop(Drop),
    /// It was for this host.
    Consume(Consumed),
    /// It was rewritten and counted, and leaves.
    Redirect,
    /// It was rewritten and counted, and goes back.
    Reflect,
    /// It was rewritten and counted, and is for this host.
    Again,
}

/// Processes a frame.
#[inline(always)]
pub fn process(maps: &impl Maps, frame: &mut impl FrameMut, work: &mut Work) -> Verdict {
    work.outcome = 0;
    let next = match receive(maps, frame, work) {
        Err(next) => Some(next),
        Ok(true) => tunnel::follow(maps, frame, work),
        Ok(false) => host::receive(maps, frame, work),
    };
    match next.unwrap_or(Next::Drop(Drop::SendFailed)) {
        Next::Redirect => Verdict::Redirect,
        Next::Reflect => Verdict::Reflect,
        Next::Again => Verdict::Again,
        next => conclude(maps, frame, work, next),
    }
}

/// Puts a frame on its lane's queue even if the gate is open. The controller uses this for what
/// it sends to its own host, which must be in the pool before its last slot is given up.
pub fn inject(maps: &impl Maps, frame: &mut impl FrameMut, work: &mut Work) {
    let next = match receive(maps, frame, work) {
        Err(next) => next,
        Ok(true) => Next::Hold,
        Ok(false) => Next::Drop(Drop::UnknownTeid),
    };
    conclude(maps, frame, work, next);
}

/// Reads the frame's headers, and says whether it has a lane.
#[inline(always)]
fn receive(maps: &impl Maps, frame: &impl FrameMut, work: &mut Work) -> Result<bool, Next> {
    work.datagram.fragment = 0;
    work.datagram.parse(frame).ok_or(Next::Foreign)?;
    forget_memory();
    if !settings::is_local(maps, work.datagram.destination(frame).ok_or(Next::Foreign)?) {
        return Err(Next::Foreign);
    }
    forget_memory();
    if work.datagram.fragment_offset() != 0 {
        return Err(host::later_fragment(maps, frame, work).unwrap_or(Next::Foreign));
    }
    if !maps.ports().has(work.datagram.udp(frame).ok_or(Next::Foreign)?.destination_port) {
        return Err(Next::Foreign);
    }
    work.counters.received += 1;
    work.sdu.traffic_class = work.datagram.traffic_class;
    work.sdu.has_sn = false;
    let settings = maps.settings().ok_or(Next::Foreign)?;
    let refused = |reason| {
        if settings.pass_unknown.get() { Next::Pass { sample: false } } else { Next::Drop(reason) }
    };
    let parsed = parse(frame, &work.datagram, &mut work.header);
    forget_memory();
    match parsed {
        Ok(()) => {}
        Err(Drop::NotGtpu) => return Err(refused(Drop::NotGtpu)),
        Err(reason) => return Err(Next::Drop(reason)),
    }
    let found = matches!(work.header.message, message::G_PDU | message::END_MARKER)
        && find_lane(maps, work, settings.lanes.get());
    forget_memory();
    if settings.filter_peers.get() && !work.again && (found || !settings.pass_unknown.get()) {
        work.fragment.source = work.datagram.source(frame).ok_or(Next::Foreign)?;
        if !maps.is_listed(&work.fragment.source) {
            return Err(Next::Drop(Drop::UnlistedPeer));
        }
    }
    Ok(found)
}

/// Reads the GTP-U header of a datagram, or of its first fragment.
#[inline(always)]
pub fn parse(
    frame: &(impl Frame + ?Sized),
    datagram: &Datagram,
    header: &mut Header,
) -> Result<(), Drop> {
    let limit = usize::from(datagram.transport)
        + usize::from(datagram.udp(frame).ok_or(Drop::Truncated)?.length);
    if limit > datagram.end as usize && !datagram.is_fragment()
        || !frame.reaches(datagram.end as usize)
    {
        header.teid = 0;
        return Err(Drop::Truncated);
    }
    forget_memory();
    header.parse(frame, usize::from(datagram.transport) + ip::UDP_HEADER, limit).map_err(
        |error| match error {
            gtpu::Error::Version => Drop::NotGtpu,
            gtpu::Error::Truncated => Drop::Truncated,
            gtpu::Error::Extension => Drop::BadExtension,
            gtpu::Error::ChainTooLong => Drop::ChainTooLong,
        },
    )?;
    forget_memory();
    // What follows a first fragment in its frame is padding, and must not choose the lane.
    if u32::from(header.payload) > datagram.end { Err(Drop::Truncated) } else { Ok(()) }
}

/// Finds the lane of the packet's flow, or else of its tunnel. An End Marker covers the whole
/// tunnel, with or without a QFI (TS 38.300 9.2.3.2.3).
#[inline(always)]
fn find_lane(maps: &impl Maps, work: &mut Work, lanes: u32) -> bool {
    let find = |work: &mut Work, key: Key| {
        work.key = key.0;
        key.find(maps, lanes).map(|(place, _)| work.lane = place).is_some()
    };
    if let Some(qfi) = work.header.qfi()
        && work.header.message == message::G_PDU
        && find(work, Key::flow(work.header.teid, qfi))
    {
        return true;
    }
    forget_memory();
    find(work, Key::tunnel(work.header.teid))
}

/// Finishes a packet that is not sent on.
#[inline(always)]
fn conclude(maps: &impl Maps, frame: &mut impl FrameMut, work: &mut Work, next: Next) -> Verdict {
    let mut pooled = None;
    let mut verdict = Verdict::Drop;
    match next {
        Next::Hold => pooled = Some(Stage::Held),
        Next::Drop(reason) => work.end(Outcome::Dropped(reason)),
        Next::Consume(kind) => work.end(Outcome::Consumed(kind)),
        Next::Refuse(reason) => {
            work.end(Outcome::Dropped(reason));
            (work.lane, work.key) = (lane::HOST, 0);
            pooled = hold::may_sample(maps, work, Sample::Refused).then_some(Stage::Sample);
        }
        Next::Report => {
            work.end(Outcome::Consumed(Consumed::ErrorIndication));
            pooled = hold::may_sample(maps, work, Sample::Reported).then_some(Stage::Sample);
        }
        Next::Pass { sample } => {
            work.end(Outcome::Consumed(Consumed::PassedToHost));
            let sample = sample && hold::may_sample(maps, work, Sample::Reported);
            (pooled, verdict) = (sample.then_some(Stage::Sample), Verdict::Pass);
        }
        Next::Stray => (pooled, verdict) = (Some(Stage::Sample), Verdict::Pass),
        _ => verdict = Verdict::Pass,
    }
    forget_memory();
    if work.datagram.fragment == ip::FIRST_FRAGMENT {
        work.ours = verdict == Verdict::Drop;
        frame.perform(Task::NoteFirstFragment, maps, work);
    }
    if let Some(stage) = pooled {
        work.stage = stage;
        let taken = frame.perform(Task::Enqueue, maps, work);
        if stage == Stage::Held {
            work.end(if taken { Outcome::Held } else { Outcome::Dropped(work.refusal) });
        }
    }
    verdict
}
