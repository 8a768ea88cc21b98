//! Putting packets, and copies of them, in the pool for the controller.

use super::{task::Task, work::Work};
use crate::{
    frame::{Frame, FrameMut},
    maps::{
        Maps,
        counters::Drop,
        lane::{self, Lane},
        pool::{Cursor, Label, MAX_LENGTH, Notice, Slot, Stage},
    },
    shared::opaque,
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
    let (label, data) = slot.label(maps).zip(slot.data(maps)).ok_or(Drop::PoolFull)?;
    label.length.set(length as u16);
    let length = opaque(opaque(length - 1).min(MAX_LENGTH - 1)) + 1;
    // SAFETY: the slot is ours alone until it is published, and has room for `length` bytes.
    if frame.copy(bytes.0, unsafe { core::slice::from_raw_parts_mut(data, length) }).is_none() {
        slot.free(maps);
        return Err(Drop::Truncated);
    }
    Ok((slot, label))
}

/// Puts the frame on the lane at `work.lane`, or only its SDU if `work.stage` is a copy.
#[inline(always)]
pub(super) fn enqueue(
    maps: &impl Maps,
    frame: &impl FrameMut,
    work: &mut Work,
) -> Result<(), Drop> {
    let (settings, lane) = maps.settings().zip(maps.lane(work.lane)).ok_or(Drop::PoolFull)?;
    let limit = if work.lane == lane::HOST { HOST_LIMIT } else { settings.lane_limit.get() };
    let reserve = if work.header.message == message::END_MARKER { MARKER_RESERVE } else { 0 };
    if lane.gate.held() >= limit + reserve {
        return Err(Drop::HoldFull);
    }
    let bytes = match work.stage {
        Stage::Copy => (work.sdu.start.into(), work.sdu.end.into()),
        _ => (0, work.datagram.end as usize),
    };
    let (slot, label) =
        fill(maps, frame, &mut work.hold_cursor, (0, settings.blocks.get()), bytes)?;
    label.time.set(maps.now());
    label.key.set(work.key);
    label.owner.set(work.lane);
    label.ifindex.set(frame.ifindex());
    label.describe(&work.sdu);
    work.notice = Notice { time: label.time.get(), link: slot.link() };
    publish(lane, label, work.stage);
    maps.notify(&work.notice);
    Ok(())
}

/// The gate counts the packet first, so the controller never sees one that the gate does not.
#[inline(always)]
fn publish(lane: &Lane, label: &Label, stage: Stage) {
    lane.gate.hold();
    label.stage.set(stage);
}

/// Whether this CPU may give the controller one more sample of a kind.
#[inline(always)]
pub(super) fn may_sample(maps: &impl Maps, work: &mut Work, kind: Sample) -> bool {
    let second = (maps.coarse_now() >> 30) as u32;
    if work.sample_second != second {
        (work.sample_second, work.samples) = (second, [0; 2]);
    }
    let taken = &mut work.samples[kind as usize];
    *taken = (*taken).min(SAMPLES_PER_SECOND) + 1;
    *taken <= SAMPLES_PER_SECOND
}

/// Gives the controller a copy of the SDU, to forward early.
#[inline(always)]
pub fn copy(maps: &impl Maps, frame: &mut impl FrameMut, work: &mut Work, copies: u32) {
    work.key = maps.lane(copies).map_or(0, |lane| lane.key.load());
    (work.lane, work.stage) = (copies, Stage::Copy);
    if !frame.perform(Task::Enqueue, maps, work) {
        work.counters.not_copied += 1;
    }
}
