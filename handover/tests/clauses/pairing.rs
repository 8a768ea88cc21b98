//! A handover that neighbours only suppose, at its target.

use baton_ebpf::count::Sn;
use baton_handover::config::{Arranger, Handover};
use baton_handover::plan::Wait;
use baton_handover::{Change, FirstPacket, Input, RlcMode, Role};

use crate::node::{Fate::*, *};

fn tentative(modes: [RlcMode; 2]) -> Node {
    let handover = Handover { arranger: Arranger::Neighbours, ..handover(Role::Target) };
    Node::new([f1u(1, modes[0]), f1u(2, modes[1])], Some(handover))
}

#[test]
fn a_ue_that_begins_afresh_waits_for_nothing() {
    for first in [FirstPacket::Downlink, FirstPacket::Uplink(Sn(0))] {
        let mut node = tentative([RlcMode::Am; 2]);
        node.take(Input::FirstPacket(first));
        assert_eq!((node.of_flow(CORE, 1), node.ue.incoming()), (Numbered(RADIO_1), None));
    }
}

#[test]
fn forwarded_data_or_uplink_that_goes_on_shows_a_handover() {
    for first in [FirstPacket::Forwarded, FirstPacket::Uplink(Sn(40))] {
        let mut node = tentative([RlcMode::Am, RlcMode::Um]);
        assert_eq!(
            (node.with_sn(RADIO_1), node.with_sn(RADIO_2)),
            (Waits(Wait::FirstPacket), Ordered(CORE))
        );
        node.take(Input::FirstPacket(first));
        assert_eq!(node.with_sn(RADIO_1), Waits(Wait::Status));
    }
}

#[test]
fn a_ue_with_only_um_bearers_is_served_at_once_and_a_later_status_is_no_fault() {
    let mut node = tentative([RlcMode::Um; 2]);
    node.take(Input::FirstPacket(FirstPacket::Uplink(Sn(0))));
    assert!(!node.ue.awaits_arrival());
    node.modify([Change::Confirm]);
    node.take_status();
    assert_eq!(
        (node.of_flow(CORE, 1), node.with_sn(DRB_DOWNLINK)),
        (Numbered(RADIO_1), Numbered(RADIO_1))
    );
}

#[test]
fn a_source_that_withdraws_is_not_waited_for() {
    let mut node = tentative([RlcMode::Am; 2]);
    node.modify([Change::Confirm]);
    node.take_status();
    assert_eq!(node.of_flow(CORE, 1), Waits(Wait::EndMarker(DRB_DOWNLINK)));
    node.take(Input::Dissolve);
    assert_eq!(node.of_flow(CORE, 1), Numbered(RADIO_1));
}
