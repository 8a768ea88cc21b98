//! How a UE is shown.

use baton_handover::config::{Bearer, Handover, Session, Tunnel};
use baton_handover::plan::Origin;
use baton_handover::{CountView, Direction, Finish, Incoming, Outgoing, StatusState, Ue};

use crate::controller::{Context, Controller, Id};
use crate::datapath::Tables;
use crate::model::{BearerView, HandoverView, SessionView, TunnelView, UeView};

/// The UE with an id, unless it has gone.
pub(crate) fn ue(controller: &Controller, id: Id) -> Option<UeView> {
    let context = controller.context(id)?;
    let (ue, indexes) = (context.ue()?, context.subject.as_ref()?.indexes());
    let incoming = ue.incoming().map(|incoming| incoming_view(ue, incoming));
    let outgoing = ue.outgoing().map(|outgoing| outgoing_view(ue, outgoing));
    let handovers = Vec::from_iter(incoming.into_iter().chain(outgoing));
    let state = handovers.last().map(|last| &last.state[..]).filter(|state| *state != COMPLETED);
    let session = |session: &Session| SessionView { id: session.id, core: session.core.into() };
    let bearer = |(session, bearer): (_, &Bearer)| {
        bearer_view(controller.tables(), context, ue, (session, bearer), indexes[&bearer.id])
    };
    Some(UeView {
        ue: ue.name().to_owned(),
        rat: ue.config().rat,
        state: state.unwrap_or(if ue.is_suspended() { "suspended" } else { "serving" }).to_owned(),
        sessions: ue.config().sessions.iter().map(session).collect(),
        bearers: ue.config().bearers().map(bearer).collect(),
        handovers,
    })
}

fn bearer_view(
    tables: &Tables,
    Context { queues, .. }: &Context,
    ue: &Ue,
    (session, bearer): (&Session, &Bearer),
    index: u32,
) -> BearerView {
    let id = bearer.id;
    let count = |way| CountView::new(tables.bearers.count(index, way).0, bearer.sn_length(way).0);
    let gate = |origin| queues.lanes_of(origin, id).find_map(|lane| Some(lane.plan.wait?.name()));
    let uplink = queues.uplink(id).map(|uplink| uplink.hold(id)).and_then(|hold| {
        hold.gap.map(|_| "reordering").or(hold.held_back.map(|_| "sdap_end_marker"))
    });
    let otherwise = if ue.frozen().is_some() { "frozen" } else { "open" };
    BearerView {
        id,
        session: session.id,
        qfis: bearer.qfis.clone(),
        ul_qfis: bearer.ul_qfis.clone(),
        radio: bearer.radio.into(),
        mode: bearer.mode,
        dl: count(Direction::Dl),
        ul: count(Direction::Ul),
        dl_gate: gate(Origin::Core).unwrap_or(otherwise).to_owned(),
        ul_gate: gate(Origin::Radio).or(uplink).unwrap_or(otherwise).to_owned(),
        held: (queues.held(Direction::Dl, id) + queues.held(Direction::Ul, id)) as u64,
        retained: tables.retention.count(index).into(),
        status_report: ue.incoming_bearer(id).and_then(|known| known.status_report.clone()),
    }
}

const COMPLETED: &str = "completed";

fn handover_view(
    handover: &Handover,
    state: &str,
    finish: Option<Finish>,
    ended: impl Fn(&Tunnel) -> bool,
) -> HandoverView {
    HandoverView {
        role: handover.role,
        protocol: handover.protocol,
        ue_ids: handover.ue_ids,
        state: state.to_owned(),
        outcome: finish.map(|finish| <&str>::from(finish).to_owned()),
        full_config: handover.full_config,
        tunnels: handover
            .tunnels
            .iter()
            .map(|tunnel| TunnelView { tunnel: tunnel.into(), ended: ended(tunnel) })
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
    handover_view(&incoming.handover, state, incoming.finish(), |tunnel| {
        ue.still_open(tunnel).is_none()
    })
}

fn outgoing_view(ue: &Ue, outgoing: &Outgoing) -> HandoverView {
    let state = match outgoing {
        Outgoing { finished: true, .. } => "forwarding-ended",
        Outgoing { frozen: Some(_), .. } => "frozen",
        Outgoing { early: Some(_), .. } => "early-forwarding",
        _ => "source-prepared",
    };
    let sealed = |tunnel: &Tunnel| {
        ue.config()
            .flows_of(tunnel)
            .is_none_or(|(session, _)| outgoing.sealed.contains(&session.id))
    };
    HandoverView {
        errors: outgoing.errors.clone(),
        ..handover_view(
            &outgoing.handover,
            state,
            outgoing.finished.then_some(Finish::Completed),
            sealed,
        )
    }
}
