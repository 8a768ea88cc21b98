//! Keeping copies of F1-U downlink until the DU acknowledges them (TS 38.425 5.4.2).
//!
//! Copies take slots only from the upper half of the pool, so they never crowd out a hold.

use super::{cpu_state::CpuState, hold};
use crate::{
    count::{Count, Sn, SnBits},
    frame::Frame,
    maps::{
        Maps,
        bearer::Retained,
        pool::{Slot, Stage},
        rule::Rule,
        window::Window,
    },
};

/// Keeps a copy of `state.sdu`, which leaves in a PDU of some length, and gives up the oldest if the
/// bearer has too many.
#[inline(always)]
pub fn keep(
    maps: &impl Maps,
    frame: &(impl Frame + ?Sized),
    state: &mut CpuState,
    rule: &Rule,
    pdu_length: u16,
) -> Option<()> {
    let (bearer, blocks) = (maps.bearer(rule.bearer)?, maps.settings()?.blocks.get());
    let list = &bearer.retained;
    let bytes = (state.sdu.start.into(), state.sdu.end.into());
    // Toward a DU that names a buffer size, the SDUs beyond the limit wait, and so none is given up.
    let is_bounded = maps.window(rule.bearer)?.desired().is_some();
    let mut limit = if is_bounded { u32::MAX } else { bearer.retain_limit.get() };
    if let Ok((slot, label)) =
        hold::fill(maps, frame, &mut state.retain_cursor, (blocks / 2, blocks), bytes)
    {
        // The exact clock would cost as much as the copy. The frame's number gives the order.
        label.time.set(maps.coarse_now());
        label.key.set(state.headers.nru.into());
        label.owner.set(rule.bearer);
        label.count.set(state.count.0);
        label.pdu_length.set(pdu_length);
        hold::describe(label, &state.sdu);
        label.stage.set(Stage::Retained);
        append(maps, list, slot)?;
    } else {
        // Make room for the next one.
        state.counters.not_copied += 1;
        limit = list.count().saturating_sub(1);
    }
    if list.count() > limit || list.acknowledged.load() != 0 {
        trim(maps, rule.bearer, state, rule.sn_bits, limit);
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

/// Frees the copies of the bearer at an index, up to and including an SN. If another CPU owns the
/// list just now, the next one to own it does so.
#[inline(always)]
pub fn acknowledge(maps: &impl Maps, bearer: u32, state: &mut CpuState, sn: Sn, bits: SnBits) {
    if let Some(own) = maps.bearer(bearer) {
        own.retained.acknowledged.store(u64::from(sn.0) + 1);
        trim(maps, bearer, state, bits, u32::MAX);
    }
}

/// Frees its oldest copies while they are acknowledged, or more than `limit`.
#[inline(always)]
pub fn trim(maps: &impl Maps, bearer: u32, state: &mut CpuState, bits: SnBits, limit: u32) {
    let Some((own, window)) = maps.bearer(bearer).zip(maps.window(bearer)) else { return };
    let list = &own.retained;
    if list.length.set(Retained::OWNED) & Retained::OWNED != 0 {
        return;
    }
    (state.acknowledged, state.most_kept) = (list.acknowledged.swap(0), limit);
    maps.repeat(list.count(), move || trim_one(maps, list, window, state, bits).is_some());
    list.length.clear(Retained::OWNED);
}

#[inline(always)]
fn trim_one(
    maps: &impl Maps,
    list: &Retained,
    window: &Window,
    state: &mut CpuState,
    bits: SnBits,
) -> Option<()> {
    let oldest = Slot::linked(list.head.load())?;
    let label = maps.label(oldest)?;
    let kept = Count(label.number.get());
    let delivered = Sn(state.acknowledged.wrapping_sub(1) as u32);
    let acknowledged = state.acknowledged != 0 && kept.nearest(delivered, bits).since(kept) >= 0;
    if !acknowledged && list.count() <= state.most_kept {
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
    match acknowledged {
        true => window.refund(label.pdu_length.get()),
        false => state.counters.evicted += 1,
    }
    maps.free_labelled(oldest, label)
}
