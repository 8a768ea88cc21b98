//! How a UE is shown.

use super::context::Context;
use super::engine::Engine;
use crate::handover::plan::Origin;
use crate::handover::{Incoming, Outgoing, StatusState, Ue};
use crate::model::{
    Bearer, BearerView, CountView, Direction, Handover, HandoverView, PduBearer, Session,
    SessionView, Tunnel, TunnelView, UeView,
};

impl Engine {
    /// A bearer's COUNTs.
    pub(super) fn counts_of(&self, ue: &Ue, bearer: &Bearer) -> PduBearer {
        let place = ue.places[&bearer.id];
        PduBearer {
            id: bearer.id,
            dl: CountView::new(self.data.downlink(place).0, bearer.sn_bits),
            ul: Some(CountView::new(self.data.uplink(place).0, bearer.uplink_sn_bits())),
            ul_received: Vec::new(),
        }
    }

    /// Every bearer's COUNTs.
    pub(super) fn counts(&self, ue: &Ue) -> Vec<PduBearer> {
        ue.document.bearers().map(|(_, bearer)| self.counts_of(ue, bearer)).collect()
    }

    pub(super) fn view(&self, context: &Context) -> UeView {
        let ue = context.known_ue();
        let incoming = ue.incoming.as_deref().map(|incoming| incoming_view(ue, incoming));
        let handovers: Vec<_> = incoming
            .into_iter()
            .chain(ue.outgoing.as_deref().map(|outgoing| outgoing_view(ue, outgoing)))
            .collect();
        let state = handovers
            .last()
            .map(|handover| &handover.state[..])
            .filter(|state| *state != COMPLETED);
        UeView {
            ue: ue.name().to_owned(),
            rat: ue.document.rat,
            state: state.unwrap_or("serving").to_owned(),
            sessions: ue
                .document
                .sessions
                .iter()
                .map(|session| SessionView { id: session.id, core: session.core })
                .collect(),
            bearers: ue
                .document
                .bearers()
                .map(|(session, bearer)| self.bearer_view(context, session, bearer))
                .collect(),
            handovers,
        }
    }

    fn bearer_view(&self, context: &Context, session: &Session, bearer: &Bearer) -> BearerView {
        let (ue, id) = (context.known_ue(), bearer.id);
        let counts = self.counts_of(ue, bearer);
        let gate = |origin| {
            context.lanes_of(origin, id).find_map(|lane| lane.plan.wait).map(|wait| wait.name())
        };
        let uplink = context.uplinks.get(&id).and_then(|uplink| {
            (!uplink.ahead.is_empty())
                .then_some("reordering")
                .or((!uplink.parked.is_empty()).then_some("sdap_end_marker"))
        });
        let otherwise = if ue.frozen().is_some() { "frozen" } else { "open" };
        BearerView {
            id,
            session: session.id,
            qfis: bearer.qfis.clone(),
            ul_qfis: bearer.ul_qfis.clone(),
            radio: bearer.radio,
            mode: bearer.mode,
            dl: counts.dl,
            ul: counts.ul.unwrap_or(counts.dl),
            dl_gate: gate(Origin::Core).unwrap_or(otherwise).to_owned(),
            ul_gate: gate(Origin::Radio).or(uplink).unwrap_or(otherwise).to_owned(),
            held: (context.held(Direction::Dl, id) + context.held(Direction::Ul, id)) as u64,
            retained: self.data.arrays.bearers[ue.places[&id]].retained.count().into(),
            status_report: ue.incoming_bearer(id).and_then(|known| known.status_report.clone()),
        }
    }
}

const COMPLETED: &str = "completed";

fn handover_view(table: &Handover, state: &str, ended: impl Fn(&Tunnel) -> bool) -> HandoverView {
    HandoverView {
        role: table.role,
        protocol: table.protocol,
        ue_ids: table.ue_ids,
        state: state.to_owned(),
        full_config: table.full_config,
        tunnels: table
            .tunnels
            .iter()
            .map(|tunnel| TunnelView { tunnel: tunnel.clone(), ended: ended(tunnel) })
            .collect(),
        errors: Vec::new(),
    }
}

fn incoming_view(ue: &Ue, incoming: &Incoming) -> HandoverView {
    let state = match incoming.status {
        _ if incoming.finished => COMPLETED,
        StatusState::Awaited => "target-prepared",
        _ => "target-receiving",
    };
    handover_view(&incoming.table, state, |tunnel| ue.still_open(tunnel).is_none())
}

fn outgoing_view(ue: &Ue, outgoing: &Outgoing) -> HandoverView {
    let state = match outgoing {
        Outgoing { finished: true, .. } => "forwarding-ended",
        Outgoing { frozen: Some(_), .. } => "frozen",
        Outgoing { early: Some(_), .. } => "early-forwarding",
        _ => "source-prepared",
    };
    let sealed = |tunnel: &Tunnel| {
        ue.document
            .flows_of(tunnel)
            .is_none_or(|(session, _)| outgoing.sealed.contains(&session.id))
    };
    HandoverView {
        errors: outgoing.errors.clone(),
        ..handover_view(&outgoing.table, state, sealed)
    }
}
