//! Which forwarded SDUs a target need not send: the early status, and the UE's own report.

use std::collections::BTreeMap;

use baton_ebpf::count::{Count, SnBits};
use baton_ebpf::maps::bearer::ReceivedKey;
use baton_ebpf::maps::lane::Lane;
use baton_signalling::{EarlyCount, EarlyStatus};

use super::context::Context;
use super::engine::Engine;
use crate::handover::plan::Origin;
use crate::handover::report::Report;
use crate::handover::retains;
use crate::model::{CountView, Error, EventKind, PduBearer, Rat, Result};

use super::request::Attempt;
use super::target::{Ignored, misfit};

impl Engine {
    /// Anchors HFNs on the first forwarded COUNTs, and obeys discards (TS 38.423 8.2.10.2).
    pub(super) fn take_early_status(
        &mut self,
        context: &mut Context,
        status: &EarlyStatus,
    ) -> Attempt<Ignored> {
        let ue = context.known_ue();
        if let Some(reason) = Self::why_no_status(ue)? {
            return Ok(Some(reason));
        }
        let fitting = |list: &[EarlyCount]| {
            let own = list
                .iter()
                .filter_map(|entry| Some((entry, ue.document.bearer(entry.id.into())?.1)));
            own.map(|(entry, bearer)| {
                Ok((bearer.id, entry.downlink(bearer.sn_bits).map_err(misfit(bearer))?))
            })
            .collect::<Result<Vec<_>>>()
        };
        let (mut first, discard) = (fitting(&status.first)?, fitting(&status.discard)?);
        first.retain(|(id, _)| ue.incoming_bearer(*id).is_none_or(|known| known.first.is_none()));
        if first.is_empty() && discard.is_empty() {
            return Ok(Some("it says nothing new about any bearer of the UE"));
        }
        self.data.take_lanes(
            &mut context.custody,
            context
                .lanes
                .iter()
                .filter(|lane| lane.plan.origin == Origin::ForwardedDownlink)
                .map(|lane| lane.place),
        )?;
        for (id, count) in &first {
            let Some(lane) = self.forwarded_lane(context, *id) else { continue };
            let (mark, first, bits) = (lane.mark.get(), Count(count.value), SnBits(count.sn_bits));
            lane.mark.set(if mark == Lane::NO_MARK {
                first.plus(-1)
            } else {
                first.nearest(mark.sn(bits), bits)
            });
        }
        let floors: Vec<_> = discard
            .iter()
            .map(|(id, count)| {
                (*id, self.floor(context, *id, Count(count.value), SnBits(count.sn_bits), true))
            })
            .collect();
        self.attempt(context, |ue| {
            let incoming = ue.target_mut()?;
            incoming.table.early = true;
            first.iter().for_each(|(id, count)| incoming.bearer_mut(*id).first = Some(count.value));
            floors.iter().for_each(|(id, floor)| incoming.bearer_mut(*id).raise_floor(*floor));
            Ok(())
        })?;
        let view = |(id, count): &(u32, baton_signalling::Count)| PduBearer {
            id: *id,
            dl: CountView::new(count.value, count.sn_bits),
            ul: None,
            ul_received: Vec::new(),
        };
        self.emit(
            context,
            EventKind::EarlyStatusApplied { bearers: first.iter().map(view).collect() },
        );
        Ok(None)
    }

    /// A COUNT in the numbering of a bearer's forwarded lane, which is taken. That numbering has
    /// the true HFN only if an early status has anchored it, or if this is the first that it sees.
    fn floor(
        &self,
        context: &Context,
        bearer: u32,
        count: Count,
        bits: SnBits,
        has_hfn: bool,
    ) -> Count {
        let Some(lane) = self.forwarded_lane(context, bearer) else { return count };
        if lane.mark.get() == Lane::NO_MARK {
            let first = context
                .lanes_of(Origin::ForwardedDownlink, bearer)
                .find_map(|lane| lane.queue.packets.front()?.sn());
            lane.mark.set(first.map_or(count, |sn| count.nearest(sn, bits)).plus(-1));
            return count;
        }
        if has_hfn
            && context.known_ue().incoming_bearer(bearer).is_some_and(|known| known.first.is_some())
        {
            return count;
        }
        let held = context
            .lanes_of(Origin::ForwardedDownlink, bearer)
            .map(|lane| lane.queue.packets.len())
            .sum::<usize>();
        lane.mark.get().plus(held as i32).nearest(count.sn(bits), bits)
    }

    /// Lets what was forwarded early go to the UE.
    pub(super) fn arrive(&mut self, context: &mut Context) -> Attempt<()> {
        let now = self.now();
        self.attempt(context, |ue| ue.target_mut().map(|incoming| incoming.arrive(now)))
    }

    /// Takes the UE's PDCP status report: what it has is not sent again (TS 38.323 5.4.2).
    pub(super) fn take_report(
        &mut self,
        context: &mut Context,
        id: u32,
        pdu: &[u8],
    ) -> Attempt<()> {
        let ue = context.known_ue();
        let (_, bearer) = ue
            .document
            .bearer(id)
            .ok_or_else(|| Error::NotFound(format!("UE {:?} has no bearer {id}", ue.name())))?;
        let (place, bits, rat) = (ue.places[&id], SnBits(bearer.sn_bits), ue.document.rat);
        let report = Report::decode(pdu, rat, bits)?;
        if retains(bearer) {
            self.data.acknowledge(place, report.delivered(bits), bits);
            if ue.incoming.is_none() {
                return Ok(());
            }
        }
        ue.target()?;
        let forwarded = context.lanes_of(Origin::ForwardedDownlink, id).map(|lane| lane.place);
        let (forwarded, now) = (Vec::from_iter(forwarded), self.now());
        self.data.take_lanes(&mut context.custody, forwarded)?;
        let floor = self.floor(context, id, report.missing, bits, rat == Rat::Nr);
        let mut words = BTreeMap::new();
        for (key, bit) in report
            .received
            .positions()
            .map(|position| ReceivedKey::of(place, floor.plus(position as i32)))
        {
            *words.entry(key.word).or_insert(0) |= bit;
        }
        self.attempt(context, |ue| {
            let incoming = ue.target_mut()?;
            incoming.arrive(now);
            incoming.bearer_mut(id).raise_floor(floor);
            incoming.bearer_mut(id).reported = words.keys().copied().collect();
            Ok(())
        })?;
        // The lane is still closed. A word that finds no room only has SDUs sent needlessly.
        for (word, bits) in words {
            let _ = self.data.host.set_received(ReceivedKey { bearer: place, word }, bits);
        }
        Ok(())
    }
}
