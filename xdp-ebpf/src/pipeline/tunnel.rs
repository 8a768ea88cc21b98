//! A packet on its lane: gate, numbering, and the way out.

use super::{
    cpu_state::CpuState,
    emit::{self, Headers},
    flow_control, hold, retain,
    sdu::{NoSdu, Sdu},
    subprogram::{Callable, Subprogram},
    verdict::Next,
};
use crate::{
    checksum::Sum,
    count::Count,
    frame::FrameMut,
    maps::{
        Maps,
        bearer::Bearer,
        counters::{Consumed, Drop, Outcome},
        lane::{Key, Lane},
        path::{Reach, Route},
        rule::{Action, Form, Options, Rule},
        ticks,
        window::Window,
    },
    verifier::forget_memory,
    wire::{
        gtpu::{PduSet, message},
        nru::{self, DeliveryStatus},
    },
};

/// Takes a G-PDU or an End Marker along the lane at `state.lane`.
#[inline(always)]
pub(super) fn follow(
    maps: &impl Maps,
    frame: &mut impl Callable,
    state: &mut CpuState,
) -> Option<Next> {
    let lane = maps.lane(state.lane)?;
    let rule = &*lane.rule.view();
    // Before the gate, so that the sender is told even while the tunnel waits (TS 29.281 5.2.1).
    if state.header.is_beyond(rule.form == Form::Verbatim) {
        return Some(Next::Refuse(Drop::UnsupportedExtension));
    }
    forget_memory();
    if rule.has(Options::STAMP | Options::F1U_IN) && observe(maps, frame, state, lane) {
        return Some(Next::Hold);
    }
    forget_memory();
    // An End Marker is for the controller, and so is a PDU with a MAC-I. They do not enter, since
    // that costs a fence.
    let is_marker = |state: &CpuState| {
        state.header.message == message::END_MARKER && rule.form != Form::Verbatim
    };
    let is_guarded = rule.has(Options::GUARD) && state.header.payload < state.header.end;
    if is_marker(state) || is_guarded || !lane.enter(Key(state.key), state.cpu) {
        return Some(Next::Hold);
    }
    // Only now is the rule sure to stay as it is.
    if is_marker(state) || state.datagram.is_fragment() {
        return Some(Next::Hold);
    }
    match state.sdu.read(frame, &state.header, rule) {
        Ok(()) => forget_memory(),
        Err(NoSdu::PdcpControl) => return Some(Next::Hold),
        Err(NoSdu::DeliveryStatus) => return Some(Next::Consume(Consumed::DeliveryStatus)),
        Err(NoSdu::Dropped(reason)) => return Some(Next::Drop(reason)),
    }
    let action = match state.sdu.action(rule, state.header.has_short_sn()) {
        Ok(action) => action,
        Err(reason) => return Some(Next::Drop(reason)),
    };

    // Whatever can make the packet wait comes before it takes a COUNT.
    let path = maps.path(rule.path.into())?;
    let reach = path.reach.get();
    forget_memory();
    let route = &*path.route.view();
    let reachable = reach == Reach::Redirect || reach == Reach::Local && !state.again;
    if !reachable
        || rule.has(Options::GUARD)
        || state.sdu.needs_pruning(&state.header)
        || !state.headers.fit((route.mtu, route.ipv6), rule, &mut state.sdu, action)
    {
        return Some(Next::Hold);
    }
    forget_memory();
    if state.sdu.form == Form::F1u && !flow_control::has_room(maps, rule, &state.sdu) {
        return Some(Next::Hold);
    }
    forget_memory();
    if !rule.has(Options::CIPHER) {
        match sequence(maps, &mut state.sdu, lane, action) {
            Ok(count) => state.count = count,
            Err(next) => return Some(next),
        }
    } else if !frame.call(Subprogram::ClaimKeystream, maps, state) {
        return Some(Next::Hold);
    }
    forget_memory();
    if state.sdu.form == Form::F1u {
        frame.call(Subprogram::Retain, maps, state);
    }
    if rule.has(Options::COPY) {
        hold::copy(maps, frame, state, maps.bearer(rule.bearer)?.copies.get());
    }
    forget_memory();
    if rule.has(Options::CIPHER) && !frame.call(Subprogram::Cipher, maps, state) {
        return None;
    }
    forget_memory();
    if route.ipv6 && !frame.call(Subprogram::SumSdu, maps, state) {
        return None;
    }
    forget_memory();
    if state.sdu.pdu_set_length != 0 && !frame.call(Subprogram::MovePduSet, maps, state) {
        return None;
    }
    forget_memory();
    reframe(frame, &state.headers, route, rule, &state.sdu)?;
    state.end(Outcome::Sent(rule.way));
    state.ifindex = route.ifindex;
    Some(if route.ifindex == Route::LOCAL { Next::Again } else { Next::Redirect })
}

/// Notes what a packet tells even if it has to wait, and says whether the controller wants it.
#[inline(always)]
fn observe(maps: &impl Maps, frame: &mut impl Callable, state: &mut CpuState, lane: &Lane) -> bool {
    let rule = &*lane.rule.view();
    if rule.has(Options::STAMP) {
        lane.seen.set(ticks(maps.coarse_now()));
    }
    if !rule.has(Options::F1U_IN) || !nru::is_delivery_status(frame, state.header.nr_ran.into()) {
        return false;
    }
    frame.call(Subprogram::Acknowledge, maps, state) || rule.has(Options::AWAIT_DU)
}

/// Acts on a delivery status, unless it is left to the controller, for which this gives `Some`.
#[inline(always)]
pub(super) fn acknowledge(
    maps: &impl Maps,
    frame: &impl FrameMut,
    state: &mut CpuState,
) -> Option<()> {
    let lane = maps.lane(state.lane)?;
    // On a closed lane the delivery status waits, and the controller acts on it.
    if !lane.gate.pass_held(state.cpu) || lane.key.load() != state.key {
        return Some(());
    }
    let rule = lane.rule.view();
    let status = DeliveryStatus::read(frame, state.header.nr_ran.into())?;
    let window = maps.window(rule.bearer)?;
    if status.has_losses() {
        window.flags.set(Window::LOSSY);
        return Some(());
    }
    // A later status may confirm SNs beyond what was lost, and would free its copies.
    if window.flags.load() & Window::LOSSY != 0 {
        if lane.gate.held() > 0 {
            return Some(());
        }
        window.flags.clear(Window::LOSSY);
    }
    flow_control::take_status(maps, frame, state, status, (rule.bearer, rule.dl_sn_bits));
    if window.flags.clear(Window::STALLED) & Window::STALLED != 0 {
        maps.wake(state.header.teid);
    }
    None
}

/// Gives the SDU its COUNT in the bearer's sequence, or says why it does not go on.
#[inline(always)]
pub(super) fn sequence(
    maps: &impl Maps,
    sdu: &mut Sdu,
    lane: &Lane,
    action: Action,
) -> Result<Count, Next> {
    let rule = &*lane.rule.view();
    match action {
        Action::Number => {
            let word = maps.bearer(rule.bearer).ok_or(Next::Hold)?.downlink.add(1);
            sdu.sn = Bearer::count(word).sn(rule.sn_bits);
            if Bearer::has_wrapped(word) && rule.has(Options::NO_WRAP) {
                return Err(Next::Drop(Drop::CountExhausted));
            }
            Ok(Bearer::count(word))
        }
        Action::KeepSn => {
            let (count, skipped) = sdu.count_on(maps, lane, rule);
            lane.raise_mark(count);
            if skipped { Err(Next::Drop(rule.reason)) } else { Ok(count) }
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
            if control { Err(Next::Consume(Consumed::SdapEndMarker)) } else { Ok(missing) }
        }
        Action::Pass => Ok(Count(0)),
        Action::Wait | Action::Drop => Err(Next::Hold),
    }
}

#[inline(always)]
pub(super) fn retain(maps: &impl Maps, frame: &impl FrameMut, state: &mut CpuState) -> Option<()> {
    let rule = &*maps.lane(state.lane)?.rule.view();
    let length = state.sdu.pdu_length(rule);
    flow_control::number_frame(maps, rule, &mut state.headers)?;
    maps.window(rule.bearer)?.charge(length);
    if rule.has(Options::RETAIN) {
        retain::keep(maps, frame, state, rule, length)
    } else {
        Some(())
    }
}

/// Sums the SDU. Once it has been ciphered or deciphered, the frame's own checksum tells nothing.
#[inline(always)]
pub(super) fn sum_sdu(maps: &impl Maps, frame: &impl FrameMut, state: &mut CpuState) -> Option<()> {
    let is_changed = maps.lane(state.lane)?.rule.view().has(Options::CIPHER);
    let CpuState { datagram, sdu, scratch, .. } = state;
    let derived = if is_changed { None } else { emit::derived_sum(frame, datagram, sdu) };
    let summed = || frame.sum(sdu.start.into(), sdu.length(), scratch).map(Sum::fold);
    state.headers.sdu_sum = derived.or_else(summed)?;
    Some(())
}

/// Moves the PDU Set Information Container to where the new headers will have it.
#[inline(always)]
pub(super) fn move_pdu_set(
    maps: &impl Maps,
    frame: &mut impl FrameMut,
    state: &CpuState,
) -> Option<()> {
    let sdap = maps.lane(state.lane)?.rule.view().has(Options::SDAP_OUT);
    let end = usize::from(state.sdu.start).wrapping_sub(sdap.into());
    PduSet::read(frame, &state.header)?.write(frame, end)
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
    // Link padding would otherwise count against the MTU of the next link.
    frame.truncate(sdu.end.into())?;
    frame.move_start(sdu.start.into(), headers.length(route))?;
    forget_memory();
    headers.write(frame, route, rule, sdu)
}
