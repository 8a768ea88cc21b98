//! TS 38.300 9.2.3.2.3: which forwarding tunnels a target asks for.

use baton_handover::admission::{decide, propose};
use baton_handover::config::Bearer;
use baton_handover::{Direction, RlcMode};

use crate::node::*;

/// The DRB, if any, and the flows of each tunnel that a target with some bearers asks for.
fn tunnels(direction: Direction, own: [Bearer; 2], lossless: bool) -> Vec<(Option<u32>, Vec<u8>)> {
    let proposal = propose(Node::source().ue.config());
    let decision = decide(Node::new(own, None).ue.config(), &proposal, lossless);
    let tunnels = decision.tunnels.into_iter().filter(|tunnel| tunnel.direction == direction);
    tunnels.map(|tunnel| (tunnel.bearer, tunnel.qfis)).collect()
}

#[test]
fn a_drb_that_keeps_its_status_and_its_flows_gets_its_own_tunnel() {
    let downlink = tunnels(Direction::Dl, [drb(1), drb(2)], true);
    assert_eq!(downlink, [(Some(1), vec![1]), (Some(2), vec![2])]);
}

#[test]
fn remapped_flows_go_through_the_sessions_tunnel() {
    let swapped = [Bearer { qfis: vec![2], ..drb(1) }, Bearer { qfis: vec![1], ..drb(2) }];
    assert_eq!(tunnels(Direction::Dl, swapped, true), [(None, vec![1, 2])]);
}

#[test]
fn a_um_bearer_gets_no_tunnel_of_its_own() {
    let own = || [drb(1), Bearer { mode: RlcMode::Um, ..drb(2) }];
    assert_eq!(tunnels(Direction::Dl, own(), true), [(Some(1), vec![1]), (None, vec![2])]);
    assert_eq!(tunnels(Direction::Ul, own(), true), [(Some(1), vec![]), (None, vec![])]);
}

#[test]
fn a_handover_that_is_not_lossless_has_only_the_sessions_downlink_tunnel() {
    assert_eq!(tunnels(Direction::Dl, [drb(1), drb(2)], false), [(None, vec![1, 2])]);
    assert_eq!(tunnels(Direction::Ul, [drb(1), drb(2)], false), []);
}
