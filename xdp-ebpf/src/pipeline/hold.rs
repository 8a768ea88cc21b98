//! Putting packets, and copies of them, in the pool for the controller.

use super::{
    cpu_state::CpuState,
    sdu::Sdu,
    subprogram::{Callable, Subprogram},
};
use crate::{
    frame::{Frame, FrameMut},
    maps::{
        Maps,
        counters::Drop,
        cursor::Cursor,
        lane::{self, Lane},
        notice::Notice,
        pool::{CELL, Cover, Label, MAX_LENGTH, Slot, Stage},
        rule::{Action, Options},
    },
    wire::gtpu::message,
};

/// How many packets the lane of messages that belong to no tunnel holds.
const HOST_LIMIT: u32 = 256;
/// How many End Markers a full lane still takes.
const MARKER_RESERVE: u32 = 64;
/// How many samples of each kind one CPU takes in a second. This bounds the rate of answers.
const SAMPLES_PER_SECOND: u16 = 100;

/// Why the controller gets a sample. Each kind has its own allowance, so that a flood for unknown
/// tunnels does not hide what a peer reports.
#[derive(Clone, Copy)]
pub(super) enum Sample {
    /// The packet is dropped, and its sender is to be told.
    Refused,
    /// It is an Error Indication.
    Reported,
}

/// Takes a slot from the blocks `blocks.0..blocks.1`, and fills it with the bytes `bytes.0..bytes.1`.
#[inline(always)]
pub(super) fn fill<'m>(
    maps: &'m impl Maps,
    frame: &(impl Frame + ?Sized),
    cursor: &mut Cursor,
    blocks: (u32, u32),
    bytes: (usize, usize),
) -> Result<(Slot, &'m Label), Drop> {
    let length = bytes.1.wrapping_sub(bytes.0);
    if !(1..=MAX_LENGTH).contains(&length) {
        return Err(Drop::TooLong);
    }
    let slot = cursor.take(maps, length, blocks.0, blocks.1).ok_or(Drop::PoolFull)?;
    let (block, cell) = maps.block(slot.block()).zip(slot.cell()).ok_or(Drop::PoolFull)?;
    let label = block.labels.get(cell).ok_or(Drop::PoolFull)?;
    label.length.set(length as u16);
    if block
        .data
        .fill::<MAX_LENGTH>(cell * CELL, length, |into| frame.copy(bytes.0, into))
        .is_none()
    {
        maps.free_labelled(slot, label);
        return Err(Drop::Truncated);
    }
    Ok((slot, label))
}

/// Puts the frame on the lane at `state.lane`, or only its SDU if `state.stage` is a copy.
#[inline(always)]
pub(super) fn enqueue(
    maps: &impl Maps,
    frame: &impl FrameMut,
    state: &mut CpuState,
) -> Result<(), Drop> {
    let (settings, lane) = maps.settings().zip(maps.lane(state.lane)).ok_or(Drop::PoolFull)?;
    let limit = if state.lane == lane::HOST { HOST_LIMIT } else { settings.lane_limit.get() };
    let reserve = if state.header.message == message::END_MARKER { MARKER_RESERVE } else { 0 };
    if lane.gate.held() >= limit + reserve {
        return Err(Drop::HoldFull);
    }
    let bytes = match state.stage {
        Stage::Copy => (state.sdu.start.into(), state.sdu.end.into()),
        _ => (0, state.datagram.end as usize),
    };
    let (slot, label) =
        fill(maps, frame, &mut state.hold_cursor, (0, settings.blocks.get()), bytes)?;
    label.time.set(maps.now());
    label.key.set(state.key);
    label.owner.set(state.lane);
    label.ifindex.set(frame.ifindex());
    label.cover.set(Cover::Intact);
    describe(label, &state.sdu);
    state.notice = Notice { time: label.time.get(), link: slot.link() };
    publish(lane, label, state.stage);
    maps.notify(&state.notice);
    if !only_queues(lane, state, limit) {
        maps.hurry();
    }
    Ok(())
}

/// Whether a packet just joins a queue that is far from full. Uplink may close a gap, and a
/// fragment complete a datagram.
#[inline(always)]
fn only_queues(lane: &Lane, state: &CpuState, limit: u32) -> bool {
    let rule = &*lane.rule.view();
    (2..limit / 2).contains(&lane.gate.held())
        && state.header.message == message::G_PDU
        && !state.datagram.is_fragment()
        && !rule.has(Options::F1U_IN)
        && rule.with_sn != Action::Order
}

/// Notes what a copy of an SDU needs to be sent later.
#[inline(always)]
pub(super) fn describe(label: &Label, sdu: &Sdu) {
    label.number.set(sdu.sn.0);
    label.flow.set(sdu.flow);
    label.traffic_class.set(sdu.traffic_class);
}

/// The gate counts the packet first, so the controller never sees one that the gate does not.
#[inline(always)]
fn publish(lane: &Lane, label: &Label, stage: Stage) {
    lane.gate.hold();
    label.stage.set(stage);
}

/// Whether this CPU may give the controller one more sample of a kind.
#[inline(always)]
pub(super) fn may_sample(maps: &impl Maps, state: &mut CpuState, kind: Sample) -> bool {
    let second = (maps.coarse_now() >> 30) as u32;
    if state.sample_second != second {
        (state.sample_second, state.samples) = (second, [0; 2]);
    }
    let taken = &mut state.samples[kind as usize];
    *taken = (*taken).min(SAMPLES_PER_SECOND) + 1;
    *taken <= SAMPLES_PER_SECOND
}

/// Gives the controller a copy of the SDU, to forward early.
#[inline(always)]
pub fn copy(maps: &impl Maps, frame: &mut impl Callable, state: &mut CpuState, copies: u32) {
    let own = state.lane;
    state.key = maps.lane(copies).map_or(0, |lane| lane.key.load());
    (state.lane, state.stage) = (copies, Stage::Copy);
    if !frame.call(Subprogram::Enqueue, maps, state) {
        state.counters.not_copied += 1;
    }
    state.lane = own;
}
