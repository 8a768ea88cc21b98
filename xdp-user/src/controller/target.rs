//! What a target takes: the proposal, the status in its forms, and the UE's own report.

use std::collections::BTreeMap;

use baton_ebpf::count::{Count, SnBits};
use baton_ebpf::maps::bearer::ReceivedKey;
use baton_ebpf::maps::lane::Lane;
use baton_ebpf::pipeline::sdu::Sdu;
use baton_signalling::{BearerStatus, EarlyCount, EarlyStatus, SnMismatch};

use super::context::{self, Context, Subject};
use super::engine::Engine;
use crate::handover::plan::Origin;
use crate::handover::report::Report;
use crate::handover::{Owed, Peer, StatusState, Ue, admit, retains};
use crate::model::{
    Admission, AdmitRequest, Bearer, CountView, Direction, Error, EventKind, Handover, PduBearer,
    RadioFormat, Rat, Result, RlcMode, Role, Tunnel, UeDocument,
};

/// Why a message that is in order changes nothing.
pub(super) type Ignored = Option<&'static str>;

fn misfit(bearer: &Bearer) -> impl FnOnce(SnMismatch) -> Error {
    move |mismatch| Error::field(format_args!("bearer {}", bearer.id), mismatch)
}

impl Engine {
    /// Decides on a proposal, and installs the UE with the tunnels that follow from it.
    pub(super) fn admit(
        &mut self,
        AdmitRequest { mut document, proposal, lossless, address }: AdmitRequest,
    ) -> Result<Admission> {
        let mut admission = admit::decide(&document, &proposal, lossless);
        let address = match (address, document.handover.as_ref().and_then(|table| table.peer)) {
            (Some(address), _) => Ok(address),
            (None, Some(address)) => self.data.source_toward(Peer { address, local: None }),
            (None, None) => self.data.source_toward(Peer::of(&document.sessions[0].core)),
        };
        let address = address.map_err(|cause| {
            Error::field("address", format_args!("give the one to forward to, since {cause}"))
        })?;
        // Asked again, it gives the same answer.
        let known = self
            .index
            .ues
            .get(&document.ue)
            .map(|id| self.contexts[id].known_ue())
            .filter(|ue| ue.frozen().is_none());
        let same_ue = |known: &&Handover| {
            document.handover.as_ref().is_some_and(|table| table.ue_ids == known.ue_ids)
        };
        let earlier = known
            .and_then(|ue| ue.table(Role::Target))
            .filter(same_ue)
            .map(|table| table.tunnels.clone())
            .unwrap_or_default();
        let mut own = Vec::new();
        for tunnel in &mut admission.tunnels {
            let purpose = |tunnel: &Tunnel| (tunnel.direction, tunnel.bearer, tunnel.session);
            let known = earlier
                .iter()
                .find(|earlier| purpose(earlier) == purpose(tunnel))
                .and_then(|earlier| earlier.local_teid);
            let teid = known.unwrap_or_else(|| self.unused_teid(&document));
            own.push(Tunnel { local_teid: Some(teid), ..tunnel.clone() });
            (tunnel.peer, tunnel.peer_teid) = (Some(address), Some(teid));
        }
        document.handover.iter_mut().for_each(|table| table.tunnels = own.clone());
        self.apply(document, |ue| ue.take_proposal(proposal))?;
        Ok(admission)
    }

    /// A TEID from the upper half, which neither this host nor a document has.
    fn unused_teid(&mut self, document: &UeDocument) -> u32 {
        loop {
            self.next_teid = self.next_teid.wrapping_add(1) | 1 << 31;
            let teid = self.next_teid;
            let mut own = document.bearers().flat_map(|(session, b)| {
                [Some(session.core.local_teid), Some(b.radio.local_teid), b.radio.return_teid]
            });
            if !self.index.teids.contains_key(&teid)
                && !self.quiet.has(teid, self.now())
                && !own.any(|own| own == Some(teid))
            {
                return teid;
            }
        }
    }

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

    fn why_no_status(ue: &Ue) -> Result<Ignored> {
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
    ) -> Result<Ignored> {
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
    fn forwarded_lane<'a>(&'a self, context: &Context, bearer: u32) -> Option<&'a Lane> {
        let teid = context.ue()?.bearer_tunnel(Role::Target, Direction::Dl, bearer)?.local_teid?;
        context.lanes_on(teid).next().map(|lane| &self.data.arrays.lanes[lane.place])
    }

    /// Goes on without the status: downlink after the highest forwarded SN, and uplink from the first.
    pub(super) fn miss_status(&mut self, context: &mut Context) {
        self.data.take_lanes(context.lanes.iter().map(|lane| lane.place));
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
        });
        self.emit(context, EventKind::StatusMissed { bearers });
    }

    /// Starts a bearer's uplink at the first SN that came for it. Returns whether there is one.
    pub(super) fn anchor_uplink(&mut self, context: &mut Context, index: usize) -> bool {
        let Some(bearer) = context.lanes[index].plan.bearer else { return false };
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
            return false;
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
        });
        true
    }

    /// Anchors HFNs on the first forwarded COUNTs, and obeys discards (TS 38.423 8.2.10.2).
    pub(super) fn take_early_status(
        &mut self,
        context: &mut Context,
        status: &EarlyStatus,
    ) -> Result<Ignored> {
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
            context
                .lanes
                .iter()
                .filter(|lane| lane.plan.origin == Origin::ForwardedDownlink)
                .map(|lane| lane.place),
        );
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
    pub(super) fn arrive(&mut self, context: &mut Context) -> Result<()> {
        self.attempt(context, |ue| ue.target_mut().map(|incoming| incoming.arrived = true))
    }

    /// Takes the UE's PDCP status report: what it has is not sent again (TS 38.323 5.4.2).
    pub(super) fn take_report(&mut self, context: &mut Context, id: u32, pdu: &[u8]) -> Result<()> {
        let ue = context.known_ue();
        let (_, bearer) = ue
            .document
            .bearer(id)
            .ok_or_else(|| Error::NotFound(format!("UE {:?} has no bearer {id}", ue.name())))?;
        let (place, bits, rat) = (ue.places[&id], SnBits(bearer.sn_bits), ue.document.rat);
        let report = Report::decode(pdu, rat, bits)?;
        if retains(bearer) {
            self.data.acknowledge(place, report.delivered(bits), bits);
        }
        ue.target()?;
        self.data
            .take_lanes(context.lanes_of(Origin::ForwardedDownlink, id).map(|lane| lane.place));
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
            incoming.arrived = true;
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
