//! Captures whose clocks differ, where little or nothing shows by how much.

use std::time::Duration;

use baton_capture::audit::{Check, Report, Verdict};
use baton_capture::craft::Link;
use baton_signalling::{Body, Endpoint, Kind, Protocol, context};

use super::faults::Fault;
use super::frames::{Sent, record};
use super::recording::{Layout, Recording};
use super::scene::{Leg, Options, RADIO, Radio, SOURCE, Scene, TARGET};
use super::{check_all, faults, verdict};

fn long(protocol: Protocol) -> Scene {
    Scene::new(protocol, Options { long: true, ..Options::default() })
}

/// The report on the two base stations' captures, of which the target's is `skew` seconds ahead.
fn recorded(sent: &[Sent], layout: Layout, skew: f64) -> Report {
    let recording =
        Recording { layout, skew, wrappings: vec![], link: Link::Ethernet, compression: 0 };
    check_all(&recording.files(sent), &Default::default())
}

#[test]
fn a_du_that_serves_both_nodes_is_on_neithers_clock() {
    let options = Options { long: true, radio: Radio::CipheredF1u, ..Options::default() };
    let mut scene = Scene::new(Protocol::Ngap, options);
    Fault::UnconfirmedStayBehind.spoil(&mut scene);
    // Any endpoint at the DU will do for the one that E1AP gives.
    let at_du = |teid| Some(Endpoint::new(RADIO, teid));
    let context::Body::FromStation(sessions) = &mut scene.notes[1].message.body else {
        unreachable!()
    };
    sessions[0].downlink = at_du(1);
    let mut other = scene.notes[1].clone();
    other.message.ue_ids = baton_signalling::UeIds::pair(Protocol::Ngap, 900, 900);
    scene.notes[1] = long(Protocol::Ngap).notes.remove(1);
    scene.notes.extend([SOURCE, TARGET].map(|from| super::scene::Note { from, ..other.clone() }));
    let report = recorded(&scene.sent(), Layout::Merged, 3.0);
    let mut tunnels = report.handovers[0].tunnels.iter();
    let reports = tunnels.find(|t| t.teid == super::scene::teid(0, Leg::SourceUplink));
    assert!(reports.is_some() && report.handovers[0].lost_packets == Some(12), "{report}");
}

fn interruption(report: &Report) -> Option<f64> {
    report.handovers[0].interruption.as_ref().map(|gap| gap.ms.round())
}

#[test]
fn a_small_skew_in_a_merge_is_mended_in_the_right_direction_or_said_to_be_in_doubt() {
    let sent = long(Protocol::Xnap).sent();
    for skew in [0.008, -0.008] {
        let report = recorded(&sent, Layout::Merged, skew);
        assert_eq!((interruption(&report), report.notices.len()), (Some(26.0), 0), "{report}");
    }
    // The End Marker fits both ways.
    let report = recorded(&sent, Layout::Merged, 0.002);
    assert_eq!((interruption(&report), faults(&report)), (None, vec![]));
    assert!(report.notices[0].contains("nothing shows whose is the later"), "{report}");

    // A frame reaches its receiver a little later than it is sent.
    let copies = sent.iter().flat_map(|sent| {
        let stamps = [(SOURCE, 0), (TARGET, 2000)].into_iter();
        stamps.filter_map(|(node, skew)| {
            let way = 50 * sent.ends.iter().position(|&end| end == node)? as u64;
            Some((sent.time + Duration::from_micros(skew + way), sent.frame.clone()))
        })
    });
    let mut copies = Vec::from_iter(copies);
    copies.sort_by_key(|copy| copy.0);
    let report = check_all(&[record(copies)], &Default::default());
    assert_eq!((interruption(&report), report.notices.len()), (Some(26.0), 0), "{report}");
}

#[test]
fn a_request_that_is_stamped_before_its_cause_is_still_of_its_handover() {
    let mut scene = Scene::plain(Protocol::Ngap);
    scene.packets.clear();
    scene.signals.retain(|s| matches!(s.message.body, Body::Required(_) | Body::Request(_)));
    for layout in [Layout::Files, Layout::Merged] {
        let report = recorded(&scene.sent(), layout, -0.002);
        assert_eq!((report.handovers.len(), report.handovers[0].steps.len()), (1, 2), "{report}");
    }
}
