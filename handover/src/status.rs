//! The status transfer: what a source puts in it, what a target takes from it, and doing without.

use alloc::borrow::ToOwned;
use alloc::vec::Vec;

use baton_ebpf::count::{Count, Mark, Sn};
use baton_signalling::{
    self as signalling, BearerStatus, Bitmap, EarlyCount, EarlyStatus, Message, Protocol,
    SnMismatch,
};

use crate::config::{Arranger, Bearer};
use crate::effect::{Answer, Effect};
use crate::error::{Error, Result};
use crate::event::EventKind;
use crate::keywords::{Direction, RadioFormat, RlcMode, Role};
use crate::pdu::{CountView, Pdu, PduBearer};
use crate::report::Report;
use crate::state::{Outgoing, Owed, StatusState};
use crate::transition::Transition;
use crate::ue::Ue;
use crate::{remap, security};

/// The outgoing handover of a UE whose COUNTs and ids are known, so that it can tell them.
pub(crate) fn ready_source(ue: &Ue) -> Result<&Outgoing> {
    let outgoing = ue.source()?;
    if !outgoing.handover.ue_ids.is_complete(outgoing.handover.protocol) {
        return Err(ue.conflict(
            "lacks one of the two ue_ids that a status needs; apply or signal it first",
        ));
    }
    if ue.config.bearers().any(|(_, bearer)| ue.awaits_status(bearer)) {
        return Err(
            ue.conflict("still waits for the status transfer of the handover that brings it here")
        );
    }
    Ok(outgoing)
}

/// TS 38.423 8.2.2.2: the status lists each admitted AM bearer.
pub(crate) fn transfer(next: &Transition<'_>) -> Result<Pdu> {
    let Outgoing { handover, not_admitted, .. } = next.before.source()?;
    let bearers = next.before.config.bearers().map(|(_, bearer)| bearer);
    let listed = bearers.filter(|own| own.mode == RlcMode::Am && !not_admitted.contains(&own.id));
    let (bearers, statuses): (_, Vec<_>) = listed.map(|bearer| status_of(next, bearer)).unzip();
    encode(&Message::status(handover.protocol, handover.ue_ids, statuses), bearers)
}

fn status_of(next: &Transition<'_>, bearer: &Bearer) -> (PduBearer, BearerStatus) {
    let (ue, own, mut counts) = (next.before, &next.snapshot[&bearer.id], next.counts(bearer));
    // A 1 in the receive status promises the SDU to the target, so it needs an uplink tunnel.
    if ue.bearer_tunnel(Role::Source, Direction::Ul, bearer.id).is_some() {
        counts.ul_received.extend(own.received.iter().map(|count| count.since(own.uplink) as u32));
        counts.ul_received.sort_unstable();
    }
    let mut status = BearerStatus::new(
        bearer.id as u8,
        signalling::Count::new(bearer.sn_length(Direction::Ul).0, own.uplink.0),
        Bitmap::from_positions(counts.ul_received.iter().copied()),
        signalling::Count::new(bearer.sn_bits, own.downlink.0),
    );
    // TS 38.423 9.2.1.14: the flows whose SDAP End-Marker is still to come on this bearer.
    let unmarked = ue.remaps.iter().filter(|remap| remap.from == bearer.id && !remap.marked);
    status.old_qos_flows = unmarked.map(|remap| remap.qfi).collect();
    (counts, status)
}

/// TS 38.423 8.2.10: begins to forward copies, and gives the COUNT of each bearer's first.
pub(crate) fn forward_early(next: &mut Transition<'_>) -> Result<Pdu> {
    let ue = next.before;
    let handover = match ready_source(ue)? {
        Outgoing { early: Some(status), .. } => return Ok(status.clone()),
        Outgoing { frozen: Some(_), .. } => return Err(ue.conflict("is already frozen")),
        Outgoing { handover, .. } => handover,
    };
    let is_forwarded = |bearer: &&Bearer| {
        bearer.mode == RlcMode::Am
            && ue.bearer_tunnel(Role::Source, Direction::Dl, bearer.id).is_some()
    };
    let bearers = ue.config.bearers().map(|(_, bearer)| bearer).filter(is_forwarded);
    let bearers = Vec::from_iter(bearers.map(|own| PduBearer { ul: None, ..next.counts(own) }));
    if bearers.is_empty() {
        return Err(ue.conflict(
            "has no AM bearer with a downlink tunnel of its own, which early forwarding needs",
        ));
    }
    let status = EarlyStatus { first: early_counts(&bearers), discard: Vec::new() };
    let pdu = encode(&Message::early_status(handover.protocol, handover.ue_ids, status), bearers)?;
    next.ue.source_mut()?.early = Some(pdu.clone());
    next.announce(EventKind::EarlyForwarding { bearers: pdu.bearers.clone() });
    Ok(pdu)
}

/// The Early Status Transfer that has the target discard a bearer's copies below a COUNT.
pub(crate) fn discard(next: &Transition<'_>, id: u32, count: u32) -> Result<Pdu> {
    let ue = next.before;
    let Outgoing { handover, early: Some(early), .. } = ue.source()? else {
        return Err(ue.conflict("is not forwarding early; `baton handover early` begins that"));
    };
    let Some(first) = early.bearers.iter().find(|bearer| bearer.id == id) else {
        return Err(Error::field("bearer", format_args!("bearer {id} is not forwarded early")));
    };
    let unused = next.snapshot.get(&id).map_or(Count(first.dl.count), |own| own.downlink);
    if Count(count).since(unused) > 0 {
        let problem = format_args!("{count} is beyond the next COUNT, {}", unused.0);
        return Err(Error::field("count", problem));
    }
    let bearers = vec![PduBearer { dl: CountView::new(count, first.dl.sn_bits), ..first.clone() }];
    // Only S1AP has both lists in one message, and it cannot do without the first.
    let first = if handover.protocol == Protocol::S1ap { &early.bearers[..] } else { &[] };
    let status = EarlyStatus { first: early_counts(first), discard: early_counts(&bearers) };
    encode(&Message::early_status(handover.protocol, handover.ue_ids, status), bearers)
}

fn early_counts(bearers: &[PduBearer]) -> Vec<EarlyCount> {
    let count = |dl: CountView| signalling::Count::new(dl.sn_bits, dl.count);
    bearers.iter().map(|bearer| EarlyCount::new(bearer.id as u8, count(bearer.dl))).collect()
}

fn encode(message: &Message, bearers: Vec<PduBearer>) -> Result<Pdu> {
    let encode = || {
        signalling::encode(message)
            .map_err(|error| Error::Failed(format!("cannot encode the status: {error}")))
    };
    let hex = (!bearers.is_empty()).then(encode).transpose()?.map(hex::encode);
    let reason = hex
        .is_none()
        .then(|| "no bearer has a status to preserve, so no status transfer is sent".to_owned());
    Ok(Pdu { protocol: message.protocol, message: message.name.to_owned(), hex, reason, bearers })
}

/// The refusal of a COUNT whose SN has another length than the bearer's.
pub(crate) fn wrong_sn_length(bearer: &Bearer) -> impl FnOnce(SnMismatch) -> Error {
    move |mismatch| Error::field(format_args!("bearer {}", bearer.id), mismatch)
}

/// Why a target has no use for a status, if it has none.
pub(crate) fn why_ignored(ue: &Ue) -> Result<Option<&'static str>> {
    Ok(match ue.target()?.status {
        _ if ue.is_reconfigured() => {
            Some("the target uses Full Configuration, so numbering restarts from 0")
        }
        StatusState::Applied => Some("the status transfer has already been applied"),
        // A gNB-CU-CP's word counts even when it is late.
        StatusState::Expired if ue.target()?.handover.arranger != Arranger::Stack => None,
        StatusState::Expired => {
            Some("the status timer has expired, and numbering has gone on without it")
        }
        StatusState::Awaited => None,
    })
}

/// TS 38.423 8.2.2.2: the target numbers from the DL COUNT, and delivers nothing below the UL COUNT.
pub(crate) fn apply(next: &mut Transition<'_>, statuses: &[BearerStatus]) -> Result<Answer> {
    let ue = next.before;
    if let Some(reason) = why_ignored(ue)? {
        return Ok(Answer::Ignored(reason));
    }
    let (mut counts, mut reports) = (Vec::new(), Vec::new());
    for (session, bearer) in ue.config.bearers().filter(|(_, own)| own.mode == RlcMode::Am) {
        let (id, bits) = (bearer.id, bearer.sn_length(Direction::Ul));
        let floor = security::first_unused(next, session, bearer);
        let known = next.ue.target_mut()?.bearer_mut(id);
        let status = statuses.iter().find(|status| u32::from(status.id) == id);
        known.unlisted = status.is_none();
        let Some(status) = status else { continue };
        let mut dl = status.downlink(bearer.sn_bits).map_err(wrong_sn_length(bearer))?;
        let ul = status.uplink(bits.0).map_err(wrong_sn_length(bearer))?;
        let missing = Count(ul.count.value);
        dl.value = dl.value.max(floor.unwrap_or(0));
        known.numbers_from = (floor.is_some() || ue.context.is_some()).then_some(dl.value);
        let told = known.source_uplink.take().filter(|(count, _)| *count == missing.0);
        let received = told.map_or(ul.received.clone(), |(_, set)| Bitmap::from_positions(set));
        let discarded = status.ul_discarded.positions();
        known.discarded = discarded.map(|position| missing.plus(position as i32).0).collect();
        if bearer.status_report {
            let report = Report { missing, received: received.clone() };
            let hex = hex::encode(report.encode(ue.config.rat, bits));
            known.status_report = Some(hex.clone());
            reports.push(EventKind::StatusReport { bearer: id, hex });
            let in_band = bearer.radio.format == RadioFormat::F1u && !ue.awaits_du(bearer);
            next.ue.owed.extend(in_band.then_some(Owed::StatusReport { bearer: id }));
        }
        for &qfi in &status.old_qos_flows {
            next.ue.remaps.retain(|remap| (remap.qfi, remap.from) != (qfi, id));
            remap::begin(&mut next.ue, session.id, qfi, id, true);
        }
        next.effects.push(Effect::SetCount(id, Direction::Dl, Count(dl.value)));
        next.effects.push(Effect::SetCount(id, Direction::Ul, missing));
        counts.push(PduBearer {
            id,
            dl: CountView::new(dl.value, dl.sn_bits),
            ul: Some(CountView::new(missing.0, bits.0)),
            ul_received: received.positions().collect(),
        });
    }
    next.ue.target_mut()?.status = StatusState::Applied;
    next.announce(EventKind::StatusApplied { bearers: counts });
    reports.into_iter().for_each(|report| next.announce(report));
    Ok(Answer::Done)
}

/// Goes on without the status: downlink after the highest forwarded SN, and uplink from its first.
pub(crate) fn do_without(next: &mut Transition<'_>) -> Result<()> {
    let (ue, mut bearers) = (next.before, Vec::new());
    for (session, bearer) in ue.config.bearers().filter(|(_, bearer)| ue.awaits_status(bearer)) {
        // A gNB-CU-CP that gives no status has told the UE to start from 0.
        if ue.target()?.handover.arranger != Arranger::Stack && !ue.target()?.handover.early {
            next.ue.target_mut()?.bearer_mut(bearer.id).unlisted = true;
            bearers.push(next.counts(bearer));
            continue;
        }
        let (own, bits) = (&next.snapshot[&bearer.id], bearer.sn_length(Direction::Dl));
        let raise = |mark: Mark, sn: &Sn| mark.raised_by(mark.count_of(*sn, bits)).unwrap_or(mark);
        let (highest, mut counts) =
            (own.forwarded.iter().flatten().fold(own.mark, raise), next.counts(bearer));
        let floor = security::first_unused(next, session, bearer);
        if highest != Mark::NONE {
            let first = highest.0.plus(1).0.max(floor.unwrap_or(0));
            counts.dl = CountView::new(first, bits.0);
            next.effects.push(Effect::SetCount(bearer.id, Direction::Dl, Count(first)));
        }
        let known = next.ue.target_mut()?.bearer_mut(bearer.id);
        (known.unanchored, known.numbers_from) = (true, floor.map(|_| counts.dl.count));
        bearers.push(counts);
    }
    next.ue.target_mut()?.status = StatusState::Expired;
    next.announce(EventKind::StatusMissed { bearers });
    Ok(())
}

/// Starts the uplink of a bearer that has had no status at an SN, in the HFN that it has.
pub(crate) fn start_uplink_at(next: &mut Transition<'_>, id: u32, sn: Sn) -> Result<()> {
    if let Some((_, bearer)) = next.before.config.bearer(id) {
        let hfn = next.snapshot[&id].uplink.0 & !bearer.sn_length(Direction::Ul).max();
        next.effects.push(Effect::SetCount(id, Direction::Ul, Count(hfn | sn.0)));
        next.ue.target_mut()?.bearer_mut(id).unanchored = false;
    }
    Ok(())
}
