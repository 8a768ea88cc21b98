//! TS 38.300 9.2.3.2.3, at the source.

use baton_ebpf::count::Count;
use baton_ebpf::maps::{counters::Drop, lane::Key, rule::Options};
use baton_handover::config::{Bearer, Handover};
use baton_handover::plan::Wait;
use baton_handover::{Effect, Finish, Input, RlcMode, Role};

use crate::node::{Fate::*, *};

/// Freezes the UE, and has the radio side finish handing back.
fn forwarding(mut source: Node) -> Node {
    source.take(Input::Freeze);
    source.end_marker(HAND_BACK_1);
    source.end_marker(HAND_BACK_2);
    source.take(Input::StillOwed(Vec::new()));
    source
}

fn without_tunnel(teid: u32) -> Node {
    let mut tunnels = handover(Role::Source).tunnels;
    tunnels.retain(|tunnel| tunnel.remote.unwrap().teid != teid);
    Node::prepared(Handover { tunnels, ..handover(Role::Source) })
}

#[test]
fn until_the_freeze_the_ue_is_served() {
    let source = Node::source();
    assert_eq!(source.of_flow(CORE, 1), Numbered(RADIO_1));
    assert_eq!(source.with_sn(RADIO_1), Ordered(CORE));
}

#[test]
fn unacknowledged_sdus_keep_their_sn_in_the_drbs_tunnel() {
    let mut source = Node::source();
    source.take(Input::Freeze);
    assert_eq!(source.with_sn(HAND_BACK_1), KeepsSn(DRB_DOWNLINK));
}

#[test]
fn fresh_data_follows_them_without_an_sn() {
    let mut source = Node::source();
    source.take(Input::Freeze);
    assert_eq!(source.of_flow(CORE, 1), Waits(Wait::HandBack(1)));
    source.end_marker(HAND_BACK_1);
    assert_eq!(source.of_flow(CORE, 1), Passes(DRB_DOWNLINK));
}

#[test]
fn a_flow_whose_drb_has_no_tunnel_takes_the_sessions_and_loses_its_sn() {
    let source = forwarding(Node::source());
    assert_eq!(source.with_sn(HAND_BACK_2), Passes(SESSION_DOWNLINK));
    assert_eq!(source.of_flow(CORE, 2), Passes(SESSION_DOWNLINK));
}

#[test]
fn a_flow_that_was_not_accepted_is_not_forwarded() {
    let source = forwarding(without_tunnel(SESSION_DOWNLINK));
    assert_eq!(source.of_flow(CORE, 2), Dropped(Drop::NotForwarded));
}

#[test]
fn a_um_bearer_forwards_no_sn() {
    let mut prepared = handover(Role::Source);
    prepared.tunnels.remove(1);
    let bearers = [Bearer { mode: RlcMode::Um, ..drb(1) }, drb(2)];
    let source = forwarding(Node::new(bearers, Some(prepared)));
    assert_eq!(source.with_sn(HAND_BACK_1), Passes(DRB_DOWNLINK));
}

#[test]
fn uplink_out_of_sequence_is_forwarded_with_its_sn_or_else_discarded() {
    let source = forwarding(Node::source());
    assert_eq!(source.with_sn(RADIO_1), KeepsSn(DRB_UPLINK));
    assert_eq!(source.with_sn(RADIO_2), Dropped(Drop::UplinkNotForwarded));
}

#[test]
fn the_cores_end_marker_is_copied_into_every_tunnel_after_the_data() {
    let mut source = forwarding(Node::source());
    assert_eq!(source.ue.sealable().count(), 0);
    source.end_marker(CORE);
    assert_eq!((source.ue.sealable().count(), source.owed_markers()), (1, vec![]));
    source.take(Input::Drained { session: SESSION });
    assert_eq!(source.owed_markers(), [DRB_DOWNLINK, SESSION_DOWNLINK, DRB_UPLINK]);
    assert!(source.effects.contains(&Effect::Finished(Role::Source, Finish::Completed)));
    assert_eq!(source.of_flow(CORE, 1), Dropped(Drop::AfterEndMarker));
}

#[test]
fn the_end_marker_waits_for_the_hand_back() {
    let mut source = Node::source();
    source.take(Input::Freeze);
    source.end_marker(CORE);
    source.end_marker(HAND_BACK_1);
    assert_eq!(source.ue.sealable().count(), 0);
    source.end_marker(HAND_BACK_2);
    assert_eq!(source.ue.sealable().count(), 1);
}

#[test]
fn a_marker_that_data_has_followed_before_the_freeze_was_not_the_path_switch() {
    let mut source = Node::source();
    source.end_marker(CORE);
    source.bearer(1).downlink = Count(1);
    assert_eq!(forwarding(source).ue.sealable().count(), 0);
}

#[test]
fn early_forwarding_copies_what_is_still_sent_to_the_ue() {
    let mut source = Node::source();
    source.bearer(1).downlink = Count(70);
    let first = source.pdu(Input::ForwardEarly).bearers;
    assert_eq!(Vec::from_iter(first.iter().map(|own| (own.id, own.dl.count))), [(1, 70)]);
    assert_eq!(source.of_flow(CORE, 1), Numbered(RADIO_1));
    assert!(source.lane(Key::flow(CORE, 1)).egress.rule.has(Options::COPY));
    assert_eq!(source.lane(Key::copies(RADIO_1)).egress.rule.teid, DRB_DOWNLINK);
}

#[test]
fn forwarding_outlasts_the_release() {
    let mut source = forwarding(Node::source());
    source.take(Input::Release { at_once: false });
    assert_eq!(source.of_flow(CORE, 1), Passes(DRB_DOWNLINK));
    assert!(!source.ue.is_gone());
}

#[test]
fn a_cancel_ends_the_tunnels_and_serves_the_ue_again() {
    let mut source = forwarding(Node::source());
    source.take(Input::Cancel(None));
    assert_eq!(source.owed_markers(), [DRB_DOWNLINK, SESSION_DOWNLINK, DRB_UPLINK]);
    assert_eq!(source.of_flow(CORE, 1), Numbered(RADIO_1));
}
