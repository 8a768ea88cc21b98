//! TS 38.300 9.2.3.2.2 and 9.2.3.2.3, at the target.

use baton_ebpf::count::Count;
use baton_ebpf::maps::{counters::Drop, lane::Key};
use baton_handover::config::{Bearer, Handover};
use baton_handover::plan::Wait;
use baton_handover::{Effect, Finish, Input, Role, remap};

use crate::node::{Fate::*, *};

#[test]
fn a_forwarded_sdu_with_an_sn_goes_to_the_ue_at_once() {
    assert_eq!(Node::target().with_sn(DRB_DOWNLINK), KeepsSn(RADIO_1));
}

#[test]
fn nothing_is_numbered_or_delivered_before_the_status() {
    let mut target = Node::target();
    let fates = |at: &Node| {
        [at.without_sn(DRB_DOWNLINK), at.of_flow(SESSION_DOWNLINK, 2), at.with_sn(RADIO_1)]
    };
    assert_eq!(fates(&target), [const { Waits(Wait::Status) }; 3]);
    target.take_status();
    assert_eq!(fates(&target), [Numbered(RADIO_1), Numbered(RADIO_2), Ordered(CORE)]);
}

#[test]
fn new_data_of_a_flow_waits_for_the_end_marker_of_its_own_tunnel() {
    let mut target = Node::target();
    target.take_status();
    assert_eq!(target.of_flow(CORE, 1), Waits(Wait::EndMarker(DRB_DOWNLINK)));
    target.end_marker(DRB_DOWNLINK);
    assert_eq!(target.of_flow(CORE, 1), Numbered(RADIO_1));
    assert_eq!(target.of_flow(CORE, 2), Waits(Wait::EndMarker(SESSION_DOWNLINK)));
}

#[test]
fn a_flow_that_is_not_forwarded_waits_for_no_marker() {
    let mut prepared = handover(Role::Target);
    prepared.tunnels.pop();
    let mut target = Node::prepared(prepared);
    target.take_status();
    assert_eq!(target.of_flow(CORE, 2), Numbered(RADIO_2));
}

#[test]
fn the_handover_is_complete_with_the_status_and_the_last_marker() {
    let complete = Effect::Finished(Role::Target, Finish::Completed);
    let mut target = Node::target();
    target.take_status();
    target.end_marker(DRB_DOWNLINK);
    assert!(!target.effects.contains(&complete));
    target.end_marker(SESSION_DOWNLINK);
    assert!(target.effects.contains(&complete));
}

#[test]
fn forwarded_uplink_joins_the_ues_own_in_one_sequence() {
    let mut target = Node::target();
    target.take_status();
    assert_eq!(target.with_sn(DRB_UPLINK), Ordered(CORE));
    assert_eq!(target.lane(Key::tunnel(DRB_UPLINK)).egress.bearer, Some(1));
}

#[test]
fn under_full_configuration_the_sources_sns_mean_nothing() {
    let bearers = [Bearer { dl_count: 9, ..drb(1) }, drb(2)];
    let prepared = Handover { full_config: true, ..handover(Role::Target) };
    let mut target = Node::new(bearers, Some(prepared));
    assert_eq!(target.bearer(1).downlink, Count(0));
    assert_eq!(target.with_sn(DRB_DOWNLINK), Dropped(Drop::FullConfig));
    assert_eq!(target.without_sn(DRB_DOWNLINK), Numbered(RADIO_1));
}

#[test]
fn early_copies_wait_for_the_ue() {
    let mut target = Node::prepared(Handover { early: true, ..handover(Role::Target) });
    assert_eq!(target.with_sn(DRB_DOWNLINK), Waits(Wait::Arrival));
    target.take(Input::Arrival);
    assert_eq!(target.with_sn(DRB_DOWNLINK), KeepsSn(RADIO_1));
}

#[test]
fn what_the_ues_status_report_confirms_is_not_sent_again() {
    let mut target = Node::target();
    // The first missing COUNT is 64, and the UE has 66.
    target.take(Input::StatusReport { bearer: 1, pdu: vec![0, 0, 0, 0, 64, 0b0100_0000] });
    assert_eq!(target.ue.incoming_bearer(1).unwrap().discard_below, Some(64));
    assert!(target.effects.contains(&Effect::Confirm(1, 1, 1 << 2)));
}

#[test]
fn a_remapped_flows_uplink_waits_for_its_sdap_end_marker() {
    let holds_back = |at: &Node| {
        let (session, bearer) = at.ue.config().bearer(2).unwrap();
        remap::holds_back(&at.ue, session, bearer, 2)
    };
    let mut target = Node::target();
    let mut old = status(1, 0, 0, &[]);
    old.old_qos_flows = vec![2];
    target.take(Input::Status(vec![old, status(2, 0, 0, &[])]));
    assert!(holds_back(&target));
    target.take(Input::SdapEndMarker { bearer: 1, qfi: 2 });
    assert!(!holds_back(&target));
}
