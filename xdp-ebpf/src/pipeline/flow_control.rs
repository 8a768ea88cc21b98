//! Sending a DU no more than it asks for, and acting on what it reports (TS 38.425 5.4).

use super::{cpu_state::CpuState, emit::Headers, retain, sdu::Sdu};
use crate::{
    count::SnBits,
    frame::Frame,
    maps::{
        Maps,
        bearer::Bearer,
        rule::{Options, Rule},
    },
    wire::nru::DeliveryStatus,
};

/// One PDU in this many asks for a delivery status.
const POLL_INTERVAL: u32 = 16;

/// Whether the DU of a rule's bearer has room for an SDU.
#[inline(always)]
pub(super) fn has_room(maps: &impl Maps, rule: &Rule, sdu: &Sdu) -> bool {
    maps.window(rule.bearer).zip(maps.bearer(rule.bearer)).is_some_and(|(window, bearer)| {
        window.has_room(0, sdu.pdu_length(rule), bearer.retained.count())
    })
}

/// Gives the next downlink PDU its NR-U sequence number, and decides whether it polls. A bearer has
/// a use for the answer only if it retains, or its DU has named a buffer size.
#[inline(always)]
pub fn number_frame(maps: &impl Maps, rule: &Rule, headers: &mut Headers) -> Option<()> {
    let (bearer, window) = (maps.bearer(rule.bearer)?, maps.window(rule.bearer)?);
    headers.nru = bearer.nru.add(1) as u32;
    let is_due = headers.nru.is_multiple_of(POLL_INTERVAL);
    headers.poll = match rule.has(Options::RETAIN) {
        true => is_due || bearer.retained.count() == 0,
        false => is_due && window.desired().is_some(),
    };
    Some(())
}

/// Takes the buffer size from a status of the bearer at an index, and frees what it confirms.
#[inline(always)]
pub fn take_status(
    maps: &impl Maps,
    frame: &(impl Frame + ?Sized),
    state: &mut CpuState,
    status: DeliveryStatus,
    (index, bits): (u32, SnBits),
) -> Option<()> {
    let (bearer, window) = (maps.bearer(index)?, maps.window(index)?);
    window.reports.set(window.reports.get().wrapping_add(1));
    // The last word of an old DU must not stop the next.
    if !status.is_final() {
        window.set_desired(Some(status.desired));
    }
    // The size counts from what was delivered with RLC-AM, and from what was transmitted with UM.
    let is_retaining = bearer.retain_limit.get() != 0;
    let sn = if is_retaining { status.delivered(frame) } else { status.transmitted(frame) }?;
    if is_retaining {
        retain::acknowledge(maps, index, state, sn, bits);
    }
    window
        .bound(|| Bearer::count(bearer.downlink.load()).plus(-1).0.wrapping_sub(sn.0) & bits.max());
    Some(())
}
