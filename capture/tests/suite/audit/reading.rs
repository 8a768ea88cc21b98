//! What the report says of frames that it cannot use, and how it copes with very many.

use std::time::Duration;

use baton_capture::audit::{self, Check, Failure, Verdict};
use baton_capture::craft::PcapWriter;
use baton_signalling::{Kind, Protocol};
use etherparse::PacketBuilder;

use super::faults::Fault;
use super::frames::{Sent, gtpu, record, udp};
use super::scene::{CORE, Leg, Options, SOURCE, Scene, TARGET, teid};
use super::{check, check_all, faults, finding, verdict};

fn lossy() -> Scene {
    let mut scene =
        Scene::new(Protocol::Ngap, Options { indirect: true, long: true, ..Options::default() });
    Fault::RelayLosesOne.spoil(&mut scene);
    scene
}

const UDP: u8 = 17;
/// Where a frame has its IP protocol, the TEID and the destination port.
const PROTOCOL: usize = 23;
const TEID: std::ops::Range<usize> = 46..50;
const PORT: std::ops::Range<usize> = 36..38;

#[test]
fn a_file_of_which_nothing_can_be_read_has_no_report() {
    let mut unknown = PcapWriter::with_link_type(Vec::new(), 127).unwrap();
    unknown.write(Duration::ZERO, &[0; 40]).unwrap();
    for (file, why) in [(unknown.into_inner(), "link type 127"), (record([]), "no frames")] {
        let failure = audit::check(&mut [file[..].into()], &Default::default()).unwrap_err();
        assert!(
            matches!(failure, Failure::NothingRead(_)) && failure.to_string().contains(why),
            "{failure}"
        );

        let report = check_all(&[file, lossy().pcap()], &Default::default());
        assert!(report.notices[0].starts_with("0.pcap: ") && report.notices[0].contains(why));
        assert_eq!(faults(&report), [Check::Loss]);
    }
}

#[test]
fn what_is_not_read_or_not_there_is_said_first() {
    let text = |change: fn(&mut Vec<u8>) -> bool| {
        let mut frames = lossy().frames();
        frames.retain_mut(|(_, frame)| change(frame));
        check(&record(frames)).to_string()
    };
    let first_line = |text: &str| text.lines().next().unwrap().to_owned();

    let only_gtpu = text(|frame| frame[PROTOCOL] == UDP);
    assert!(first_line(&only_gtpu).starts_with("Note: No handover was found"), "{only_gtpu}");
    assert!(first_line(&only_gtpu).ends_with(" GTP-U") && only_gtpu.contains("tcpdump"));
    assert!(!only_gtpu.contains("0 faults"), "{only_gtpu}");

    let only_signalling = text(|frame| frame[PROTOCOL] != UDP);
    assert!(first_line(&only_signalling).contains("no GTP-U"), "{only_signalling}");
    assert!(only_signalling.contains("cannot tell whether it lost packets"));

    let in_esp = text(|frame| {
        frame[PROTOCOL] = if frame[PROTOCOL] == UDP { 50 } else { frame[PROTOCOL] };
        true
    });
    assert!(first_line(&in_esp).contains("were not read (ciphered ESP)"), "{in_esp}");
}

#[test]
fn loss_passes_only_if_the_downlinks_whole_way_is_in_sight() {
    use Leg::*;
    for (hidden, expected) in [
        (&[][..], Verdict::Pass),
        (&[SourceRadio, HandBack, TargetRadio], Verdict::Pass),
        (&[OldCore, SourceRadio, HandBack, ToRelay, Forwarding], Verdict::NotObserved),
    ] {
        let mut scene = Scene::new(
            Protocol::S1ap,
            Options { indirect: true, long: true, ..Options::default() },
        );
        scene.packets.retain(|packet| !hidden.contains(&packet.leg));
        let report = check(&scene.pcap());
        assert_eq!(
            (verdict(&report, Check::Loss), faults(&report)),
            (expected, vec![]),
            "{hidden:?}\n{report}"
        );
    }
}

#[test]
fn gtpu_on_another_port_is_read_if_the_signalling_or_an_option_leads_to_it() {
    let on_port = |is_moved: &dyn Fn(&[u8]) -> bool| {
        let mut frames = lossy().frames();
        let moved =
            frames.iter_mut().filter(|(_, frame)| frame[PROTOCOL] == UDP && is_moved(frame));
        moved.for_each(|(_, frame)| frame[PORT].copy_from_slice(&2153u16.to_be_bytes()));
        [record(frames)]
    };
    let tunnels = |report: &audit::Report| {
        report.handovers[0].tunnels.iter().filter(|t| t.packets > 0).count()
    };
    let all = tunnels(&check(&lossy().pcap()));
    let report = check_all(&on_port(&|_| true), &Default::default());
    assert_eq!(
        (tunnels(&report), faults(&report), report.notices.len()),
        (all, vec![Check::Loss], 0)
    );

    // No message names the radio tunnels.
    let to_radio = on_port(&|frame| frame[30] == 198);
    let report = check_all(&to_radio, &Default::default());
    assert!(tunnels(&report) < all && report.notices[0].contains("--gtpu-port 2153"), "{report}");
    let report =
        check_all(&to_radio, &audit::Options { gtpu_ports: vec![2153], ..Default::default() });
    assert_eq!((tunnels(&report), report.notices.len()), (all, 0));
}

#[test]
fn the_report_is_the_same_when_other_ues_traffic_has_to_be_forgotten() {
    let mut scene = lossy();
    for ue in 1..6 {
        let other = Scene::new(Protocol::Ngap, Options { ue, long: true, ..Options::default() });
        scene.absorb(other, f64::from(ue) * 2000.0);
    }
    let mut frames = scene.frames();
    let start = frames[0].0;
    frames.extend((0..30_000u32).map(|number| {
        let packet =
            gtpu(0x30, 255, 0x7000 + number % 50, &[&number.to_be_bytes()[..], &[0; 8]].concat());
        (start + Duration::from_micros(400) * number, udp([CORE, SOURCE], 2152, &packet))
    }));
    frames.sort_by_key(|frame| frame.0);
    let file = [record(frames)];
    let [roomy, tight] = [300_000, 3000]
        .map(|max_packets| check_all(&file, &audit::Options { max_packets, ..Default::default() }));
    assert_eq!((tight.handovers.len(), finding(&tight, Check::Loss).frames.len()), (6, 1));
    assert_eq!((tight.to_string(), tight.warnings), (roomy.to_string(), roomy.warnings));
}

#[test]
fn what_leaves_the_source_and_never_reaches_the_target_is_lost_between_them() {
    let mut scene = Scene::new(Protocol::Xnap, Options { long: true, ..Options::default() });
    scene.packets.retain(|p| ![Leg::SourceRadio, Leg::HandBack, Leg::TargetRadio].contains(&p.leg));
    let sent = scene.sent();
    let at = |node, dropped: &dyn Fn(&Sent) -> bool| {
        let own = sent.iter().filter(|sent| sent.ends.contains(&node) && !dropped(sent));
        record(own.map(|sent| (sent.time, sent.frame.clone())))
    };
    let is_forwarded = |sent: &Sent| sent.frame[TEID] == teid(0, Leg::Forwarding).to_be_bytes();
    let loss =
        |files: &[Vec<u8>]| finding(&check_all(files, &Default::default()), Check::Loss).clone();

    let source = at(SOURCE, &|_| false);
    assert_eq!(loss(std::slice::from_ref(&source)).verdict, Verdict::NotObserved);
    assert_eq!(loss(&[source.clone(), at(TARGET, &|_| false)]).verdict, Verdict::Pass);
    assert_eq!(
        loss(&[source, at(TARGET, &is_forwarded)]).detail,
        "52 packets lost: between source and target"
    );
}

#[test]
fn a_target_may_discard_the_uplink_that_the_source_has_delivered() {
    let mut scene = Scene::plain(Protocol::Xnap);
    scene.send(95.0, Leg::TargetUplink, Some(1010), true);
    let at_target = |scene: &Scene| {
        let own = scene.sent().into_iter().filter(|sent| sent.ends.contains(&TARGET));
        check(&record(own.map(|sent| (sent.time, sent.frame))))
    };
    assert_eq!(faults(&at_target(&scene)), []);
    scene.packets.retain(|packet| (packet.leg, packet.number) != (Leg::CoreUplink, Some(1015)));
    assert_eq!(faults(&at_target(&scene)), [Check::Loss]);
}

/// An indirect handover as the core sees it.
pub(super) fn at_core(fault: Option<Fault>) -> Scene {
    let mut scene =
        Scene::new(Protocol::Ngap, Options { indirect: true, long: true, ..Options::default() });
    fault.inspect(|fault| fault.spoil(&mut scene));
    scene.packets.retain(|p| ![Leg::SourceRadio, Leg::HandBack, Leg::TargetRadio].contains(&p.leg));
    scene
}

#[test]
fn a_relay_is_judged_though_the_message_that_names_one_hop_is_missing() {
    for kind in [Kind::Acknowledge, Kind::Command] {
        for (fault, lost) in [(None, 0), (Some(Fault::RelayLosesOne), 1)] {
            let mut scene = at_core(fault);
            scene.signal_of(kind).captured = false;
            let report = check(&scene.pcap());
            let found = (report.handovers[0].lost_packets, report.faults.len());
            assert_eq!(found, (Some(lost), lost), "{kind:?}\n{report}");
        }
    }
}

#[test]
fn what_is_forwarded_elsewhere_is_lost() {
    let report = check(&at_core(Some(Fault::SourceForwardsElsewhere)).pcap());
    let loss = &finding(&report, Check::Loss).detail;
    assert_eq!(loss, "52 packets lost: forwarded to a wrong endpoint", "\n{report}");
}

#[test]
fn a_relay_may_count_as_a_hop_of_the_user_packet() {
    let mut frames = at_core(None).frames();
    for (_, frame) in &mut frames {
        if frame[TEID] == teid(0, Leg::Forwarding).to_be_bytes() && frame.len() > 80 {
            let user = frame.len() - 32;
            frame[user + 8] -= 1;
            frame[user + 10] = frame[user + 10].wrapping_add(1);
        }
    }
    let report = check(&record(frames));
    assert_eq!([Check::Loss, Check::Relay].map(|c| verdict(&report, c)), [Verdict::Pass; 2]);
}

#[test]
fn a_hand_back_of_sdus_that_were_forwarded_early_is_no_relay() {
    let mut scene = Scene::new(Protocol::Xnap, Options { early: true, ..Options::default() });
    (55..60).for_each(|number| scene.send(62.0, Leg::HandBack, Some(number), true));
    scene.send(63.0, Leg::HandBack, None, false);
    let report = check(&scene.pcap());
    let back = report.handovers[0].tunnels.iter().find(|t| t.teid == teid(0, Leg::HandBack));
    assert_eq!(back.unwrap().path, audit::Path::HandBack);
    assert_eq!(verdict(&report, Check::Relay), Verdict::NotApplicable);
}

#[test]
fn a_backhaul_in_gtpu_is_named() {
    let frames = lossy().frames();
    let count = format!("({} frames)", frames.len());
    let wrap = |frame: &[u8]| udp([CORE, SOURCE], 2152, &gtpu(0x30, 255, 1, &frame[14..]));
    let report = check(&record(frames.iter().map(|(time, frame)| (*time, wrap(frame)))));
    assert!(
        report.notices.iter().any(|n| n.contains("backhaul") && n.contains(&count)),
        "{report}"
    );
}

#[test]
fn a_downlink_that_never_resumes_has_a_note_and_no_interruption() {
    let mut scene = at_core(None);
    scene.send(1500.0, Leg::CoreUplink, Some(1020), false);
    assert_eq!(check(&scene.pcap()).notices, [""; 0]);
    scene.packets.retain(|packet| packet.leg != Leg::NewCore);
    let report = check(&scene.pcap());
    let handover = &report.handovers[0];
    assert!(handover.interruption.is_none() && handover.lost_packets.is_none(), "{report}");
    assert!(report.notices[0].contains("never resumes"), "{report}");
}

#[test]
fn what_icmp_sends_back_is_lost_unless_it_was_only_too_big() {
    for (code, lost) in [(3, 90), (4, 0)] {
        let mut frames = at_core(None).frames();
        let fresh = frames.iter().filter(|f| f.1[TEID] == teid(0, Leg::NewCore).to_be_bytes());
        let answers = Vec::from_iter(fresh.map(|(time, frame)| {
            let ip =
                PacketBuilder::ethernet2([4; 6], [2; 6]).ipv4(TARGET.octets(), CORE.octets(), 64);
            let mut answer = Vec::new();
            ip.icmpv4_raw(3, code, [0; 4]).write(&mut answer, &frame[14..]).unwrap();
            (*time + Duration::from_micros(20), answer)
        }));
        frames.extend(answers);
        frames.sort_by_key(|frame| frame.0);
        let report = check(&record(frames));
        assert_eq!(report.handovers[0].lost_packets, Some(lost), "{report}");
    }
}
