//! Which forwarded SDUs a target need not send: by the early status, and by the UE's own report.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use baton_ebpf::count::{Count, Mark};
use baton_ebpf::maps::bearer::ReceivedKey;
use baton_signalling::{EarlyCount, EarlyStatus};

use crate::config::Bearer;
use crate::effect::{Answer, Effect};
use crate::error::Result;
use crate::event::EventKind;
use crate::keywords::{Direction, Rat, Role};
use crate::pdu::{CountView, PduBearer};
use crate::report::Report;
use crate::status;
use crate::transition::Transition;
use crate::ue::Ue;

/// The TEID on which a bearer's forwarded SDUs come with their SNs.
fn forwarding_teid(ue: &Ue, bearer: &Bearer) -> Option<u32> {
    ue.bearer_tunnel(Role::Target, Direction::Dl, bearer.id)?.local_teid
}

/// The COUNTs in a list that are for bearers of the UE.
fn own_counts<'a>(ue: &'a Ue, list: &[EarlyCount]) -> Result<Vec<(&'a Bearer, Count)>> {
    let own = list.iter().filter_map(|entry| Some((entry, ue.config.bearer(entry.id.into())?.1)));
    own.map(|(entry, bearer)| {
        let count = entry.downlink(bearer.sn_bits).map_err(status::wrong_sn_length(bearer))?;
        Ok((bearer, Count(count.value)))
    })
    .collect()
}

/// TS 38.423 8.2.10.2: the first COUNT gives forwarded SNs their HFN, and SDUs below a discard
/// COUNT are not sent.
pub(crate) fn take_early_status(next: &mut Transition<'_>, early: &EarlyStatus) -> Result<Answer> {
    let ue = next.before;
    if let Some(reason) = status::why_ignored(ue)? {
        return Ok(Answer::Ignored(reason));
    }
    let (mut first, discard) = (own_counts(ue, &early.first)?, own_counts(ue, &early.discard)?);
    first.retain(|(own, _)| ue.incoming_bearer(own.id).is_none_or(|known| known.first.is_none()));
    if first.is_empty() && discard.is_empty() {
        return Ok(Answer::Ignored("it says nothing new about any bearer of the UE"));
    }
    next.ue.target_mut()?.handover.early = true;
    let mut bearers = Vec::new();
    for (bearer, count) in first {
        let bits = bearer.sn_length(Direction::Dl);
        let mark = match next.snapshot[&bearer.id].mark {
            Mark::NONE => Mark(count.plus(-1)),
            Mark(highest) => Mark(count.nearest(highest.sn(bits), bits)),
        };
        next.effects.extend(forwarding_teid(ue, bearer).map(|teid| Effect::SetMark(teid, mark)));
        next.ue.target_mut()?.bearer_mut(bearer.id).first = Some(count.0);
        let dl = CountView::new(count.0, bits.0);
        bearers.push(PduBearer { id: bearer.id, dl, ul: None, ul_received: Vec::new() });
    }
    for (bearer, count) in discard {
        discard_below(next, bearer, count, true)?;
    }
    next.announce(EventKind::EarlyStatusApplied { bearers });
    Ok(Answer::Done)
}

/// Has a bearer's forwarded SDUs below a COUNT discarded.
///
/// A tunnel carries only SNs. Unless an early status has told it the true HFN, it counts with one of
/// its own, so this gives the COUNT with that HFN. An LTE status report has none (`has_hfn`).
fn discard_below(
    next: &mut Transition<'_>,
    bearer: &Bearer,
    count: Count,
    has_hfn: bool,
) -> Result<Count> {
    let (own, bits) = (&next.snapshot[&bearer.id], bearer.sn_length(Direction::Dl));
    let known = next.ue.target_mut()?.bearer_mut(bearer.id);
    let count = match (forwarding_teid(next.before, bearer), own.mark) {
        (None, _) => count,
        _ if has_hfn && known.first.is_some() => count,
        (Some(teid), Mark::NONE) => {
            let first = own.forwarded.first().copied().flatten();
            let first = first.map_or(count, |sn| count.nearest(sn, bits));
            next.effects.push(Effect::SetMark(teid, Mark(first.plus(-1))));
            count
        }
        (_, Mark(highest)) => {
            highest.plus(own.forwarded.len() as i32).nearest(count.sn(bits), bits)
        }
    };
    known.discard(count);
    Ok(count)
}

/// TS 38.323 5.4.2: what the UE's PDCP status report confirms is not sent again.
pub(crate) fn take_report(next: &mut Transition<'_>, id: u32, pdu: &[u8]) -> Result<()> {
    let ue = next.before;
    let (_, bearer) = ue.config.bearer(id).ok_or_else(|| ue.lacks("bearer", id))?;
    let bits = bearer.sn_length(Direction::Dl);
    let report = Report::decode(pdu, ue.config.rat, bits)?;
    if bearer.retains() {
        next.effects.push(Effect::Acknowledge(id, report.delivered(bits)));
        if ue.incoming.is_none() {
            return Ok(());
        }
    }
    let first_missing = discard_below(next, bearer, report.missing, ue.config.rat == Rat::Nr)?;
    let mut blocks = BTreeMap::new();
    for position in report.received.positions() {
        let (key, bit) = ReceivedKey::of(id, first_missing.plus(position as i32));
        *blocks.entry(key.word).or_insert(0) |= bit;
    }
    let incoming = next.ue.target_mut()?;
    incoming.arrive(next.now);
    incoming.bearer_mut(id).reported = blocks.keys().copied().collect();
    next.effects.extend(blocks.into_iter().map(|(block, bits)| Effect::Confirm(id, block, bits)));
    Ok(())
}
