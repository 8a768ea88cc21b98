//! The status transfer at a target, and doing without it.

use baton_ebpf::count::{Count, SnBits};
use baton_ebpf::maps::lane::Lane;
use baton_ebpf::pipeline::sdu::Sdu;
use baton_signalling::{BearerStatus, SnMismatch};

use super::context::{self, Context, Subject};
use super::engine::Engine;
use super::request::Attempt;
use crate::handover::plan::Origin;
use crate::handover::report::Report;
use crate::handover::{Owed, StatusState, Ue};
use crate::host::clock::Busy;
use crate::model::{
    Bearer, CountView, Direction, Error, EventKind, PduBearer, RadioFormat, Result, RlcMode, Role,
};

/// Why a message that is in order changes nothing.
pub(super) type Ignored = Option<&'static str>;

pub(super) fn misfit(bearer: &Bearer) -> impl FnOnce(SnMismatch) -> Error {
    move |mismatch| Error::field(format_args!("bearer {}", bearer.id), mismatch)
}

impl Engine {
    /// Starts from 0 on the bearers that were waiting for a status, if Full Configuration has
    /// just made it void (TS 38.300 9.2.3.2.2).
    pub(super) fn restart_if_reconfigured(&self, before: Option<&Ue>, after: &Ue) {
        let Some(before) =
            before.filter(|_| after.table(Role::Target).is_some_and(|table| table.full_config))
        else {
            return;
        };
        for (_, bearer) in
            before.document.bearers().filter(|(_, bearer)| before.awaits_status(bearer))
        {
            self.data.set_downlink(before.places[&bearer.id], Count(0));
            self.data.set_uplink(before.places[&bearer.id], Count(0));
        }
    }

    pub(super) fn why_no_status(ue: &Ue) -> Result<Ignored> {
        let incoming = ue.target()?;
        Ok(match incoming.status {
            _ if incoming.table.full_config => {
                Some("the target uses Full Configuration, so numbering restarts from 0")
            }
            StatusState::Applied => Some("the status transfer has already been applied"),
            StatusState::Expired => {
                Some("the status timer has expired, and numbering has gone on without it")
            }
            StatusState::Awaited => None,
        })
    }

    /// Takes the source's COUNTs (TS 38.423 8.2.2.2).
    pub(super) fn take_status(
        &mut self,
        context: &mut Context,
        statuses: &[BearerStatus],
    ) -> Attempt<Ignored> {
        let before = context.known_ue();
        if let Some(reason) = Self::why_no_status(before)? {
            return Ok(Some(reason));
        }
        let (mut ue, mut counts, mut reports) = (before.clone(), Vec::new(), Vec::new());
        for (session, bearer) in
            before.document.bearers().filter(|(_, bearer)| bearer.mode == RlcMode::Am)
        {
            let known = ue.target_mut()?.bearer_mut(bearer.id);
            let Some(status) = statuses.iter().find(|status| u32::from(status.id) == bearer.id)
            else {
                known.unlisted = true;
                continue;
            };
            let dl = status.downlink(bearer.sn_bits).map_err(misfit(bearer))?;
            let ul = status.uplink(bearer.uplink_sn_bits()).map_err(misfit(bearer))?;
            let (missing, bits) = (Count(ul.count.value), SnBits(ul.count.sn_bits));
            known.discarded = status
                .ul_discarded
                .positions()
                .map(|position| missing.plus(position as i32).0)
                .collect();
            if bearer.status_report {
                let hex = hex::encode(
                    Report { missing, received: ul.received.clone() }
                        .encode(before.document.rat, bits),
                );
                known.status_report = Some(hex.clone());
                reports.push(EventKind::StatusReport { bearer: bearer.id, hex });
                let in_band = bearer.radio.format == RadioFormat::F1u && !before.awaits_du(bearer);
                ue.owed.extend(in_band.then_some(Owed::StatusReport { bearer: bearer.id }));
            }
            for &qfi in &status.old_qos_flows {
                ue.remaps.retain(|remap| (remap.qfi, remap.from) != (qfi, bearer.id));
                ue.note_flow(session.id, qfi, bearer.id, true);
            }
            counts.push(PduBearer {
                id: bearer.id,
                dl: CountView::new(dl.value, dl.sn_bits),
                ul: Some(CountView::new(missing.0, bits.0)),
                ul_received: ul.received.positions().collect(),
            });
        }
        ue.target_mut()?.status = StatusState::Applied;
        // No lane numbers or orders until the commit, so a failure there leaves nothing wrong.
        for bearer in &counts {
            self.data.set_downlink(ue.places[&bearer.id], Count(bearer.dl.count));
            bearer
                .ul
                .iter()
                .for_each(|ul| self.data.set_uplink(ue.places[&bearer.id], Count(ul.count)));
        }
        self.commit(context, Subject::Ue(ue))?;
        self.emit(context, EventKind::StatusApplied { bearers: counts });
        reports.into_iter().for_each(|report| self.emit(context, report));
        Ok(None)
    }

    /// The entry of the lane on which a bearer's forwarded SDUs keep their SN.
    pub(super) fn forwarded_lane<'a>(&'a self, context: &Context, bearer: u32) -> Option<&'a Lane> {
        let teid = context.ue()?.bearer_tunnel(Role::Target, Direction::Dl, bearer)?.local_teid?;
        context.lanes_on(teid).next().map(|lane| &self.data.arrays.lanes[lane.place])
    }

    /// Goes on without the status: downlink after the highest forwarded SN, and uplink from the first.
    pub(super) fn miss_status(&mut self, context: &mut Context) -> Result<(), Busy> {
        self.data.take_lanes(&mut context.custody, context.lanes.iter().map(|lane| lane.place))?;
        let ue = context.known_ue();
        let waiting: Vec<_> = ue
            .document
            .bearers()
            .map(|(_, bearer)| bearer)
            .filter(|bearer| ue.awaits_status(bearer))
            .collect();
        for bearer in &waiting {
            let mark = self
                .forwarded_lane(context, bearer.id)
                .map_or(Lane::NO_MARK, |lane| lane.mark.get());
            let probe = Lane::default();
            probe.mark.set(mark);
            let held = context
                .lanes_of(Origin::ForwardedDownlink, bearer.id)
                .flat_map(|lane| &lane.queue.packets);
            held.filter_map(|packet| packet.sn())
                .for_each(|sn| probe.raise_mark(probe.count_of(sn, SnBits(bearer.sn_bits))));
            if probe.mark.get() != Lane::NO_MARK {
                self.data.set_downlink(ue.places[&bearer.id], probe.mark.get().plus(1));
            }
        }
        let bearers: Vec<_> = waiting.iter().map(|bearer| self.counts_of(ue, bearer)).collect();
        self.change(context, |ue| {
            ue.hurry();
            for incoming in ue.incoming.iter_mut() {
                incoming.status = StatusState::Expired;
                bearers.iter().for_each(|bearer| incoming.bearer_mut(bearer.id).unanchored = true);
            }
        })?;
        self.emit(context, EventKind::StatusMissed { bearers });
        Ok(())
    }

    /// Starts a bearer's uplink at the first SN that came for it. Returns whether there is one.
    pub(super) fn anchor_uplink(
        &mut self,
        context: &mut Context,
        index: usize,
    ) -> Result<bool, Busy> {
        let Some(bearer) = context.lanes[index].plan.bearer else { return Ok(false) };
        let first_of = |lane: &context::Lane| {
            lane.queue.packets.iter().find_map(|packet| {
                let mut sdu = Sdu::default();
                sdu.read(self.data.bytes(packet), &packet.header, &lane.rule).ok()?;
                sdu.action(&lane.rule, packet.header.has_short_sn())
                    .ok()
                    .filter(|_| sdu.has_sn)
                    .map(|_| (packet.time, sdu.sn))
            })
        };
        let Some((_, sn)) = context
            .lanes_toward(Direction::Ul, bearer)
            .filter_map(first_of)
            .min_by_key(|(time, _)| *time)
        else {
            return Ok(false);
        };
        let rule = context.lanes[index].rule;
        self.data.set_uplink(
            rule.bearer,
            Count(self.data.uplink(rule.bearer).0 & !rule.sn_bits.max() | sn.0),
        );
        self.change(context, |ue| {
            ue.incoming
                .iter_mut()
                .for_each(|incoming| incoming.bearer_mut(bearer).unanchored = false)
        })?;
        Ok(true)
    }
}
