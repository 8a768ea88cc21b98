//! A packet on its lane: gate, numbering, and the way out.

use super::{
    Next,
    emit::Headers,
    hold, retain,
    sdu::{NoSdu, Sdu},
    task::Task,
    work::Work,
};
use crate::{
    frame::FrameMut,
    maps::{
        Maps,
        bearer::Bearer,
        counters::{Consumed, Drop, Outcome},
        lane::{Key, Lane},
        path::{Reach, Route},
        rule::{Action, Form, Options, Rule},
        ticks,
    },
    shared::forget_memory,
    wire::{
        gtpu::{PduSet, message},
        nru,
    },
};

/// Takes a G-PDU or an End Marker along the lane at `work.lane`.
#[inline(always)]
pub(super) fn follow(maps: &impl Maps, frame: &mut impl FrameMut, work: &mut Work) -> Option<Next> {
    let lane = maps.lane(work.lane)?;
    let rule = lane.rule.view();
    // Before the gate, so that the sender is told even while the tunnel waits (TS 29.281 5.2.1).
    if work.header.is_beyond(rule.form == Form::Verbatim) {
        return Some(Next::Refuse(Drop::UnsupportedExtension));
    }
    forget_memory();
    if rule.has(Options::STAMP | Options::F1U_IN) && observe(maps, frame, work, lane) {
        return Some(Next::Hold);
    }
    forget_memory();
    if !lane.enter(Key(work.key), work.cpu) || work.datagram.is_fragment() {
        return Some(Next::Hold);
    }
    if work.header.message == message::END_MARKER && rule.form != Form::Verbatim {
        return Some(Next::Hold);
    }
    match work.sdu.read(frame, &work.header, rule) {
        Ok(()) => forget_memory(),
        Err(NoSdu::PdcpControl) => return Some(Next::Hold),
        Err(NoSdu::DeliveryStatus) => return Some(Next::Consume(Consumed::DeliveryStatus)),
        Err(NoSdu::Dropped(reason)) => return Some(Next::Drop(reason)),
    }
    let action = match work.sdu.action(rule, work.header.has_short_sn()) {
        Ok(action) => action,
        Err(reason) => return Some(Next::Drop(reason)),
    };

    // Whatever can make the packet wait comes before it takes a COUNT.
    let path = maps.path(rule.path.into())?;
    let reach = path.reach.get();
    forget_memory();
    let route = path.route.view();
    let reachable = reach == Reach::Redirect || reach == Reach::Local && !work.again;
    if !reachable
        || work.sdu.needs_pruning(&work.header)
        || !work.headers.fit(route, rule, &mut work.sdu, action)
    {
        return Some(Next::Hold);
    }
    forget_memory();
    if let Err(next) = sequence(maps, &mut work.sdu, lane, action) {
        return Some(next);
    }
    forget_memory();
    if work.sdu.form == Form::F1u {
        frame.perform(Task::Retain, maps, work);
    }
    if rule.has(Options::COPY) {
        hold::copy(maps, frame, work, maps.bearer(rule.bearer)?.copies.get());
    }
    forget_memory();
    if route.ipv6 && !frame.perform(Task::SumSdu, maps, work) {
        return None;
    }
    forget_memory();
    if work.sdu.pdu_set_length != 0 && !frame.perform(Task::MovePduSet, maps, work) {
        return None;
    }
    forget_memory();
    reframe(frame, &work.headers, route, rule, &work.sdu)?;
    work.end(Outcome::Sent(rule.way));
    work.ifindex = route.ifindex;
    Some(if route.ifindex == Route::LOCAL { Next::Again } else { Next::Redirect })
}

/// Notes what a packet tells even if it has to wait, and says whether the controller wants it.
#[inline(always)]
fn observe(maps: &impl Maps, frame: &mut impl FrameMut, work: &mut Work, lane: &Lane) -> bool {
    let rule = lane.rule.view();
    if rule.has(Options::STAMP) {
        lane.seen.set(ticks(maps.coarse_now()));
    }
    if !rule.has(Options::F1U_IN) || !nru::is_delivery_status(frame, work.header.nr_ran.into()) {
        return false;
    }
    frame.perform(Task::Acknowledge, maps, work);
    rule.has(Options::AWAIT_DU)
}

#[inline(always)]
pub(super) fn acknowledge(maps: &impl Maps, frame: &impl FrameMut, work: &mut Work) -> Option<()> {
    let lane = maps.lane(work.lane)?;
    // On a closed lane the delivery status waits, and the controller acts on it.
    let is_ours = lane.gate.pass_held(work.cpu) && lane.key.load() == work.key;
    let rule = is_ours.then(|| lane.rule.view())?;
    let sn = nru::highest_delivered(frame, work.header.nr_ran.into())?;
    retain::acknowledge(maps, &maps.bearer(rule.bearer)?.retained, work, sn, rule.dl_sn_bits);
    Some(())
}

/// Gives the SDU its place in the bearer's sequence, or says why it does not go on.
#[inline(always)]
pub(super) fn sequence(
    maps: &impl Maps,
    sdu: &mut Sdu,
    lane: &Lane,
    action: Action,
) -> Result<(), Next> {
    let rule = lane.rule.view();
    match action {
        Action::Number => {
            let word = maps.bearer(rule.bearer).ok_or(Next::Hold)?.downlink.add(1);
            sdu.sn = Bearer::count(word).sn(rule.sn_bits);
            if Bearer::has_wrapped(word) && rule.has(Options::NO_WRAP) {
                return Err(Next::Drop(Drop::CountExhausted));
            }
        }
        Action::KeepSn => {
            let (count, skipped) = sdu.place(maps, lane, rule);
            lane.raise_mark(count);
            if skipped {
                return Err(Next::Drop(rule.reason));
            }
        }
        Action::Order => {
            let control = sdu.is_sdap_end_marker(rule);
            let uplink = &maps.bearer(rule.bearer).ok_or(Next::Hold)?.uplink;
            let word = uplink.load();
            let missing = Bearer::count(word);
            let ahead = missing.nearest(sdu.sn, rule.sn_bits).since(missing);
            if ahead < 0 {
                return Err(Next::Drop(Drop::Duplicate));
            }
            let remapped = rule.has(Options::REMAPPING) && (control || rule.lists(sdu.qfi()));
            if ahead > 0 || remapped || !uplink.replace(word, word + 1) {
                return Err(Next::Hold);
            }
            if control {
                return Err(Next::Consume(Consumed::SdapEndMarker));
            }
        }
        Action::Pass => {}
        Action::Wait | Action::Drop => return Err(Next::Hold),
    }
    Ok(())
}

#[inline(always)]
pub(super) fn retain(maps: &impl Maps, frame: &impl FrameMut, work: &mut Work) -> Option<()> {
    let rule = maps.lane(work.lane)?.rule.view();
    retain::number_frame(maps.bearer(rule.bearer)?, rule, &mut work.headers);
    if rule.has(Options::RETAIN) { retain::keep(maps, frame, work, rule) } else { Some(()) }
}

/// Moves the PDU Set Information Container to where the new headers will have it.
#[inline(always)]
pub(super) fn move_pdu_set(maps: &impl Maps, frame: &mut impl FrameMut, work: &Work) -> Option<()> {
    let sdap = maps.lane(work.lane)?.rule.view().has(Options::SDAP_OUT);
    let end = usize::from(work.sdu.start).wrapping_sub(sdap.into());
    PduSet::read(frame, &work.header)?.write(frame, end)
}

/// Replaces all that is in front of an SDU with the headers that it leaves in.
#[inline(always)]
pub(super) fn reframe(
    frame: &mut impl FrameMut,
    headers: &Headers,
    route: &Route,
    rule: &Rule,
    sdu: &Sdu,
) -> Option<()> {
    frame.reframe(sdu.start.into(), sdu.end.into(), headers.length(route))?;
    forget_memory();
    headers.write(frame, route, rule, sdu)
}
