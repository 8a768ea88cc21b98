//! The rules of status, forwarding and delivery, one by one.

use std::net::Ipv4Addr;

use baton_capture::audit::{self, Check, Outcome, Report, Verdict};
use baton_capture::craft::End;
use baton_signalling::{
    Body, Endpoint, Kind, Message, Protocol, Resources, Session, UeIds, encode,
};
use proptest::prelude::*;

use super::frames::record;
use super::scene::{BEARER, FIRST_COUNT, FROZEN, Leg, Options, Packet, Scene, teid};
use super::{assert_faults, check, verdict};
use crate::{association, frame, pcap, seeded};

const DELIVERY: [Check; 3] = [Check::Loss, Check::Duplicates, Check::Reordering];

#[track_caller]
fn assert_all_pass(report: &Report, handovers: usize) {
    let mut checks = report.handovers.iter().flat_map(|handover| &handover.checks);
    let is_direct = |found: &audit::Finding| {
        (found.check, found.verdict) == (Check::Relay, Verdict::NotApplicable)
    };
    assert!(checks.all(|found| found.verdict == Verdict::Pass || is_direct(found)), "\n{report}");
    assert_eq!((report.handovers.len(), report.faults.len()), (handovers, 0), "\n{report}");
}

fn scenes() -> impl Iterator<Item = Scene> {
    Protocol::ALL.into_iter().map(Scene::plain)
}

#[test]
fn a_clean_handover_passes_everything_and_is_described() {
    for scene in scenes() {
        let report = check(&scene.pcap());
        assert_all_pass(&report, 1);
        let handover = &report.handovers[0];
        assert_eq!(
            (handover.outcome, handover.steps.len()),
            (Outcome::Completed, scene.signals.len())
        );
        let bearer = &handover.bearers[0];
        assert_eq!((bearer.id, bearer.dl.unwrap().value), (BEARER, FIRST_COUNT + FROZEN));
        assert_eq!(handover.forwarded_packets, Some(12 + 40 + 1));
        let interruption = handover.interruption.as_ref().unwrap();
        assert_eq!((interruption.measured_on, interruption.ms.round()), ("radio", 26.0));
        let busy = handover.tunnels.iter().filter(|tunnel| tunnel.packets > 0);
        let paths: Vec<_> = busy.map(|tunnel| tunnel.path.to_string()).collect();
        assert_eq!(
            paths.join(", "),
            "core to source, source to radio, handed back, forwarding, core to target, \
             target to radio, forwarding, from radio, from radio, to core"
        );
    }
}

#[test]
fn early_and_indirect_forwarding_pass() {
    for protocol in Protocol::ALL {
        for (early, indirect) in
            [(true, false), (false, protocol.via_core()), (true, protocol.via_core())]
        {
            let scene = Scene::new(protocol, Options { early, indirect, ..Options::default() });
            assert_all_pass(&check(&scene.pcap()), 1);
        }
    }
}

#[test]
fn forwarding_by_session_needs_no_status() {
    for protocol in [Protocol::Xnap, Protocol::Ngap] {
        let scene = Scene::new(protocol, Options { by_session: true, ..Options::default() });
        let report = assert_faults(&scene, &[]);
        assert_eq!(verdict(&report, Check::StatusTransfer), Verdict::NotObserved);
        assert_eq!(verdict(&report, Check::EndMarker), Verdict::Pass);
        assert_eq!(verdict(&report, Check::Loss), Verdict::Pass);
    }
}

#[test]
fn a_cancelled_handover_owes_no_status_and_no_marker_but_loses_nothing() {
    for protocol in Protocol::ALL {
        let mut scene =
            Scene::new(protocol, Options { cancelled: true, early: true, ..Options::default() });
        assert_eq!(assert_faults(&scene, &[]).handovers[0].outcome, Outcome::Cancelled);
        scene.packets.retain(|p| (p.leg, p.number) != (Leg::SourceRadio, Some(65)));
        assert_faults(&scene, &[Check::Loss]);
    }
}

#[test]
fn zeros_after_pdus_do_not_make_a_ue_that_leaves_and_one_that_arrives_the_same() {
    let message = |amf_id, id, body: fn(Resources) -> Body| {
        let uplink = Some(Endpoint::new([192, 0, 2, 1], 1));
        let session = Session { id, uplink, qos_flows: vec![id], ..Session::default() };
        let ids = UeIds::pair(Protocol::Ngap, amf_id, 1);
        encode(&Message::new(Protocol::Ngap, ids, body(vec![session].into())).unwrap()).unwrap()
    };
    for zeros in [0, 100] {
        let mut ng = association("192.0.2.11:38412", "192.0.2.1:38412", 60);
        let packets = [
            (End::Client, message(100, 1, Body::Required)),
            (End::Server, message(200, 2, Body::Request)),
        ]
        .map(|(from, pdu)| ng.data(from, &[pdu, vec![0; zeros]].concat()));
        let report = check(&pcap(packets.iter().flatten().map(frame)));
        assert_eq!((report.handovers.len(), report.warnings.len()), (2, 0), "{zeros}\n{report}");
    }
}

#[test]
fn two_ues_at_once_are_kept_apart() {
    for mut scene in scenes() {
        let other =
            Scene::new(scene.signals[0].message.protocol, Options { ue: 1, ..Options::default() });
        scene.signals.extend(other.signals);
        scene.packets.extend(other.packets);
        assert_all_pass(&check(&scene.pcap()), 2);
    }
}

#[test]
fn the_same_ids_and_teids_may_serve_again() {
    for mut scene in scenes() {
        let mut again = scene.clone();
        again.signals.iter_mut().for_each(|signal| signal.ms += 300.0);
        for packet in &mut again.packets {
            (packet.ms, packet.number) = (packet.ms + 300.0, packet.number.map(|n| n + 5000));
        }
        // The source's tunnels are new ones, or else their End Markers would not be their ends.
        again
            .packets
            .retain(|packet| [Leg::Forwarding, Leg::SessionForwarding].contains(&packet.leg));
        scene.signals.extend(again.signals);
        scene.packets.extend(again.packets);
        let report = assert_faults(&scene, &[]);
        let forwarded: Vec<_> = report.handovers.iter().map(|h| h.forwarded_packets).collect();
        assert_eq!(forwarded, [Some(53), Some(52)]);
    }
}

#[test]
fn copies_from_several_links_or_a_mirror_are_no_duplicates() {
    for (scene, other_mac) in scenes().zip([0, 1, 0, 1]) {
        let twice = scene.frames().into_iter().flat_map(|(time, frame)| {
            let mut copy = frame.clone();
            copy[5] ^= other_mac;
            [(time, frame), (time, copy)]
        });
        let report = check(&record(twice));
        assert_all_pass(&report, 1);
        assert_eq!(report.handovers[0].forwarded_packets, Some(53));
    }
}

#[test]
fn signalling_alone_leaves_the_user_plane_not_observed() {
    for mut scene in scenes() {
        scene.packets.clear();
        let report = assert_faults(&scene, &[]);
        let checks = &report.handovers[0].checks;
        assert!(checks[2..9].iter().all(|found| found.verdict == Verdict::NotObserved), "{report}");
        assert_eq!(report.handovers[0].forwarded_packets, None);
    }
}

#[test]
fn a_capture_that_starts_or_ends_anywhere_shows_no_fault() {
    for scene in scenes() {
        let frames = scene.frames();
        for cut in (1..frames.len()).step_by(7) {
            for part in [&frames[..cut], &frames[cut..]] {
                let report = check(&record(part.to_vec()));
                assert!(report.faults.is_empty(), "cut at {cut}:\n{report}");
            }
        }
    }
}

#[test]
fn any_one_tunnel_may_be_out_of_sight() {
    for scene in scenes() {
        use Leg::*;
        for leg in [OldCore, SourceRadio, HandBack, NewCore, TargetRadio, SourceUplink, CoreUplink]
        {
            let mut scene = scene.clone();
            scene.packets.retain(|packet| packet.leg != leg);
            assert_faults(&scene, &[]);
        }
    }
}

#[test]
fn a_short_snap_length_leaves_delivery_not_observed() {
    let frames = Scene::plain(Protocol::Xnap).frames().into_iter().map(|(time, mut frame)| {
        frame.truncate(if frame[23] == 17 { 70 } else { usize::MAX });
        (time, frame)
    });
    let report = check(&record(frames));
    assert!(report.faults.is_empty(), "{report}");
    assert_eq!(DELIVERY.map(|check| verdict(&report, check)), [Verdict::NotObserved; 3]);
    assert_eq!(verdict(&report, Check::ForwardedSn), Verdict::Pass);
    assert_eq!(report.handovers[0].forwarded_packets, Some(53));
}

#[test]
fn a_packet_that_is_whole_on_one_tunnel_and_cut_on_the_next_is_not_lost() {
    for (mut scene, leg, number) in ways_out(Protocol::Ngap) {
        let ms = scene.packet(leg, number).ms;
        let mut frames = scene.frames();
        frames[scene.frame_at(ms) as usize - 1].1.pop();
        let report = check(&record(frames));
        assert_eq!(verdict(&report, Check::Loss), Verdict::NotObserved, "{leg:?}\n{report}");
        assert!(report.faults.is_empty() && report.notices[0].contains("snap length"), "{report}");
    }
}

#[test]
fn a_missing_status_is_a_fault_unless_the_capture_missed_a_message() {
    for mut scene in scenes() {
        // Only a later message in the same direction reveals the hole.
        let protocol = scene.signals[0].message.protocol;
        let mut later =
            Scene::new(protocol, Options { ue: 1, ..Options::default() }).signals.remove(0);
        later.ms = 200.0;
        scene.signals.push(later);
        scene.statuses().for_each(|status| status.captured = false);
        let report = assert_faults(&scene, &[]);
        assert_eq!(verdict(&report, Check::StatusTransfer), Verdict::NotObserved);

        scene.signals.retain(|signal| signal.captured);
        assert_faults(&scene, &[Check::StatusTransfer]);
    }
}

#[test]
fn a_core_that_keeps_or_changes_the_status_is_at_fault() {
    for protocol in [Protocol::S1ap, Protocol::Ngap] {
        let mut scene = Scene::plain(protocol);
        let relayed = &mut scene.statuses().last().unwrap().message.body;
        let Body::StatusTransfer(bearers) = relayed else { unreachable!() };
        bearers[0].dl[0].value += 1;
        assert_faults(&scene, &[Check::StatusTransfer]);
        scene.signals.retain(|signal| !signal.message.is_relayed());
        assert_faults(&scene, &[Check::StatusTransfer]);
    }
}

#[test]
fn a_status_under_other_ids_is_for_no_prepared_handover() {
    for mut scene in scenes() {
        let message = &mut scene.statuses().last().unwrap().message;
        message.ue_ids = UeIds::pair(message.protocol, 900, 901);
        let report = assert_faults(&scene, &[Check::Preparation, Check::StatusTransfer]);
        assert_eq!((report.handovers.len(), report.faults[0].handover), (1, None));
    }
}

#[test]
fn a_status_after_a_cancel_is_for_no_prepared_handover() {
    let mut scene = Scene::new(Protocol::Xnap, Options { cancelled: true, ..Options::default() });
    let mut status = Scene::plain(Protocol::Xnap).statuses().next().unwrap().clone();
    status.ms = 80.5;
    scene.signals.push(status);
    let report = assert_faults(&scene, &[Check::Preparation]);
    assert_eq!(report.faults[0].finding.frames, [scene.frame_at(80.5)]);
}

#[test]
fn a_forwarded_sn_must_lie_before_the_dl_count() {
    for protocol in Protocol::ALL {
        for early in [false, true] {
            let mut scene = Scene::new(protocol, Options { early, ..Options::default() });
            let packet = scene.packet(Leg::Forwarding, FROZEN - 1);
            packet.count = Some(FIRST_COUNT + FROZEN);
            let ms = packet.ms;
            let report = assert_faults(&scene, &[Check::ForwardedSn]);
            assert_eq!(report.faults[0].finding.frames, [scene.frame_at(ms)]);
        }
    }
}

#[test]
fn a_flow_on_two_tunnels_is_a_fault() {
    for protocol in [Protocol::Xnap, Protocol::Ngap] {
        let mut scene = Scene::plain(protocol);
        scene.packet(Leg::Forwarding, 80).leg = Leg::SessionForwarding;
        assert_faults(&scene, &[Check::FlowSplit]);
    }
}

#[test]
fn a_flow_that_a_drb_has_only_in_the_uplink_does_not_hide_a_split_of_its_other_flow() {
    let mut scene = Scene::plain(Protocol::Xnap);
    let Body::Request(request) = &mut scene.signals[0].message.body else { unreachable!() };
    let bearer = &mut request.sessions[0].bearers[0];
    (bearer.qos_flows, bearer.ul_only_qos_flows) = (vec![1, 2], vec![2]);
    // With no SDAP octet and no sight of the core, only the mapping tells the flow of a packet.
    scene.has_sdap = false;
    scene.packets.retain(|packet| packet.leg == Leg::Forwarding);
    scene.packet(Leg::Forwarding, 80).leg = Leg::SessionForwarding;
    assert_eq!(verdict(&check(&scene.pcap()), Check::FlowSplit), Verdict::Fault);
}

#[test]
fn a_missing_end_marker_is_a_fault_and_so_is_data_after_one() {
    for mut scene in scenes() {
        let is_marker = |p: &Packet| p.leg == Leg::Forwarding && p.number.is_none();
        scene.packets.retain(|packet| !is_marker(packet));
        assert_faults(&scene, &[Check::EndMarker]);
        scene.send(103.5, Leg::Forwarding, None, false);
        let report = assert_faults(&scene, &[Check::DataAfterEndMarker]);
        assert_eq!(report.faults[0].finding.frames, [103.5, 104.02].map(|ms| scene.frame_at(ms)));
    }
}

/// Each place where a packet leaves a node, with a packet that goes there and no further.
fn ways_out(protocol: Protocol) -> Vec<(Scene, Leg, u32)> {
    let without_radio = |indirect| {
        let mut scene = Scene::new(protocol, Options { indirect, ..Options::default() });
        scene
            .packets
            .retain(|p| ![Leg::SourceRadio, Leg::HandBack, Leg::TargetRadio].contains(&p.leg));
        (scene, Leg::Forwarding, 80)
    };
    let whole = [(Leg::TargetRadio, 80), (Leg::TargetRadio, 120), (Leg::CoreUplink, 1015)];
    let whole = whole.map(|(leg, number)| (Scene::plain(protocol), leg, number));
    whole.into_iter().chain([without_radio(false), without_radio(protocol.via_core())]).collect()
}

#[test]
fn loss_duplicates_and_reordering_are_found_wherever_both_sides_show() {
    for (scene, leg, number) in Protocol::ALL.into_iter().flat_map(ways_out) {
        let mut lossy = scene.clone();
        lossy.packets.retain(|packet| (packet.leg, packet.number) != (leg, Some(number)));
        assert_faults(&lossy, &[Check::Loss]);

        let mut doubled = scene.clone();
        let copy = doubled.packet(leg, number).clone();
        doubled.packets.push(copy);
        assert_faults(&doubled, &[Check::Duplicates]);

        let mut swapped = scene.clone();
        swapped.packet(leg, number).ms = swapped.packet(leg, number + 1).ms + 0.01;
        assert_faults(&swapped, &[Check::Reordering]);
    }
}

#[test]
fn without_forwarding_what_the_source_never_sent_is_lost() {
    let mut scene = Scene::plain(Protocol::X2ap);
    let Body::Acknowledge(offer) = &mut scene.signals[1].message.body else { unreachable!() };
    offer.sessions[0].bearers[0].dl_forwarding = None;
    scene.packets.retain(|packet| match packet.leg {
        Leg::Forwarding | Leg::HandBack => false,
        Leg::TargetRadio => packet.number >= Some(100),
        _ => true,
    });
    let report = assert_faults(&scene, &[Check::Loss]);
    assert!(report.faults[0].finding.detail.starts_with("40 packets lost"), "{report}");
    assert_eq!(report.handovers[0].lost_packets, Some(40));
}

#[test]
fn wrong_numbering_at_the_target_is_found() {
    for scene in scenes() {
        let mut overtaken = scene.clone();
        overtaken.packet(Leg::TargetRadio, 99).count = Some(FIRST_COUNT + 100);
        overtaken.packet(Leg::TargetRadio, 100).count = Some(FIRST_COUNT + 99);
        assert_faults(&overtaken, &[Check::Reordering]);

        let mut renumbered = scene.clone();
        renumbered.packet(Leg::TargetRadio, 48).count = Some(FIRST_COUNT + 47);
        assert_faults(&renumbered, &[Check::Duplicates]);
    }
}

#[test]
fn endless_repeats_of_a_message_do_not_swell_the_handover() {
    let mut scene = Scene::new(Protocol::Xnap, Options { early: true, ..Options::default() });
    let early = scene.signals.iter().find(|signal| signal.message.body.kind() == Kind::EarlyStatus);
    scene.signals.extend(vec![early.unwrap().clone(); 1000]);
    let report = check(&scene.pcap());
    assert_all_pass(&report, 1);
    assert_eq!(report.handovers[0].steps.len(), 64 + 4);
}

#[test]
fn a_refused_preparation_is_a_failed_handover_and_no_fault() {
    let mut scene = Scene::plain(Protocol::X2ap);
    scene.packets.clear();
    scene.signals.retain(|signal| signal.message.body.kind() == Kind::Request || signal.ms == 53.0);
    let answer = &mut scene.signals[1].message;
    let refusal = Body::PreparationFailure(baton_signalling::Cause::unspecified(Protocol::X2ap));
    let ids = UeIds { new: None, ..answer.ue_ids };
    *answer = baton_signalling::Message::new(Protocol::X2ap, ids, refusal).unwrap();
    assert_eq!(assert_faults(&scene, &[]).handovers[0].outcome, Outcome::Failed);
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn a_damaged_capture_never_panics(
        protocol in prop::sample::select(&Protocol::ALL[..]),
        damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..40),
    ) {
        let mut file = Scene::plain(protocol).pcap();
        for (place, octet) in damage {
            *place.get_mut(&mut file) = octet;
        }
        if let Ok(report) = audit::check(&mut [file[..].into()], &audit::Options { plots: true, ..Default::default() }) {
            prop_assert!(report.html("").ends_with("</html>") && report.to_string().contains("frame"));
        }
    }
}

#[test]
fn downlink_that_stays_on_the_old_path_is_a_fault_though_some_reaches_the_target() {
    for moved in [100..101, 100..190] {
        let mut scene = Scene::new(Protocol::Xnap, Options { long: true, ..Options::default() });
        let fresh = scene.packets.iter().filter(|packet| packet.leg == Leg::NewCore);
        let copies = Vec::from_iter(fresh.map(|p| Packet { leg: Leg::OldCore, ..p.clone() }));
        scene.packets.retain(|packet| match (packet.leg, packet.number) {
            (Leg::OldCore, Some(_)) => true,
            (Leg::NewCore, Some(number)) => moved.contains(&number),
            _ => false,
        });
        scene.packets.extend(copies);
        let report = check(&scene.pcap());
        assert_eq!(verdict(&report, Check::PathSwitch), Verdict::Fault, "\n{report}");
    }
}

#[test]
fn downlink_to_a_wrong_address_is_found_though_the_signalling_has_addresses_of_its_own() {
    let mut scene = Scene::new(Protocol::Ngap, Options { long: true, ..Options::default() });
    let apart = |node: &mut Ipv4Addr| *node = Ipv4Addr::new(10, 0, 0, node.octets()[3]);
    scene.signals.iter_mut().flat_map(|s| [&mut s.from, &mut s.to]).for_each(apart);
    scene.notes.iter_mut().flat_map(|n| [&mut n.from, &mut n.to]).for_each(apart);
    scene.packets.retain(|packet| packet.leg != Leg::TargetRadio);
    assert_faults(&scene, &[]);
    let wrong = (Ipv4Addr::new(192, 0, 2, 13), teid(0, Leg::NewCore));
    scene.packets.iter_mut().filter(|p| p.leg == Leg::NewCore).for_each(|p| p.astray = Some(wrong));
    assert_faults(&scene, &[Check::PathSwitch]);
}
