//! PDCP re-establishment, data recovery, suspension and resumption.

use baton_ebpf::count::Count;
use baton_ebpf::maps::counters::Drop;
use baton_handover::config::Bearer;
use baton_handover::plan::Wait;
use baton_handover::{Change, Effect, EventKind, Input, Owed, RlcMode};

use crate::node::{Fate::*, *};

/// TS 38.323 5.1.2, 5.5.
#[test]
fn an_am_bearer_keeps_its_counts_and_sends_again_what_was_not_delivered() {
    for change in [Change::Reestablish(1), Change::Recover(1)] {
        let mut node = Node::ciphered(RlcMode::Am);
        node.modify([change]);
        assert!(node.effects.contains(&Effect::Resend(1)));
        assert_eq!(node.of_flow(CORE, 1), Waits(Wait::Resend));
        assert_eq!(node.of_flow(CORE, 2), Numbered(RADIO_2));
        node.take(Input::BacklogSent { bearer: 1 });
        assert_eq!(
            (node.of_flow(CORE, 1), node.bearer(1).downlink),
            (Numbered(RADIO_1), Count(10))
        );
    }
}

/// TS 38.323 5.4.1, 6.2.3.1.
#[test]
fn the_ue_gets_a_status_report_if_the_bearer_has_those() {
    let reporting = Bearer { status_report: true, ..f1u(1, RlcMode::Am) };
    let mut node = Node::new([reporting, f1u(2, RlcMode::Am)], None);
    node.bearer(1).uplink = Count(0x1234);
    node.bearer(1).received.push(Count(0x1236));
    node.modify([Change::Reestablish(1), Change::Reestablish(2)]);
    assert_eq!(node.ue.owed(), [Owed::Recovery { bearer: 1, report: "000000123440".into() }]);
}

/// TS 38.323 5.1.2. The COUNT is set by a second input, once the new keys are stored.
#[test]
fn a_um_bearer_starts_again_from_zero_and_only_under_new_keys() {
    let mut node = Node::ciphered(RlcMode::Um);
    assert!(node.refusal(Input::Modify(vec![Change::Reestablish(1)])).contains("new keys"));
    node.modify([Change::Secure(nea2(2)), Change::Reestablish(1)]);
    assert_eq!((node.of_flow(CORE, 1), node.bearer(1).downlink), (Waits(Wait::Restart), Count(10)));
    assert_eq!(node.with_sn(RADIO_1), Waits(Wait::Restart));
    node.take(Input::Halted { bearer: 1 });
    assert!(node.effects.contains(&Effect::Forget(1)));
    assert_eq!((node.of_flow(CORE, 1), node.bearer(1).downlink), (Numbered(RADIO_1), Count(0)));
}

/// TS 38.323 5.1.4, TS 38.401 8.9.6.2.
#[test]
fn a_suspended_ue_announces_its_downlink_once_and_resumes_from_zero_under_new_keys() {
    let mut node = Node::ciphered(RlcMode::Am);
    node.modify([Change::Suspend]);
    assert_eq!(node.of_flow(CORE, 1), Waits(Wait::Resume));
    assert_eq!(node.with_sn(RADIO_1), Dropped(Drop::Discarded));
    assert!(node.ue.awaits_downlink());
    node.take(Input::DownlinkWaiting);
    assert_eq!(node.effects, [Effect::Announce(EventKind::DownlinkWaiting)]);
    assert!(!node.ue.awaits_downlink());

    assert!(node.refusal(Input::Modify(vec![Change::Resume])).contains("new keys"));
    node.modify([Change::Secure(nea2(2)), Change::Resume]);
    assert!(node.ue.restarting().eq([1, 2]));
    node.take(Input::Halted { bearer: 1 });
    // What the DU had not delivered goes first, under new COUNTs.
    assert_eq!((node.of_flow(CORE, 1), node.bearer(1).downlink), (Waits(Wait::Resend), Count(0)));
    node.take(Input::SparesSent { bearer: 1 });
    assert_eq!(node.of_flow(CORE, 1), Numbered(RADIO_1));
}
