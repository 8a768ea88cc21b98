//! Keeping copies of F1-U downlink until the DU acknowledges them (TS 38.425 5.4.2).
//!
//! Copies take slots only from the upper half of the pool, so they never crowd out a hold.

use super::{cpu_state::CpuState, hold};
use crate::{
    count::{Count, Sn, SnBits},
    frame::Frame,
    maps::{
        Maps,
        bearer::{Bearer, Retained},
        pool::{Slot, Stage},
        rule::{Options, Rule},
    },
};

/// One SDU in this many asks for a delivery status.
const POLL_INTERVAL: u32 = 16;

/// Gives the next downlink PDU its NR-U sequence number, and decides whether it polls. A bearer
/// that keeps nothing has no use for the answer.
#[inline(always)]
pub fn number_frame(bearer: &Bearer, rule: &Rule, headers: &mut super::emit::Headers) {
    headers.nru = bearer.nru.add(1) as u32;
    headers.poll = rule.has(Options::RETAIN)
        && (headers.nru.is_multiple_of(POLL_INTERVAL) || bearer.retained.count() == 0);
}

/// Keeps a copy of `state.sdu`, and gives up the oldest if the bearer has too many.
#[inline(always)]
pub fn keep(
    maps: &impl Maps,
    frame: &(impl Frame + ?Sized),
    state: &mut CpuState,
    rule: &Rule,
) -> Option<()> {
    let (bearer, blocks) = (maps.bearer(rule.bearer)?, maps.settings()?.blocks.get());
    let list = &bearer.retained;
    let bytes = (state.sdu.start.into(), state.sdu.end.into());
    let mut limit = bearer.retain_limit.get();
    if let Ok((slot, label)) =
        hold::fill(maps, frame, &mut state.retain_cursor, (blocks / 2, blocks), bytes)
    {
        // The exact clock would cost as much as the copy. The frame's number gives the order.
        label.time.set(maps.coarse_now());
        label.key.set(state.headers.nru.into());
        label.owner.set(rule.bearer);
        hold::describe(label, &state.sdu);
        label.stage.set(Stage::Retained);
        append(maps, list, slot)?;
    } else {
        // Make room for the next one.
        state.counters.not_copied += 1;
        limit = list.count().saturating_sub(1);
    }
    if list.count() > limit || list.acknowledged.load() != 0 {
        trim(maps, list, state, rule.sn_bits, limit);
    }
    Some(())
}

/// Adds a slot to the end of a list.
#[inline(always)]
pub fn append(maps: &impl Maps, list: &Retained, slot: Slot) -> Option<()> {
    maps.label(slot)?.next.store(0);
    list.length.add(1);
    match Slot::linked(list.tail.swap(slot.link())) {
        Some(previous) => maps.label(previous)?.next.store(slot.link()),
        None => list.head.store(slot.link()),
    }
    Some(())
}

/// Frees the copies up to and including an SN. If another CPU owns the list just now, the next
/// one to own it does so.
#[inline(always)]
pub fn acknowledge(maps: &impl Maps, list: &Retained, state: &mut CpuState, sn: Sn, bits: SnBits) {
    list.acknowledged.store(u64::from(sn.0) + 1);
    trim(maps, list, state, bits, u32::MAX);
}

/// Frees the oldest copies while they are acknowledged, or more than `limit`.
#[inline(always)]
pub fn trim(maps: &impl Maps, list: &Retained, state: &mut CpuState, bits: SnBits, limit: u32) {
    if list.length.set(Retained::OWNED) & Retained::OWNED != 0 {
        return;
    }
    state.acknowledged = list.acknowledged.swap(0);
    maps.repeat(list.count(), move || trim_one(maps, list, state, bits, limit).is_some());
    list.length.clear(Retained::OWNED);
}

#[inline(always)]
fn trim_one(
    maps: &impl Maps,
    list: &Retained,
    state: &mut CpuState,
    bits: SnBits,
    limit: u32,
) -> Option<()> {
    let oldest = Slot::linked(list.head.load())?;
    let label = maps.label(oldest)?;
    let kept = Count(label.number.get());
    let delivered = Sn(state.acknowledged.wrapping_sub(1) as u32);
    let acknowledged = state.acknowledged != 0 && kept.nearest(delivered, bits).since(kept) >= 0;
    if !acknowledged && list.count() <= limit {
        return None;
    }
    let next = label.next.load();
    list.head.store(next);
    if next == 0 && !list.tail.replace(oldest.link(), 0) {
        // Another CPU is about to link a slot to this one, so it stays for now.
        list.head.store(oldest.link());
        list.acknowledged.replace(0, state.acknowledged);
        return None;
    }
    list.length.add(u64::MAX);
    state.counters.evicted += u64::from(!acknowledged);
    maps.free(oldest)
}
