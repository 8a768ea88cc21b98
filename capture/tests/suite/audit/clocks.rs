//! Captures whose clocks differ, where little or nothing shows by how much.

use std::time::Duration;

use baton_capture::Capture;
use baton_capture::audit::{self, Check, Input, Report, Verdict};
use baton_capture::craft::{Link, PcapWriter, exported_pdu};
use baton_signalling::{Body, Endpoint, Protocol, UeIds, context};

use super::faults::Fault;
use super::frames::{Sent, record};
use super::reading::at_core;
use super::recording::{Layout, Recording};
use super::scene::{Leg, Note, Options, RADIO, Radio, SOURCE, Scene, TARGET, teid};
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
    let mut other = scene.notes[1].clone();
    other.message.ue_ids = UeIds::pair(Protocol::Ngap, 900, 900);
    let context::Body::FromStation(sessions) = &mut other.message.body else { unreachable!() };
    sessions[0].downlink = Some(Endpoint::new(RADIO, 1));
    scene.notes.extend([SOURCE, TARGET].map(|from| Note { from, ..other.clone() }));
    let report = recorded(&scene.sent(), Layout::Merged, 3.0);
    let mut tunnels = report.handovers[0].tunnels.iter();
    let reports = tunnels.find(|t| t.teid == teid(0, Leg::SourceUplink));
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

/// The report on a file of signalling, and one of GTP-U whose clock is `skew` seconds ahead.
fn by_plane(scene: &Scene, skew: f64) -> Report {
    let (user, control): (Vec<_>, Vec<_>) = scene.frames().into_iter().partition(|f| f.1[23] == 17);
    let shift =
        |(time, frame): (Duration, _)| (Duration::from_secs_f64(time.as_secs_f64() + skew), frame);
    check_all(&[record(control), record(user.into_iter().map(shift))], &Default::default())
}

#[test]
fn a_file_with_only_gtpu_is_timed_by_its_end_markers() {
    for (fault, expected) in [(None, &[][..]), (Some(Fault::RelayLosesOne), &[Check::Loss])] {
        let scene = at_core(fault);
        for skew in [-3.0, -0.05, 0.02, 0.3] {
            let report = by_plane(&scene, skew);
            assert_eq!(faults(&report), expected, "{skew}\n{report}");
            assert_eq!(report.handovers[0].lost_packets, fault.map(|_| 1), "{skew}\n{report}");
            assert!(report.notices[0].starts_with("1.pcap has no message"), "{report}");
        }
    }
}

#[test]
fn packets_are_not_timed_against_those_of_a_file_whose_clock_is_estimated() {
    let mut scene = long(Protocol::Xnap);
    scene.signals.iter_mut().filter(|s| s.ms < 55.0).for_each(|s| s.ms -= 50.0);
    let sent = scene.sent();
    let file = |keep: &dyn Fn(&Sent) -> bool| {
        record(sent.iter().filter(|sent| keep(sent)).map(|sent| (sent.time, sent.frame.clone())))
    };
    let at_target = file(&|sent| sent.ends.contains(&TARGET) && sent.frame[23] == 17);
    let report =
        check_all(&[file(&|sent| sent.ends.contains(&SOURCE)), at_target], &Default::default());
    assert_eq!(
        (verdict(&report, Check::Reordering), faults(&report)),
        (Verdict::NotObserved, vec![])
    );
}

#[test]
fn a_cancelled_attempt_on_the_same_tunnels_does_not_mislead_the_timing() {
    let mut scene = long(Protocol::Xnap);
    scene.notes.iter_mut().for_each(|note| note.ms -= 100.0);
    let mut attempt =
        Scene::new(Protocol::Xnap, Options { cancelled: true, early: true, ..Options::default() });
    attempt.packets.retain(|packet| packet.leg == Leg::Forwarding);
    attempt.packets.iter_mut().for_each(|p| p.number = p.number.map(|number| number + 5000));
    scene.absorb(attempt, -100.0);
    let report = by_plane(&scene, 0.3);
    assert!(report.faults.is_empty() && report.notices[0].contains("by -0.31"), "{report}");
}

#[test]
fn gtpu_that_nothing_times_gets_no_verdict_that_depends_on_time() {
    let mut scene = long(Protocol::Ngap);
    scene.packets.retain(|p| [Leg::OldCore, Leg::NewCore].contains(&p.leg) && p.number.is_some());
    let report = by_plane(&scene, 0.8);
    assert_eq!(
        (faults(&report), verdict(&report, Check::PathSwitch)),
        (vec![], Verdict::NotObserved)
    );
    assert!(report.notices[0].contains("nothing sets its clock"), "{report}");
}

#[test]
fn a_nodes_own_gtpu_is_on_the_clock_of_its_own_signalling() {
    let scene = at_core(Some(Fault::RelayLosesOne));
    let own = |dissector: &str, skew: f64, pdus: &mut dyn Iterator<Item = (f64, Vec<u8>)>| {
        let mut file = PcapWriter::with_link_type(Vec::new(), 252).unwrap();
        for (seconds, pdu) in pdus {
            file.write(Duration::from_secs_f64(seconds + skew), &exported_pdu(dissector, &pdu))
                .unwrap();
        }
        file.into_inner()
    };
    let (frames, wire) = (scene.frames(), scene.pcap());
    let messages =
        || Capture::open(&wire[..]).unwrap().map(|pdu| (pdu.at.time.as_secs_f64(), pdu.bytes));
    let user = frames.iter().filter(|(_, frame)| frame[23] == 17);
    let mut user = user.map(|(time, frame)| (time.as_secs_f64(), frame[42..].to_vec()));
    let files = [
        ("amf.pcap", record(frames.iter().filter(|f| f.1[23] != 17).cloned())),
        ("gnb_ngap.pcap", own("ngap", 3.0, &mut messages())),
        ("gnb_n3.pcap", own("gtp", 3.0, &mut user)),
    ];
    let mut inputs =
        files.each_ref().map(|(name, file)| Input { name: (*name).into(), ..file[..].into() });
    let report = audit::check(&mut inputs, &Default::default()).unwrap();
    assert_eq!((report.handovers[0].lost_packets, report.notices.len()), (Some(1), 0), "{report}");
}

#[test]
fn files_whose_clocks_nothing_compares_are_said_to_be_so() {
    let sent = long(Protocol::Ngap).sent();
    let report = recorded(&sent, Layout::Files, 90.0);
    assert!(report.notices[0].starts_with("Nothing compares the clocks of 0.pcap"), "{report}");
    for layout in [Layout::Files, Layout::Rotated] {
        assert_eq!(recorded(&sent, layout, 50.0).notices, [""; 0], "{layout:?}");
    }
}
