//! One step of a context: send what can go, act on what has come, and open the gates.

use baton_ebpf::maps::counters::{Consumed, Outcome};
use baton_ebpf::wire::pdcp;

use super::context::{Context, Lane};
use super::engine::Engine;
use super::lane::{Round, Signal};
use crate::datapath::Packet;
use crate::handover::plan::{Origin, Wait};
use crate::handover::{Ending, Owed, Ue};
use crate::model::EventKind;

/// The most packets that one context sends before the others, and the API, get their turn.
const BUDGET: usize = 512;

impl Engine {
    pub(super) fn step(&mut self, context: &mut Context) {
        let round = self.advance(context, BUDGET);
        if round.budget > 0 {
            self.shed(context, &round);
        }
        for lane in &context.lanes {
            let reordering = lane.plan.origin == Origin::Radio
                && lane.plan.bearer.is_some_and(|id| context.uplinks.contains_key(&id));
            let gate = &self.data.arrays.lanes[lane.place].gate;
            if lane.plan.is_open()
                && !reordering
                && gate.is_closed()
                && !self.trails_sibling(context, lane)
            {
                gate.open();
            }
        }
        if round.budget == 0 {
            self.runnable.insert(context.id);
        }
        match round.unrouted {
            true => self.unrouted.insert(context.id),
            false => self.unrouted.remove(&context.id),
        };
        if let Some(deadline) = std::mem::replace(&mut context.deadline, round.deadline) {
            self.deadlines.remove(&(deadline, context.id));
        }
        self.deadlines.extend(round.deadline.map(|deadline| (deadline, context.id)));
    }

    /// Sends all that can go, and gives a full device a moment to make room. What a source still
    /// had to send after its status could be overtaken by what the target sends.
    pub(super) fn flush(&mut self, context: &mut Context) {
        const TRIES: usize = 32;
        for _ in 0..TRIES {
            if !self.advance(context, usize::MAX).congested {
                break;
            }
            std::thread::yield_now();
        }
    }

    /// Goes on until nothing more changes, and opens no gate.
    fn advance(&mut self, context: &mut Context, mut budget: usize) -> Round {
        loop {
            let mut round = Round::new(self.now(), budget);
            let changed = self.pay(context, &mut round) || self.release(context, &mut round);
            context.interruption = context.interruption.max(round.interruption);
            // A timer must not fire on a backlog that is only waiting for its turn.
            if !(changed
                || self.conclude(context, round.now)
                || round.budget > 0 && self.watch_timers(context, &mut round))
            {
                return round;
            }
            budget = round.budget;
        }
    }

    /// Sends the messages that the UE owes. Returns whether the UE has changed.
    fn pay(&mut self, context: &mut Context, round: &mut Round) -> bool {
        let Some(ue) = context.subject.as_ref().and_then(|subject| subject.ue()) else {
            return false;
        };
        let since = context.owing.unwrap_or(round.now);
        let mut owed = ue.owed.clone();
        owed.retain(|owed| match self.send_owed(ue, owed) {
            Some(true) => false,
            failure => round.perseveres(since, self.patience, failure.is_some()),
        });
        context.owing = (!owed.is_empty()).then_some(since);
        let changed = owed.len() != ue.owed.len() || ue.is_gone();
        if changed {
            self.change(context, |ue| ue.owed = owed);
        }
        changed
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
    fn release(&mut self, context: &mut Context, round: &mut Round) -> bool {
        // What the kernel passed on these lanes has to leave before what they hold.
        let busy = context.lanes.iter().filter(|lane| !lane.queue.is_empty());
        self.data.take_lanes(busy.map(|lane| lane.place));
        if (0..context.lanes.len()).any(|index| self.serve(context, index, round))
            || self.send_backlogs(context, round)
        {
            return true;
        }
        Vec::from_iter(context.uplinks.keys().copied())
            .into_iter()
            .any(|bearer| self.deliver(context, bearer, round))
    }

    /// Serves the lane at an index. Returns whether the UE has changed, and with it the lanes.
    fn serve(&mut self, context: &mut Context, index: usize, round: &mut Round) -> bool {
        if context.lanes[index].queue.is_empty() {
            return false;
        }
        if self.serve_siblings(context, index, round) {
            // Its own first packet may now be an End Marker.
            let first = context.lanes[index].queue.packets.front();
            if !first.is_some_and(Packet::is_end_marker) {
                return false;
            }
        }
        if context.lanes[index].plan.wait == Some(Wait::FirstUplink)
            && self.anchor_uplink(context, index)
        {
            return true;
        }
        loop {
            let lane = &mut context.lanes[index];
            let treatment = lane.treatment();
            let Some(signal) = self.drain(&mut lane.queue, &treatment, round) else { return false };
            let (plan, came) = (lane.plan, lane.queue.packets[0].time);
            let bearer = plan.bearer.unwrap_or_default();
            let is_earlier = |flow: &Lane| {
                flow.plan.key != plan.key
                    && flow.queue.packets.front().is_some_and(|packet| packet.time <= came)
            };
            match signal {
                Signal::DeliveryStatus => {
                    // A report that is already here must count before the downlink is let go.
                    let queued = context.lanes[index].queue.packets.iter();
                    for pdu in Vec::from_iter(queued.filter_map(|packet| self.control_pdu(packet)))
                    {
                        let _ = self.take_report(context, bearer, &pdu);
                    }
                    self.change(context, |ue| ue.hear_du(bearer));
                    return true;
                }
                // A marker follows all flows of its tunnel. The core's only begins the wait for them.
                Signal::EndMarker
                    if plan.origin != Origin::Core
                        && context.lanes_on(plan.key.teid()).any(is_earlier) =>
                {
                    return false;
                }
                _ => {}
            }
            let Some(packet) = context.lanes[index].queue.packets.pop_front() else { return false };
            // The packet is freed only after the change that it brings has been stored.
            let consumed = match signal {
                Signal::Uplink(sdu) => {
                    self.order(context, index, packet, sdu);
                    continue;
                }
                Signal::PdcpControl => {
                    let pdu = self.control_pdu(&packet).unwrap_or_default();
                    // Other control PDUs are for functions that Baton does not have.
                    let _ = self.take_report(context, bearer, &pdu);
                    Consumed::PdcpControl
                }
                _ => {
                    self.take_end_marker(context, index, &packet);
                    Consumed::EndMarker
                }
            };
            self.data.settle(packet, Outcome::Consumed(consumed));
            return true;
        }
    }

    /// The PDCP control PDU in a packet from a DU.
    fn control_pdu(&self, packet: &Packet) -> Option<Vec<u8>> {
        let pdu =
            self.data.bytes(packet).get(packet.header.payload.into()..packet.header.end.into())?;
        (packet.sn().is_none() && pdcp::is_control(*pdu.first()?)).then(|| pdu.to_vec())
    }

    fn take_end_marker(&mut self, context: &mut Context, index: usize, marker: &Packet) {
        let (plan, ue) = (context.lanes[index].plan, context.known_ue());
        let teid = plan.key.teid();
        if plan.origin == Origin::Core && ue.outgoing.is_some() && ue.frozen().is_none() {
            let numbered = self.numbered(ue, plan.session);
            context.early_markers.insert(plan.session, numbered);
        }
        let ue = context.known_ue();
        // A marker with a QFI may speak for only some of a session tunnel's flows (TS 38.300
        // 9.3.3.2). It ends the wait of all, but what the others still bring is delivered.
        let flows = context.lanes_on(teid).filter(|lane| lane.plan.key.qfi().is_some()).count();
        let partial = marker.header.qfi().is_some() && flows > 1;
        let ending = if partial { Ending::GivenUp } else { Ending::Marker };
        match (plan.origin, plan.bearer) {
            (Origin::Core, _)
                if ue
                    .outgoing
                    .as_ref()
                    .is_some_and(|outgoing| !outgoing.core_ended.contains_key(&plan.session)) =>
            {
                self.change(context, |ue| ue.end_core(plan.session, marker.time));
            }
            (Origin::HandBack, Some(bearer)) if ue.is_handing_back(bearer) => {
                self.end_hand_back(context, bearer)
            }
            (Origin::ForwardedDownlink | Origin::ForwardedUplink, _)
                if ue.ending(teid).is_none_or(|known| known != ending && !partial) =>
            {
                self.change(context, |ue| ue.end_tunnel(teid, ending));
            }
            // Markers come in twos and threes, and one outside a handover means nothing.
            _ => return,
        }
        self.emit(context, EventKind::EndMarker { teid });
    }

    pub(super) fn end_hand_back(&mut self, context: &mut Context, bearer: u32) {
        self.change(context, |ue| ue.end_hand_back(bearer));
        self.emit(context, EventKind::HandedBack { bearer });
    }
}
