//! Packets that belong to no tunnel: path management (TS 29.281 7.2, 7.3) and IP fragments.

use super::{Next, sdu::Sdu, task::Task, tunnel, work::Work};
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
    shared::forget_memory,
    wire::gtpu::message,
};

/// For how many ticks later fragments are believed to belong with a first one.
const FRAGMENT_TICKS: u32 = 1000;

/// Acts on a GTP-U message that has no lane.
#[inline(always)]
pub(super) fn receive(
    maps: &impl Maps,
    frame: &mut impl FrameMut,
    work: &mut Work,
) -> Option<Next> {
    let settings = maps.settings()?;
    (work.lane, work.key) = (lane::HOST, 0);
    if settings.pass_unknown.get() {
        return Some(Next::Pass { sample: work.header.message == message::ERROR_INDICATION });
    }
    Some(match work.header.message {
        message::G_PDU => Next::Refuse(Drop::UnknownTeid),
        message::END_MARKER => Next::Drop(Drop::UnknownTeid),
        message::ECHO_REQUEST if settings.slow_echo.get() => Next::Hold,
        message::ECHO_REQUEST => {
            frame.perform(Task::AnswerEcho, maps, work).then_some(Next::Reflect)?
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
pub(super) fn answer_echo(frame: &mut impl FrameMut, work: &mut Work) -> Option<()> {
    work.reply.reflect(frame, &work.datagram)?;
    work.sdu = echo_response(&work.header, work.datagram.traffic_class);
    work.headers.sdu_sum = 0;
    work.headers.measure(&work.no_rule, &work.sdu);
    forget_memory();
    tunnel::reframe(frame, &work.headers, &work.reply, &work.no_rule, &work.sdu)?;
    work.end(Outcome::Consumed(Consumed::EchoRequest));
    Some(())
}

#[inline(always)]
fn identify(frame: &impl FrameMut, work: &mut Work) -> Option<()> {
    work.fragment.source = work.datagram.source(frame)?;
    work.fragment.destination = work.datagram.destination(frame)?;
    work.fragment.id = work.datagram.fragment_id.into();
    Some(())
}

/// Remembers whose the first fragment of a datagram is, for the sake of the later ones.
#[inline(always)]
pub(super) fn note_first_fragment(
    maps: &impl Maps,
    frame: &impl FrameMut,
    work: &mut Work,
) -> Option<()> {
    identify(frame, work)?;
    maps.set_fragment_owner(
        &work.fragment,
        FragmentOwner { seen: ticks(maps.coarse_now()), ours: work.ours.into() },
    );
    Some(())
}

/// Acts on a fragment that shows no port. One that has overtaken the first could be anyone's,
/// so the host gets it and the controller a copy.
#[inline(always)]
pub(super) fn later_fragment(
    maps: &impl Maps,
    frame: &impl FrameMut,
    work: &mut Work,
) -> Option<Next> {
    identify(frame, work)?;
    (work.lane, work.key) = (lane::FRAGMENTS, 0);
    (work.header.message, work.header.teid) = (0, 0);
    let now = ticks(maps.coarse_now());
    match maps
        .fragment_owner(&work.fragment)
        .filter(|owner| now.wrapping_sub(owner.seen) < FRAGMENT_TICKS)
    {
        Some(owner) if owner.ours == 0 => Some(Next::Foreign),
        Some(_) => {
            work.counters.received += 1;
            Some(Next::Hold)
        }
        None => Some(Next::Stray),
    }
}
