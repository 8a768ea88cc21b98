//! Ciphering and deciphering (TS 38.323 5.8), with the keystream that the controller has made.
//!
//! A PDU for which none is ready waits in the pool, as does one that is in any way unusual.

use super::cpu_state::CpuState;
use crate::{
    count::Count,
    frame::FrameMut,
    maps::{
        Maps,
        bearer::Bearer,
        keystream::{ROW, Ring, Row},
        notice::Notice,
        rule::{Action, Options},
    },
    verifier::opaque,
};

/// How often a CPU tries for a COUNT that others keep taking.
const TRIES: usize = 4;

/// Takes the SDU's COUNT, but only together with its row of keystream.
#[inline(always)]
pub(super) fn claim(maps: &impl Maps, frame: &impl FrameMut, state: &mut CpuState) -> Option<()> {
    let rule = &*maps.lane(state.lane)?.rule.view();
    let (bearer, rings) = (maps.bearer(rule.bearer)?, maps.rings(rule.bearer)?);
    // All of the SDU must be in the frame's first buffer.
    frame.view::<1>(usize::from(state.sdu.end).wrapping_sub(1))?;
    if !(1..=ROW).contains(&state.sdu.length()) || rule.has(Options::REMAPPING) {
        return None;
    }
    let (is_uplink, came_with_sn) = (rule.has(Options::F1U_IN), state.header.sn().is_some());
    let (counter, ring) = match if came_with_sn { rule.with_sn } else { rule.without_sn } {
        Action::Number => (&bearer.downlink, Ring(rings.downlink.load())),
        _ if !is_uplink || came_with_sn || state.sdu.is_sdap_end_marker(rule) => return None,
        _ if rule.with_sn == Action::Order => (&bearer.uplink, Ring(rings.uplink.load())),
        _ => return None,
    };
    if is_uplink && state.datagram.source(frame)? != *rings.sender.view() {
        return None;
    }
    for _ in 0..TRIES {
        let word = counter.load();
        let count = Bearer::count(word);
        let index = ready_row(maps, ring, count)?;
        if Bearer::has_wrapped(word) || is_uplink && state.sdu.sn != count.sn(rule.sn_bits) {
            return None;
        }
        if counter.replace(word, word + 1) {
            (state.count, state.row, state.sdu.sn) = (count, index, count.sn(rule.sn_bits));
            if ring.is_due_at(count) {
                maps.ask_for_keystream(&Notice::of_ring(rule.bearer, is_uplink));
                if ready_row(maps, ring, ring.opposite(count)).is_none() {
                    maps.hurry();
                }
            }
            return Some(());
        }
    }
    None
}

/// The index of a COUNT's row, if that is ready.
#[inline(always)]
fn ready_row(maps: &impl Maps, ring: Ring, count: Count) -> Option<u32> {
    let index = ring.row(count)?;
    (maps.row(index)?.tag.load() == Row::tag(count)).then_some(index)
}

/// Adds the claimed keystream to the SDU, and gives its row back.
#[inline(always)]
pub(super) fn apply(maps: &impl Maps, frame: &mut impl FrameMut, state: &CpuState) -> Option<()> {
    let (row, start, length) = (maps.row(state.row)?, state.sdu.start.into(), state.sdu.length());
    // Each length is tested anew, so that the verifier sees loops with constant ends.
    for block in 0..ROW / 64 {
        if opaque(length) < 64 * (block + 1) {
            break;
        }
        xor::<64>(frame, start, row, 64 * block)?;
    }
    let mut done = opaque(length) & !63;
    for _ in 0..7 {
        if opaque(length) < done + 8 {
            break;
        }
        xor::<8>(frame, start, row, done)?;
        done += 8;
    }
    let done = opaque(length) & !7;
    if done < length {
        let last = row.octets.word(opaque(done / 8))?.to_le();
        for octet in 0..7 {
            if opaque(length) <= done + octet {
                break;
            }
            frame.view_mut::<1>(start + done + octet)?[0] ^= (last >> (8 * octet)) as u8;
        }
    }
    row.tag.swap(0);
    Some(())
}

/// Adds `N` octets, a whole number of words, from an offset of the row to the same of the SDU.
#[inline(always)]
fn xor<const N: usize>(frame: &mut impl FrameMut, sdu: usize, row: &Row, at: usize) -> Option<()> {
    let first = Some(opaque(at / 8)).filter(|first| *first <= (ROW - N) / 8)?;
    for (index, octets) in frame.view_mut::<N>(sdu + at)?.as_chunks_mut().0.iter_mut().enumerate() {
        *octets = (u64::from_ne_bytes(*octets) ^ row.octets.word(first + index)?).to_ne_bytes();
    }
    Some(())
}
