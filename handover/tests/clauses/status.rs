//! TS 38.423 8.2.2 and 8.2.10: the status transfer, and the early one.

use baton_ebpf::count::{Count, Mark};
use baton_handover::config::Bearer;
use baton_handover::{Answer, BearerSnapshot, Effect, Input, Needs, RlcMode, Role};
use baton_signalling::{self as signalling, EarlyCount, EarlyStatus};

use crate::node::{Fate::*, *};

#[test]
fn the_source_gives_the_next_downlink_count_and_the_first_missing_uplink_count() {
    let mut source = Node::source();
    assert_eq!(Input::Freeze.needs(&source.ue), Needs::EmptyQueues);
    *source.bearer(1) = BearerSnapshot::at(Count(3 << 18 | 100), Count(40));
    let first = source.pdu(Input::Freeze).bearers.remove(0);
    assert_eq!((first.dl.hfn, first.dl.sn, first.ul.unwrap().count), (3, 100, 40));
}

#[test]
fn the_receive_status_promises_only_what_an_uplink_tunnel_will_bring() {
    let mut source = Node::source();
    for id in [1, 2] {
        (source.bearer(id).uplink, source.bearer(id).received) =
            (Count(40), vec![Count(42), Count(45)]);
    }
    let bearers = source.pdu(Input::Freeze).bearers;
    assert_eq!([&bearers[0].ul_received[..], &bearers[1].ul_received], [&[2, 5][..], &[]]);
}

#[test]
fn only_admitted_am_bearers_are_listed_and_without_any_nothing_is_sent() {
    let bearers = [drb(1), Bearer { mode: RlcMode::Um, ..drb(2) }];
    let mut source = Node::new(bearers, Some(handover(Role::Source)));
    source.take(Input::Accept { tunnels: Vec::new(), not_admitted: vec![1] });
    let pdu = source.pdu(Input::Freeze);
    assert_eq!((pdu.bearers, pdu.hex), (vec![], None));
}

#[test]
fn a_second_freeze_gives_the_same_status() {
    let mut source = Node::source();
    let first = source.pdu(Input::Freeze);
    source.bearer(1).downlink = Count(9);
    assert_eq!(source.pdu(Input::Freeze), first);
}

#[test]
fn the_target_goes_on_from_the_counts_of_the_first_status() {
    let mut target = Node::target();
    target.take_status();
    let second = target.take(Input::Status(vec![status(1, 500, 500, &[])]));
    assert!(matches!(second, Answer::Ignored(_)));
    assert_eq!((target.bearer(1).downlink, target.bearer(1).uplink), (Count(100), Count(40)));
}

#[test]
fn a_bearer_that_the_status_leaves_out_is_numbered_anew() {
    let mut target = Node::target();
    target.take(Input::Status(vec![status(2, 7, 3, &[])]));
    assert_eq!(target.with_sn(DRB_DOWNLINK), Numbered(RADIO_1));
}

#[test]
fn a_count_of_another_sn_length_refuses_the_whole_status() {
    let mut short = status(2, 7, 3, &[]);
    short.dl = vec![signalling::Count::new(12, 7)];
    let refusal = Node::target().refusal(Input::Status(vec![status(1, 100, 40, &[]), short]));
    assert!(refusal.contains("bearer 2"), "{refusal}");
}

#[test]
fn the_receive_status_becomes_the_status_report_to_the_ue() {
    let bearers = [Bearer { status_report: true, ..drb(1) }, drb(2)];
    let mut target = Node::new(bearers, Some(handover(Role::Target)));
    target.take(Input::Status(vec![status(1, 100, 0x28, &[1, 3])]));
    let report = target.ue.incoming_bearer(1).unwrap().status_report.as_deref();
    assert_eq!(report, Some("0000000028a0"));
}

#[test]
fn an_early_status_gives_the_copies_their_hfn_and_says_which_to_discard() {
    let counts = |count| vec![EarlyCount::new(1, signalling::Count::new(18, count))];
    let mut target = Node::target();
    target.take(Input::EarlyStatus(EarlyStatus { first: counts(5 << 18), discard: vec![] }));
    assert!(target.effects.contains(&Effect::SetMark(DRB_DOWNLINK, Mark(Count((5 << 18) - 1)))));
    target.take(Input::EarlyStatus(EarlyStatus { first: vec![], discard: counts(5 << 18 | 8) }));
    assert_eq!(target.ue.incoming_bearer(1).unwrap().discard_below, Some(5 << 18 | 8));
}

#[test]
fn a_source_has_no_copy_discarded_that_it_has_not_sent() {
    let mut source = Node::source();
    source.take(Input::ForwardEarly);
    source.bearer(1).downlink = Count(10);
    assert_eq!(source.pdu(Input::Discard { bearer: 1, count: 10 }).bearers[0].dl.count, 10);
    assert!(source.refusal(Input::Discard { bearer: 1, count: 11 }).contains("beyond"));
}
