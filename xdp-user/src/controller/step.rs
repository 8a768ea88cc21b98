//! One step of a context: send what can go, act on what has come, and open the gates.

use baton_ebpf::maps::counters::{Consumed, Outcome};
use baton_ebpf::wire::pdcp;

use super::context::{Context, Lane};
use super::engine::Engine;
use super::lane::{Round, Signal};
use super::request::Undone;
use crate::datapath::Packet;
use crate::handover::exit::Exit;
use crate::handover::plan::{LanePlan, Origin, Wait};
use crate::handover::{Ending, Owed, Time, Ue};
use crate::host::clock::Busy;
use crate::host::transmit::{Destination, LONGEST_FLIGHT};
use crate::model::EventKind;

/// The most packets that one context sends before the others, and the API, get their turn.
const BUDGET: usize = 512;

impl Engine {
    pub(super) fn step(&mut self, context: &mut Context) {
        let mut round = Round::new(self.now(), BUDGET);
        match self.advance(context, &mut round) {
            Err(busy) => round.wake_at(busy.until),
            Ok(()) => {
                if round.budget > 0 {
                    self.shed(context, &round);
                }
                if context.reservations == 0 {
                    self.open_gates(context, &mut round);
                }
            }
        }
        if round.budget == 0 {
            self.runnable.insert(context.id);
        }
        self.departing.extend(round.departing.then_some(context.id));
        match round.unrouted {
            true => self.unrouted.insert(context.id),
            false => self.unrouted.remove(&context.id),
        };
        if let Some(deadline) = std::mem::replace(&mut context.deadline, round.deadline) {
            self.deadlines.remove(&(deadline, context.id));
        }
        self.deadlines.extend(round.deadline.map(|deadline| (deadline, context.id)));
    }

    /// Gives the kernel each lane on which it would overtake nothing of the controller's.
    fn open_gates(&mut self, context: &Context, round: &mut Round) {
        for lane in context.lanes.iter().filter(|lane| lane.plan.is_open() && lane.queue.is_empty())
        {
            let reordering = lane.plan.origin == Origin::Radio
                && lane.plan.bearer.is_some_and(|id| context.uplinks.contains_key(&id));
            if !reordering
                && self.data.arrays.lanes[lane.place].gate.is_closed()
                && !self.trails_sibling(context, lane)
            {
                match self.departed(lane.plan.exit) {
                    Ok(()) => self.data.arrays.lanes[lane.place].gate.open(),
                    Err(busy) => {
                        round.wake_at(busy.until);
                        round.departing = true;
                    }
                }
            }
        }
    }

    /// Succeeds once all that the controller has sent by an exit has left.
    pub(super) fn departed(&mut self, Exit { rule, peer }: Exit) -> Result<(), Busy> {
        let to = peer.map(|peer| Destination { address: peer.address, teid: rule.teid });
        to.map_or(Ok(()), |to| self.data.host.departed(to))
    }

    /// Sends all that can go. It is busy while a full device keeps back a packet from before the
    /// present request, but not for long.
    pub(super) fn flush(&mut self, context: &mut Context) -> Result<(), Busy> {
        let mut round = Round::new(self.now(), usize::MAX);
        self.advance(context, &mut round)?;
        let is_owed = round.congested.is_some_and(|oldest| oldest < context.requested)
            && round.now < context.requested + LONGEST_FLIGHT;
        if is_owed { Err(Busy::since(context.requested, round.now)) } else { Ok(()) }
    }

    /// Does a step's work, and opens no gate.
    pub(super) fn progress(&mut self, context: &mut Context) -> Result<(), Busy> {
        self.advance(context, &mut Round::new(self.now(), BUDGET))
    }

    /// Goes on until nothing more changes, and opens no gate.
    fn advance(&mut self, context: &mut Context, round: &mut Round) -> Result<(), Busy> {
        context.custody.settled(round.now)?;
        loop {
            let changed = self.pay(context, round)? || self.release(context, round)?;
            context.interruption = context.interruption.max(round.interruption);
            // A timer must not fire on a backlog that is only waiting for its turn.
            if !(changed
                || self.conclude(context, round.now)?
                || round.budget > 0 && self.watch_timers(context, round)?)
            {
                return Ok(());
            }
            *round = Round::new(self.now(), round.budget);
        }
    }

    /// Sends the messages that the UE owes. Returns whether the UE has changed.
    fn pay(&mut self, context: &mut Context, round: &mut Round) -> Result<bool, Busy> {
        let Some(ue) = context.subject.as_ref().and_then(|subject| subject.ue()) else {
            return Ok(false);
        };
        // Its last message removes a released UE, and that must not have to be done twice.
        if ue.released.is_some() && !ue.owed.is_empty() {
            self.data
                .take_lanes(&mut context.custody, context.lanes.iter().map(|lane| lane.place))?;
        }
        let since = context.owing.unwrap_or(round.now);
        let mut owed = ue.owed.clone();
        owed.retain(|owed| match self.send_owed(ue, owed) {
            Some(true) => false,
            failure => round.perseveres(0, since, self.patience, failure.is_some()),
        });
        context.owing = (!owed.is_empty()).then_some(since);
        let changed = owed.len() != ue.owed.len() || ue.is_gone();
        if changed {
            self.change(context, |ue| ue.owed = owed)?;
        }
        Ok(changed)
    }

    /// Whether a message went, or `None` if it has no route.
    fn send_owed(&mut self, ue: &Ue, owed: &Owed) -> Option<bool> {
        match *owed {
            Owed::EndMarker { peer, teid } => {
                let route = self.data.route(self.data.path_to(peer))?;
                Some(self.data.send_end_marker(&route, teid))
            }
            Owed::StatusReport { bearer } => {
                let report = ue
                    .incoming_bearer(bearer)
                    .and_then(|known| hex::decode(known.status_report.as_ref()?).ok());
                let Some(((_, bearer), report)) = ue.document.bearer(bearer).zip(report) else {
                    return Some(true);
                };
                let rule = self.rule(ue.radio_exit(bearer));
                let route = self.data.route(rule.path)?;
                Some(self.data.send_status_report(&route, &rule, &report))
            }
        }
    }

    /// Sends every packet that can go. Returns whether the UE has changed.
    fn release(&mut self, context: &mut Context, round: &mut Round) -> Result<bool, Busy> {
        // What the kernel passed on these lanes has to leave before what they hold.
        let busy = Vec::from_iter(context.lanes.iter().filter(|lane| !lane.queue.is_empty()));
        let needed = context.lanes.iter().filter(|lane| busy.iter().any(|busy| busy.needs(lane)));
        self.data.take_lanes(&mut context.custody, needed.map(|lane| lane.place))?;
        for index in 0..context.lanes.len() {
            if self.serve(context, index, round)? {
                return Ok(true);
            }
        }
        if self.send_backlogs(context, round)? {
            return Ok(true);
        }
        for bearer in Vec::from_iter(context.uplinks.keys().copied()) {
            if self.deliver(context, bearer, round)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Serves the lane at an index. Returns whether the UE has changed, and with it the lanes.
    fn serve(
        &mut self,
        context: &mut Context,
        index: usize,
        round: &mut Round,
    ) -> Result<bool, Busy> {
        if context.lanes[index].queue.is_empty() {
            return Ok(false);
        }
        if self.serve_siblings(context, index, round) {
            // Its own first packet may now be an End Marker.
            let first = context.lanes[index].queue.packets.front();
            if !first.is_some_and(Packet::is_end_marker) {
                return Ok(false);
            }
        }
        if context.lanes[index].plan.wait == Some(Wait::FirstUplink)
            && self.anchor_uplink(context, index)?
        {
            return Ok(true);
        }
        loop {
            let lane = &mut context.lanes[index];
            let treatment = lane.treatment();
            let Some(signal) = self.drain(&mut lane.queue, &treatment, round) else {
                return Ok(false);
            };
            let first = &lane.queue.packets[0];
            let (plan, came, qfi) = (lane.plan, first.time, first.header.qfi());
            let bearer = plan.bearer.unwrap_or_default();
            let is_earlier = |flow: &Lane| {
                flow.plan.key != plan.key
                    && flow.queue.packets.front().is_some_and(|packet| packet.time <= came)
            };
            let consumed = match signal {
                Signal::DeliveryStatus => {
                    // A report that is already here must count before the downlink is let go.
                    self.take_reports(context, index, usize::MAX)?;
                    self.change(context, |ue| ue.hear_du(bearer))?;
                    return Ok(true);
                }
                Signal::Uplink(sdu) => {
                    let (rule, first) =
                        (context.lanes[index].rule, &context.lanes[index].queue.packets[0]);
                    let missing = self.data.uplink(rule.bearer);
                    // What was forwarded, or is left from an earlier stay, shows no arrival.
                    let is_own = plan.origin == Origin::Radio
                        && first.header.teid == plan.key.teid()
                        && first.sdu.is_none()
                        && missing.nearest(sdu.sn, rule.sn_bits).since(missing) >= 0;
                    if is_own && context.known_ue().is_awaited() {
                        self.change(context, |ue| ue.hear(came))?;
                        return Ok(true);
                    }
                    let packet = context.lanes[index].queue.packets.pop_front();
                    packet.into_iter().for_each(|packet| self.order(context, index, packet, sdu));
                    continue;
                }
                Signal::PdcpControl => {
                    self.take_reports(context, index, 1)?;
                    Consumed::PdcpControl
                }
                // A marker follows all flows of its tunnel. The core's only begins the wait for them.
                Signal::EndMarker
                    if plan.origin != Origin::Core
                        && context.lanes_on(plan.key.teid()).any(is_earlier) =>
                {
                    return Ok(false);
                }
                Signal::EndMarker => {
                    self.take_end_marker(context, plan, came, qfi)?;
                    Consumed::EndMarker
                }
            };
            // The packet is freed only after the change that it brings has been stored.
            let packet = context.lane_mut(plan.key).and_then(|lane| lane.queue.packets.pop_front());
            packet
                .into_iter()
                .for_each(|packet| self.data.settle(packet, Outcome::Consumed(consumed)));
            return Ok(true);
        }
    }

    /// Takes the PDCP status reports among the first packets of the lane at an index.
    fn take_reports(
        &mut self,
        context: &mut Context,
        index: usize,
        among: usize,
    ) -> Result<(), Busy> {
        let lane = &context.lanes[index];
        let (bearer, first) =
            (lane.plan.bearer.unwrap_or_default(), lane.queue.packets.iter().take(among));
        for pdu in Vec::from_iter(first.filter_map(|packet| self.control_pdu(packet))) {
            // Other control PDUs are for functions that Baton does not have.
            if let Err(Undone::Busy(busy)) = self.take_report(context, bearer, &pdu) {
                return Err(busy);
            }
        }
        Ok(())
    }

    /// The PDCP control PDU in a packet from a DU.
    fn control_pdu(&self, packet: &Packet) -> Option<Vec<u8>> {
        let pdu =
            self.data.bytes(packet).get(packet.header.payload.into()..packet.header.end.into())?;
        (packet.sn().is_none() && pdcp::is_control(*pdu.first()?)).then(|| pdu.to_vec())
    }

    fn take_end_marker(
        &mut self,
        context: &mut Context,
        plan: LanePlan,
        came: Time,
        qfi: Option<u8>,
    ) -> Result<(), Busy> {
        let (teid, ue) = (plan.key.teid(), context.known_ue());
        if plan.origin == Origin::Core && ue.outgoing.is_some() && ue.frozen().is_none() {
            let numbered = self.numbered(ue, plan.session);
            context.early_markers.insert(plan.session, numbered);
        }
        let ue = context.known_ue();
        // A marker with a QFI may speak for only some of a session tunnel's flows (TS 38.300
        // 9.3.3.2). It ends the wait of all, but what the others still bring is delivered.
        let flows = context.lanes_on(teid).filter(|lane| lane.plan.key.qfi().is_some()).count();
        let partial = qfi.is_some() && flows > 1;
        let ending = if partial { Ending::GivenUp } else { Ending::Marker };
        match (plan.origin, plan.bearer) {
            (Origin::Core, _)
                if ue
                    .outgoing
                    .as_ref()
                    .is_some_and(|outgoing| !outgoing.core_ended.contains_key(&plan.session)) =>
            {
                self.change(context, |ue| ue.end_core(plan.session, came))?;
            }
            (Origin::HandBack, Some(bearer)) if ue.is_handing_back(bearer) => {
                self.end_hand_back(context, bearer)?
            }
            (Origin::ForwardedDownlink | Origin::ForwardedUplink, _)
                if ue.ending(teid).is_none_or(|known| known != ending && !partial) =>
            {
                self.change(context, |ue| ue.end_tunnel(teid, ending, came))?;
            }
            // Markers come in twos and threes, and one outside a handover means nothing.
            _ => return Ok(()),
        }
        self.emit(context, EventKind::EndMarker { teid });
        Ok(())
    }

    pub(super) fn end_hand_back(&mut self, context: &mut Context, bearer: u32) -> Result<(), Busy> {
        self.change(context, |ue| ue.end_hand_back(bearer))?;
        self.emit(context, EventKind::HandedBack { bearer });
        Ok(())
    }
}
