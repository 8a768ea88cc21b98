//! A UE changes by deltas, and is stored as it is.

use baton_handover::config::Bearer;
use baton_handover::plan::Wait;
use baton_handover::{Change, Input, RadioFormat, Ue};

use crate::node::{Fate::*, *};

fn replace(bearer: Bearer) -> Input {
    Input::Modify(vec![Change::RemoveBearer(bearer.id), Change::AddBearer(SESSION, bearer)])
}

#[test]
fn downlink_waits_for_an_endpoint_that_comes_later() {
    let mut bearer = drb(1);
    bearer.radio.endpoint.remote = None;
    let mut node = Node::new([bearer, drb(2)], None);
    assert_eq!(node.of_flow(CORE, 1), Waits(Wait::Endpoint));
    assert_eq!(node.with_sn(RADIO_1), Ordered(CORE));
    node.take(Input::Modify(vec![Change::RadioRemote(1, remote(0x999))]));
    assert_eq!(node.of_flow(CORE, 1), Numbered(0x999));
}

#[test]
fn a_bearer_that_is_removed_and_added_again_has_not_changed() {
    let mut node = Node::new([drb(1), drb(2)], None);
    node.take(replace(drb(2)));
    assert_eq!(node.effects, []);
}

#[test]
fn a_new_du_first_gets_what_the_old_one_has_not_delivered() {
    let mut bearer = drb(1);
    (bearer.radio.format, bearer.radio.return_teid) = (RadioFormat::F1u, None);
    let mut node = Node::new([bearer, drb(2)], None);
    node.take(Input::Modify(vec![Change::RadioRemote(1, remote(0x999))]));
    assert_eq!(node.of_flow(CORE, 1), Waits(Wait::Resend));
    node.take(Input::BacklogSent { bearer: 1 });
    assert_eq!(node.of_flow(CORE, 1), Numbered(0x999));
}

#[test]
fn what_cannot_change_is_refused_with_its_cause() {
    let mut source = Node::source();
    assert!(source.refusal(replace(Bearer { sn_bits: 12, ..drb(2) })).contains("SN length"));
    source.take(Input::Freeze);
    assert!(source.refusal(replace(Bearer { qfis: vec![7], ..drb(1) })).contains("frozen"));
}

#[test]
fn the_stored_form_is_whole_even_without_an_endpoint() {
    let mut bearer = drb(1);
    bearer.radio.endpoint.remote = None;
    let mut frozen = Node::source();
    frozen.take(Input::Freeze);
    for ue in [Node::new([bearer, drb(2)], None).ue, frozen.ue] {
        let stored = serde_json::to_string(&ue).unwrap();
        assert_eq!(serde_json::from_str::<Ue>(&stored).unwrap(), ue);
    }
}
