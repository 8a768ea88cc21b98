//! Packets that belong to no tunnel: path management (TS 29.281 7.2, 7.3) and IP fragments.

use super::{
    cpu_state::CpuState,
    sdu::Sdu,
    subprogram::{Callable, Subprogram},
    tunnel,
    verdict::Next,
};
use crate::{
    count::Sn,
    frame::FrameMut,
    maps::{
        Maps,
        counters::{Consumed, Drop, Outcome},
        lane,
        pool::FragmentOwner,
        rule::Form,
        ticks,
    },
    verifier::forget_memory,
    wire::gtpu::message,
};

/// For how many ticks later fragments are believed to belong with a first one.
const FRAGMENT_TICKS: u32 = 1000;

/// Acts on a GTP-U message that has no lane.
#[inline(always)]
pub(super) fn receive(
    maps: &impl Maps,
    frame: &mut impl Callable,
    state: &mut CpuState,
) -> Option<Next> {
    let settings = maps.settings()?;
    (state.lane, state.key) = (lane::HOST, 0);
    if settings.pass_unknown.get() {
        return Some(Next::Pass { sample: state.header.message == message::ERROR_INDICATION });
    }
    Some(match state.header.message {
        message::G_PDU => Next::Refuse(Drop::UnknownTeid),
        message::END_MARKER => Next::Drop(Drop::UnknownTeid),
        message::ECHO_REQUEST if settings.slow_echo.get() => Next::Hold,
        message::ECHO_REQUEST => {
            frame.call(Subprogram::AnswerEcho, maps, state).then_some(Next::Reflect)?
        }
        message::ERROR_INDICATION => Next::Report,
        message::ECHO_RESPONSE | message::SUPPORTED_EXTENSIONS => {
            Next::Consume(Consumed::PathMessage)
        }
        _ => Next::Drop(Drop::UnknownMessage),
    })
}

/// What stands for the SDU of the answer to an Echo Request.
#[inline(always)]
pub fn echo_response(request: &crate::wire::gtpu::Header, traffic_class: u8) -> Sdu {
    let (start, sn) = (request.payload, Sn(request.sequence.into()));
    Sdu { sn, start, end: start, traffic_class, form: Form::Echo, ..Sdu::default() }
}

/// The answer comes from the kernel, so that peers keep the path up while the controller is down.
#[inline(always)]
pub(super) fn answer_echo(frame: &mut impl FrameMut, state: &mut CpuState) -> Option<()> {
    state.reply.reflect(frame, &state.datagram)?;
    state.sdu = echo_response(&state.header, state.datagram.traffic_class);
    state.headers.sdu_sum = 0;
    state.headers.measure(&state.no_rule, &state.sdu);
    forget_memory();
    tunnel::reframe(frame, &state.headers, &state.reply, &state.no_rule, &state.sdu)?;
    state.end(Outcome::Consumed(Consumed::EchoRequest));
    Some(())
}

#[inline(always)]
fn identify(frame: &impl FrameMut, state: &mut CpuState) -> Option<()> {
    state.fragment.source = state.datagram.source(frame)?;
    state.fragment.destination = state.datagram.destination(frame)?;
    state.fragment.id = state.datagram.fragment_id.into();
    Some(())
}

/// Remembers whose the first fragment of a datagram is, for the sake of the later ones.
#[inline(always)]
pub(super) fn note_first_fragment(
    maps: &impl Maps,
    frame: &impl FrameMut,
    state: &mut CpuState,
) -> Option<()> {
    identify(frame, state)?;
    maps.set_fragment_owner(
        &state.fragment,
        FragmentOwner { seen: ticks(maps.coarse_now()), ours: state.ours.into() },
    );
    Some(())
}

/// Acts on a fragment that shows no port. One that has overtaken the first could be anyone's,
/// so the host gets it and the controller a copy.
#[inline(always)]
pub(super) fn later_fragment(
    maps: &impl Maps,
    frame: &impl FrameMut,
    state: &mut CpuState,
) -> Option<Next> {
    identify(frame, state)?;
    (state.lane, state.key) = (lane::FRAGMENTS, 0);
    (state.header.message, state.header.teid) = (0, 0);
    let now = ticks(maps.coarse_now());
    match maps
        .fragment_owner(&state.fragment)
        .filter(|owner| now.wrapping_sub(owner.seen) < FRAGMENT_TICKS)
    {
        Some(owner) if owner.ours == 0 => Some(Next::Foreign),
        Some(_) => {
            state.counters.received += 1;
            Some(Next::Hold)
        }
        None => Some(Next::Stray),
    }
}
