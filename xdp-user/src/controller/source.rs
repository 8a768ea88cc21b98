//! The requests that a source takes: early forwarding, the freeze, and the end.

use baton_ebpf::count::Count;
use baton_signalling::{
    self as signalling, BearerStatus, Bitmap, EarlyCount, EarlyStatus, Message,
};

use super::context::Context;
use super::engine::Engine;
use super::request::Attempt;
use crate::handover::plan::Origin;
use crate::handover::{Outgoing, Ue};
use crate::host::clock::Busy;
use crate::host::transmit::LONGEST_FLIGHT;
use crate::model::{
    Bearer, CountView, Direction, Error, EventKind, Pdu, PduBearer, Result, RlcMode, Role,
};

impl Engine {
    /// The outgoing handover of a UE whose COUNTs and ids are known, so that it can tell them.
    fn outgoing(ue: &Ue) -> Result<&Outgoing> {
        let outgoing = ue.source()?;
        if !outgoing.table.ue_ids.is_complete(outgoing.table.protocol) {
            return Err(ue.conflict(
                "lacks one of the two ue_ids that a status needs; apply or signal it first",
            ));
        }
        if ue.document.bearers().any(|(_, bearer)| ue.awaits_status(bearer)) {
            return Err(ue.conflict(
                "still waits for the status transfer of the handover that brings it here",
            ));
        }
        Ok(outgoing)
    }

    /// Stops numbering and delivering, and gives the status transfer (TS 38.423 8.2.2).
    pub(super) fn freeze(&mut self, context: &mut Context) -> Attempt<Pdu> {
        let status = match &Self::outgoing(context.known_ue())?.frozen {
            Some(status) => status.clone(),
            None => self.stop_serving(context)?,
        };
        // What the target sends to the core after the status must not overtake the source's uplink.
        self.flush(context)?;
        let now = self.now();
        let Some(ue) = context.ue().filter(|_| now < context.requested + LONGEST_FLIGHT) else {
            return Ok(status);
        };
        if !context
            .uplinks
            .values()
            .all(|uplink| uplink.ready.stalled.is_some() || uplink.ready.is_empty())
        {
            return Err(Busy::since(context.requested, now).into());
        }
        for (session, bearer) in ue.document.bearers() {
            self.departed(ue.core_exit(session, bearer))?;
        }
        Ok(status)
    }

    fn stop_serving(&mut self, context: &mut Context) -> Attempt<Pdu> {
        self.seize(context)?;
        self.flush(context)?;
        self.flush_unacknowledged_mode(context);
        self.flush(context)?;

        let ue = context.known_ue();
        let outgoing = ue.source()?;
        let listed = ue.document.bearers().map(|(_, bearer)| bearer);
        let listed = listed.filter(|bearer| {
            bearer.mode == RlcMode::Am && !outgoing.not_admitted.contains(&bearer.id)
        });
        let (bearers, statuses): (Vec<_>, Vec<_>) =
            listed.map(|bearer| self.status_of(context, bearer)).unzip();
        let status = pdu(
            &Message::status(outgoing.table.protocol, outgoing.table.ue_ids, statuses),
            bearers,
        )?;
        for lane in &context.lanes {
            let Some(&place) = lane.plan.bearer.and_then(|bearer| ue.places.get(&bearer)) else {
                continue;
            };
            let next = match lane.plan.origin {
                Origin::HandBack => self.data.downlink(place),
                Origin::Radio | Origin::ForwardedUplink => self.data.uplink(place),
                _ => continue,
            };
            self.data.arrays.lanes[lane.place].mark.set(next.plus(-1));
        }
        // Data that has come since a marker shows that it was a stray, and not the path switch.
        let is_stray =
            |(session, numbered): &(&u32, &u32)| self.numbered(ue, **session) != **numbered;
        let strays = Vec::from_iter(
            context.early_markers.iter().filter(is_stray).map(|(session, _)| *session),
        );
        self.edit(context, |ue| ue.freeze(status.clone(), &strays))?;
        context.early_markers.clear();
        self.emit(context, EventKind::Frozen { bearers: status.bearers.clone() });
        Ok(status)
    }

    /// A number that changes whenever a session numbers a downlink SDU.
    pub(super) fn numbered(&self, ue: &Ue, session: u32) -> u32 {
        let bearers = ue.document.bearers().filter(|(own, _)| own.id == session);
        bearers
            .map(|(_, bearer)| self.data.downlink(ue.places[&bearer.id]).0)
            .fold(0, u32::wrapping_add)
    }

    fn status_of(&self, context: &Context, bearer: &Bearer) -> (PduBearer, BearerStatus) {
        let ue = context.known_ue();
        let (mut counts, place) = (self.counts_of(ue, bearer), ue.places[&bearer.id]);
        let missing = self.data.uplink(place);
        // A 1 promises the SDU to the target, so without a tunnel there is none.
        let ahead = context
            .uplinks
            .get(&bearer.id)
            .filter(|_| ue.bearer_tunnel(Role::Source, Direction::Ul, bearer.id).is_some());
        counts.ul_received = ahead
            .iter()
            .flat_map(|uplink| uplink.ahead.keys())
            .map(|count| Count(*count).since(missing) as u32)
            .collect();
        counts.ul_received.sort_unstable();
        let mut status = BearerStatus::new(
            bearer.id as u8,
            signalling::Count::new(bearer.uplink_sn_bits(), missing.0),
            Bitmap::from_positions(counts.ul_received.iter().copied()),
            signalling::Count::new(bearer.sn_bits, counts.dl.count),
        );
        status.old_qos_flows = ue
            .remaps
            .iter()
            .filter(|remap| remap.from == bearer.id && !remap.marked)
            .map(|remap| remap.qfi)
            .collect();
        (counts, status)
    }

    /// Begins to forward copies, and gives the Early Status Transfer (TS 38.423 8.2.10).
    pub(super) fn forward_early(&mut self, context: &mut Context) -> Attempt<Pdu> {
        let ue = context.known_ue();
        match Self::outgoing(ue)? {
            Outgoing { early: Some(status), .. } => return Ok(status.clone()),
            Outgoing { frozen: Some(_), .. } => {
                return Err(ue.conflict("is already frozen").into());
            }
            _ => self.seize(context)?,
        }
        self.flush(context)?;
        let ue = context.known_ue();
        let forwarded = |bearer: &&Bearer| {
            bearer.mode == RlcMode::Am
                && ue.bearer_tunnel(Role::Source, Direction::Dl, bearer.id).is_some()
        };
        let bearers = ue.document.bearers().map(|(_, bearer)| bearer).filter(forwarded);
        let bearers: Vec<_> =
            bearers.map(|bearer| PduBearer { ul: None, ..self.counts_of(ue, bearer) }).collect();
        if bearers.is_empty() {
            return Err(ue.conflict(
                "has no AM bearer with a downlink tunnel of its own, which early forwarding needs",
            ).into());
        }
        let table = &ue.source()?.table;
        let status = EarlyStatus { first: early_counts(&bearers), discard: Vec::new() };
        let status = pdu(&Message::early_status(table.protocol, table.ue_ids, status), bearers)?;
        self.attempt(context, |ue| {
            ue.source_mut().map(|outgoing| outgoing.early = Some(status.clone()))
        })?;
        self.emit(context, EventKind::EarlyForwarding { bearers: status.bearers.clone() });
        Ok(status)
    }

    /// The Early Status Transfer that has the target discard a bearer's copies below a COUNT.
    pub(super) fn discard_below(&self, ue: &Ue, id: u32, count: u32) -> Result<Pdu> {
        let Outgoing { table, early: Some(early), .. } = ue.source()? else {
            return Err(ue.conflict("is not forwarding early; `baton handover early` begins that"));
        };
        let Some(first) = early.bearers.iter().find(|bearer| bearer.id == id) else {
            return Err(Error::field("bearer", format_args!("bearer {id} is not forwarded early")));
        };
        let next =
            ue.places.get(&id).map_or(Count(first.dl.count), |place| self.data.downlink(*place));
        if Count(count).since(next) > 0 {
            return Err(Error::field(
                "count",
                format_args!("{count} is beyond the next COUNT, {}", next.0),
            ));
        }
        let bearers =
            vec![PduBearer { dl: CountView::new(count, first.dl.sn_bits), ..first.clone() }];
        // Only S1AP has both lists in one message, and it cannot do without the first.
        let first = if table.protocol == signalling::Protocol::S1ap {
            early_counts(&early.bearers)
        } else {
            Vec::new()
        };
        pdu(
            &Message::early_status(
                table.protocol,
                table.ue_ids,
                EarlyStatus { first, discard: early_counts(&bearers) },
            ),
            bearers,
        )
    }

    /// Does without the core's End Markers.
    pub(super) fn end(&mut self, context: &mut Context) -> Attempt<()> {
        let (now, ue) = (self.now(), context.known_ue());
        if ue.source()?.frozen.is_none() {
            return Err(ue.conflict("is not frozen, so there is no forwarding to end").into());
        }
        self.edit(context, |ue| ue.end_all_cores(now))
    }
}

fn early_counts(bearers: &[PduBearer]) -> Vec<EarlyCount> {
    bearers
        .iter()
        .map(|bearer| {
            EarlyCount::new(
                bearer.id as u8,
                signalling::Count::new(bearer.dl.sn_bits, bearer.dl.count),
            )
        })
        .collect()
}

fn pdu(message: &Message, bearers: Vec<PduBearer>) -> Result<Pdu> {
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
