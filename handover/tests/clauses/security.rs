//! A key and a COUNT protect one SDU only, and uplink has the keys of its DU.

use baton_ebpf::count::{Count, Sn};
use baton_ebpf::maps::{lane::Key, rule::Options};
use baton_handover::config::{Bearer, Exemption, Handover, KeyId, Protection};
use baton_handover::plan::Wait;
use baton_handover::security::{self, Sender};
use baton_handover::timers::{self, Holds};
use baton_handover::{Change, Input, Integrity, RlcMode, Role};

use crate::node::{Fate::*, *};

const OLD_DU: [u8; 4] = [192, 0, 2, 9];
const NEW_DU: [u8; 4] = [192, 0, 2, 10];

fn to_new_du() -> Change {
    let mut du = remote(RADIO_1);
    du.address = NEW_DU.into();
    Change::RadioRemote(1, du)
}

fn senders(node: &Node) -> [Sender; 2] {
    [OLD_DU, NEW_DU].map(|du| security::sender(&node.ue, 1, du.into()))
}

fn forwarded_count(node: &Node, sn: u32) -> Option<Count> {
    let (_, bearer) = node.ue.config().bearer(1).unwrap();
    security::forwarded_count(&node.ue, bearer, Sn(sn), Count(sn))
}

/// TS 38.323 5.8, 5.9.
#[test]
fn the_kernel_ciphers_and_a_mac_takes_the_controller() {
    let mut node = Node::ciphered(RlcMode::Am);
    let both = Protection { integrity: Some((Integrity::Nia2, KeyId(9))), ..nea2(1) };
    for (change, options) in [
        (Change::Secure(nea2(1)), Options::CIPHER),
        (Change::Secure(both), Options::GUARD),
        (Change::Exempt(SESSION, Exemption { ciphering: false, integrity: true }), Options::CIPHER),
        (Change::Exempt(SESSION, Exemption { ciphering: true, integrity: true }), Options::empty()),
    ] {
        node.modify([change]);
        for key in [Key::flow(CORE, 1), Key::tunnel(RADIO_1)] {
            assert_eq!(node.lane(key).egress.rule.options & Options::PROTECTED, options);
        }
    }
}

/// TS 33.501 6.9.4.1.
#[test]
fn a_drb_id_that_has_been_used_comes_back_only_under_new_keys() {
    let mut node = Node::ciphered(RlcMode::Am);
    node.modify([Change::RemoveBearer(1), Change::RemoveBearer(2), add(f1u(3, RlcMode::Am))]);
    node.modify([add(f1u(2, RlcMode::Am))]);
    let again = || add(f1u(1, RlcMode::Am));
    assert!(node.refusal(Input::Modify(vec![again()])).contains("new keys"));
    node.modify([Change::Secure(nea2(2)), again()]);
    assert!(node.refusal(Input::Modify(vec![Change::Secure(nea2(1))])).contains("new keys"));
}

fn add(bearer: Bearer) -> Change {
    Change::AddBearer(SESSION, bearer)
}

/// TS 38.300 9.2.3.2.2: it keeps its SN, whose HFN only the status tells.
#[test]
fn a_forwarded_sdu_waits_for_the_status_and_gets_a_count_below_it() {
    let mut node = Node::new([1, 2].map(|id| f1u(id, RlcMode::Am)), Some(handover(Role::Target)));
    node.modify([Change::Secure(nea2(1))]);
    assert_eq!(node.with_sn(DRB_DOWNLINK), Waits(Wait::Status));
    node.take(Input::Status(vec![status(1, 5 << 18 | 1, 0, &[])]));
    assert_eq!(node.with_sn(DRB_DOWNLINK), KeepsSn(RADIO_1));
    let counts = [(1 << 18) - 1, 0, 1].map(|sn| forwarded_count(&node, sn));
    assert_eq!(counts, [Some(Count((5 << 18) - 1)), Some(Count(5 << 18)), None]);
}

#[test]
fn a_status_sets_a_running_count_back_only_under_new_keys() {
    for (key, next, forwarded) in [(1, 10, None), (2, 4, Some(Count(3)))] {
        let mut node = Node::ciphered(RlcMode::Am);
        node.modify([Change::Secure(nea2(key)), Change::Prepare(handover(Role::Target))]);
        node.take(Input::Status(vec![status(1, 4, 0, &[])]));
        assert_eq!((node.bearer(1).downlink, forwarded_count(&node, 3)), (Count(next), forwarded));
    }
}

#[test]
fn full_configuration_sets_no_count_back_that_its_keys_have_used() {
    let mut node = Node::ciphered(RlcMode::Am);
    node.modify([Change::Prepare(handover(Role::Target))]);
    node.modify([Change::Prepare(Handover { full_config: true, ..handover(Role::Target) })]);
    assert_eq!(
        (node.of_flow(CORE, 1), node.bearer(1).downlink),
        (Waits(Wait::EndMarker(DRB_DOWNLINK)), Count(10))
    );
}

#[test]
fn keys_do_not_come_back_after_a_status_that_was_taken_without_them() {
    let mut node = Node::ciphered(RlcMode::Am);
    node.modify([Change::Secure(Protection::default()), Change::Prepare(handover(Role::Target))]);
    node.take(Input::Status(vec![status(1, 4, 0, &[])]));
    assert!(node.refusal(Input::Modify(vec![Change::Secure(nea2(1))])).contains("new keys"));
}

/// TS 38.323 5.1.2.
#[test]
fn the_old_du_has_the_old_keys_for_a_while() {
    let mut node = Node::ciphered(RlcMode::Am);
    assert_eq!(senders(&node), [Sender::Du, Sender::Unknown]);
    node.modify([Change::Secure(nea2(2)), to_new_du()]);
    assert_eq!(senders(&node), [Sender::OldDu(Some(nea2(1))), Sender::Du]);
    assert!(node.ue.keys().eq([KeyId(2), KeyId(1)]));

    let (end, expiry) = timers::next(&node.ue, &Holds::default()).unwrap();
    assert_eq!(end, security::CHANGE_OF_DU);
    node.take(Input::Expired(expiry));
    assert_eq!(senders(&node), [Sender::Unknown, Sender::Du]);
    assert!(node.ue.keys().eq([KeyId(2)]));
}

#[test]
fn what_the_old_du_still_has_of_a_um_bearer_is_of_no_use() {
    let mut node = Node::ciphered(RlcMode::Um);
    node.modify([Change::Secure(nea2(2)), to_new_du(), Change::Reestablish(1)]);
    assert_eq!(senders(&node), [Sender::OldDu(None), Sender::Du]);
}

#[test]
fn a_released_ue_has_no_keys_even_while_it_forwards() {
    let mut node = Node::ciphered(RlcMode::Am);
    node.modify([Change::Prepare(handover(Role::Source))]);
    node.take(Input::Freeze);
    node.take(Input::Release { at_once: false });
    assert!(!node.ue.is_gone() && node.ue.keys().next().is_none());
}
