//! The forwarding tunnels that a gNB-CU-CP asks a target for, and those that it gives a source.

use baton_handover::config::{Config, Tunnel};
use baton_handover::{Direction, FlowMapping, Proposal, ProposedSession, admission};
use baton_signalling::e1ap::{
    Directions, FlowDirection, Forwarding, ForwardingRequest, ResourcesModified,
};
use baton_signalling::{Bearer, Endpoint, Resources, Session};

use super::orders::{Orders, SessionOrders};
use super::site::Site;

/// The flows that a request is for in a direction, if it is for that. Listing none, it is for `all`.
fn asked(request: Option<&ForwardingRequest>, direction: Direction, all: &[u8]) -> Option<Vec<u8>> {
    let (only, other) = match direction {
        Direction::Dl => (Directions::Dl, FlowDirection::Ul),
        Direction::Ul => (Directions::Ul, FlowDirection::Dl),
    };
    let request = request.filter(|own| [only, Directions::Both].contains(&own.directions))?;
    let listed = request.flows.iter().filter(|flow| flow.direction != Some(other));
    Some(if request.flows.is_empty() {
        all.to_vec()
    } else {
        listed.map(|flow| flow.qfi).collect()
    })
}

/// Whether any tunnel is asked for.
pub(super) fn is_requested(orders: &Orders<'_>) -> bool {
    orders.0.iter().any(|session| session.forwarding_request.is_some())
        || orders.new_drbs().any(|drb| drb.forwarding_request.is_some())
}

/// Target: those of the tunnels that are asked for that admission grants. They have no ends yet.
pub(super) fn decide(config: &Config, orders: &Orders<'_>, lossless: bool) -> Vec<Tunnel> {
    let both = |session| {
        [Direction::Dl, Direction::Ul].map(|way| decide_one(config, session, way, lossless))
    };
    orders.0.iter().flat_map(both).flatten().flatten().collect()
}

fn decide_one(
    config: &Config,
    orders: &SessionOrders<'_>,
    way: Direction,
    lossless: bool,
) -> Option<Vec<Tunnel>> {
    let session = config.session(orders.id.into())?;
    let of_session = asked(orders.forwarding_request, way, &session.flows(way));
    let bearers = Vec::from_iter(orders.new.iter().filter_map(|drb| {
        let (_, bearer) = config.bearer(drb.id.into())?;
        let qfis = asked(drb.forwarding_request.as_ref(), way, bearer.flows(way))?;
        Some(FlowMapping { id: bearer.id, qfis, ul_qfis: None })
    }));
    let mut flows = bearers.iter().flat_map(|own| &own.qfis).chain(of_session.iter().flatten());
    let mut flows = Vec::from_iter(flows.by_ref().copied());
    flows.sort_unstable();
    flows.dedup();
    let mut proposed = ProposedSession { id: session.id, bearers, ..Default::default() };
    *(if way == Direction::Dl { &mut proposed.dl_qfis } else { &mut proposed.ul_qfis }) = flows;
    let mut tunnels =
        admission::decide(config, &Proposal { sessions: vec![proposed] }, lossless).tunnels;
    tunnels.retain(|own| own.direction == way && (own.bearer.is_some() || of_session.is_some()));
    Some(tunnels)
}

/// Target: adds its tunnels to an answer.
pub(super) fn offer(site: &Site, tunnels: &[Tunnel], done: &mut ResourcesModified) {
    let of = |bearer: Option<u8>, session: Option<u8>| {
        let owner = (bearer.map(u32::from), session.map(u32::from));
        let [dl, ul] = [Direction::Dl, Direction::Ul].map(|way| {
            let own = tunnels
                .iter()
                .find(|own| own.direction == way && (own.bearer, own.session) == owner);
            Some(Endpoint::new(site.ng_u, own?.local_teid?))
        });
        dl.or(ul).map(|_| Forwarding { ul, dl, flows: Vec::new() })
    };
    let set_up = done
        .sessions_setup
        .iter_mut()
        .map(|own| (own.id, &mut own.forwarding, &mut own.drbs_setup));
    let modified = done
        .sessions_modified
        .iter_mut()
        .map(|own| (own.id, &mut own.forwarding, &mut own.drbs_setup));
    for (id, forwarding, drbs) in set_up.chain(modified) {
        *forwarding = of(None, Some(id));
        drbs.iter_mut().for_each(|drb| drb.forwarding = of(Some(drb.id), None));
    }
}

/// Source: the tunnels that it is given, as the target's answer would have them.
pub(super) fn given(orders: &Orders<'_>) -> Option<Resources> {
    let ends = |own: Option<&Forwarding>| own.map_or((None, None), |own| (own.dl, own.ul));
    let session = |orders: &SessionOrders<'_>| {
        let bearers = Vec::from_iter(orders.modified.iter().filter_map(|drb| {
            let (dl_forwarding, ul_forwarding) = ends(Some(drb.forwarding.as_ref()?));
            Some(Bearer { dl_forwarding, ul_forwarding, ..Bearer::new(drb.id) })
        }));
        let (id, (dl_forwarding, ul_forwarding)) = (orders.id, ends(orders.forwarding));
        let forwarded_qos_flows =
            orders.forwarding.map(|own| own.flows.clone()).unwrap_or_default();
        (orders.forwarding.is_some() || !bearers.is_empty()).then(|| Session {
            id,
            forwarded_qos_flows,
            dl_forwarding,
            ul_forwarding,
            bearers,
            ..Session::default()
        })
    };
    let sessions = Vec::from_iter(orders.0.iter().filter_map(session));
    (!sessions.is_empty()).then(|| sessions.into())
}
