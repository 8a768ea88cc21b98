//! The full path from its start to its end: reading a frame, finding its lane, and putting in the
//! pool what has to wait.

use super::{
    cpu_state::CpuState,
    hold::{self, Sample},
    host,
    subprogram::{Callable, Subprogram},
    tunnel,
    verdict::{Next, Verdict},
};
use crate::{
    frame::Frame,
    maps::{
        Maps,
        counters::{Consumed, Drop, Outcome},
        lane::{self, Key},
        pool::Stage,
    },
    verifier::forget_memory,
    wire::{
        gtpu::{self, Header, message},
        ip::{self, Datagram},
    },
};

/// Processes a frame.
#[inline(always)]
pub fn process(maps: &impl Maps, frame: &mut impl Callable, state: &mut CpuState) -> Verdict {
    state.outcome = 0;
    let next = match receive(maps, frame, state) {
        Err(next) => Some(next),
        Ok(true) => tunnel::follow(maps, frame, state),
        Ok(false) => host::receive(maps, frame, state),
    };
    match next.unwrap_or(Next::Drop(Drop::SendFailed)) {
        Next::Redirect => Verdict::Redirect(state.ifindex),
        Next::Reflect => Verdict::Reflect,
        Next::Again => Verdict::Again,
        next => conclude(maps, frame, state, next),
    }
}

/// Puts a frame on its lane's queue even if the gate is open. The controller uses this for what
/// it sends to its own host, which must be in the pool before its last slot is given up.
pub fn inject(maps: &impl Maps, frame: &mut impl Callable, state: &mut CpuState) {
    let next = match receive(maps, frame, state) {
        Err(next) => next,
        Ok(true) => Next::Hold,
        Ok(false) => Next::Drop(Drop::UnknownTeid),
    };
    conclude(maps, frame, state, next);
}

/// Reads the frame's headers, and says whether it has a lane.
#[inline(always)]
fn receive(maps: &impl Maps, frame: &impl Callable, state: &mut CpuState) -> Result<bool, Next> {
    state.datagram.fragment = 0;
    state.datagram.parse(frame).ok_or(Next::Foreign)?;
    forget_memory();
    if !maps.is_local(state.datagram.destination(frame).ok_or(Next::Foreign)?) {
        return Err(Next::Foreign);
    }
    forget_memory();
    if state.datagram.fragment_offset() != 0 {
        return Err(host::later_fragment(maps, frame, state).unwrap_or(Next::Foreign));
    }
    if !maps.has_port(state.datagram.udp(frame).ok_or(Next::Foreign)?.destination_port) {
        return Err(Next::Foreign);
    }
    state.counters.received += 1;
    state.sdu.traffic_class = state.datagram.traffic_class;
    state.sdu.has_sn = false;
    let settings = maps.settings().ok_or(Next::Foreign)?;
    let refused = |reason| {
        if settings.pass_unknown.get() { Next::Pass { sample: false } } else { Next::Drop(reason) }
    };
    let parsed = parse(frame, &state.datagram, &mut state.header);
    forget_memory();
    match parsed {
        Ok(()) => {}
        Err(Drop::NotGtpu) => return Err(refused(Drop::NotGtpu)),
        Err(reason) => return Err(Next::Drop(reason)),
    }
    let found = matches!(state.header.message, message::G_PDU | message::END_MARKER)
        && find_lane(maps, state, settings.lanes.get());
    forget_memory();
    if settings.filter_peers.get() && !state.again && (found || !settings.pass_unknown.get()) {
        state.fragment.source = state.datagram.source(frame).ok_or(Next::Foreign)?;
        if !maps.is_listed(&state.fragment.source) {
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
fn find_lane(maps: &impl Maps, state: &mut CpuState, lanes: u32) -> bool {
    let find = |state: &mut CpuState, key: Key| {
        state.key = key.0;
        maps.find_lane(key, lanes).map(|(index, _)| state.lane = index).is_some()
    };
    if let Some(qfi) = state.header.qfi()
        && state.header.message == message::G_PDU
        && find(state, Key::flow(state.header.teid, qfi))
    {
        return true;
    }
    forget_memory();
    find(state, Key::tunnel(state.header.teid))
}

/// Finishes a packet that is not sent on.
#[inline(always)]
fn conclude(
    maps: &impl Maps,
    frame: &mut impl Callable,
    state: &mut CpuState,
    next: Next,
) -> Verdict {
    let mut pooled = None;
    let mut verdict = Verdict::Drop;
    match next {
        Next::Hold => pooled = Some(Stage::Held),
        Next::Drop(reason) => state.end(Outcome::Dropped(reason)),
        Next::Consume(kind) => state.end(Outcome::Consumed(kind)),
        Next::Refuse(reason) => {
            state.end(Outcome::Dropped(reason));
            (state.lane, state.key) = (lane::HOST, 0);
            pooled = hold::may_sample(maps, state, Sample::Refused).then_some(Stage::Sample);
        }
        Next::Report => {
            state.end(Outcome::Consumed(Consumed::ErrorIndication));
            pooled = hold::may_sample(maps, state, Sample::Reported).then_some(Stage::Sample);
        }
        Next::Pass { sample } => {
            state.end(Outcome::Consumed(Consumed::PassedToHost));
            let sample = sample && hold::may_sample(maps, state, Sample::Reported);
            (pooled, verdict) = (sample.then_some(Stage::Sample), Verdict::Pass);
        }
        Next::Stray => (pooled, verdict) = (Some(Stage::Sample), Verdict::Pass),
        _ => verdict = Verdict::Pass,
    }
    forget_memory();
    if state.datagram.fragment == ip::FIRST_FRAGMENT {
        state.ours = verdict == Verdict::Drop;
        frame.call(Subprogram::NoteFirstFragment, maps, state);
    }
    if let Some(stage) = pooled {
        state.stage = stage;
        let taken = frame.call(Subprogram::Enqueue, maps, state);
        if stage == Stage::Held {
            state.end(if taken { Outcome::Held } else { Outcome::Dropped(state.refusal) });
        }
    }
    verdict
}
