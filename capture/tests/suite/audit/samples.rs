//! The captures that model public bug reports, and those of real gNB-CU-CPs, with their right
//! results.

use baton_capture::audit::{self, Check, Input, Options, Outcome, Path, Report, Verdict};
use baton_signalling::{Body, Protocol, text};

use super::{check_all, faults, finding, verdict};
use crate::corpus;

/// The report on some files of a folder of the corpus.
fn report(folder: &str, names: &[&str]) -> Option<Report> {
    let files = names.iter().map(|name| {
        let ending = if name.contains('.') { "" } else { ".pcap" };
        corpus(&format!("{folder}/{name}{ending}"))
    });
    Some(check_all(&files.collect::<Option<Vec<_>>>()?, &Options::default()))
}

#[track_caller]
fn assert_one_handover(report: &Report, expected: &[(Check, &str)]) {
    assert_eq!(report.handovers.len(), 1, "\n{report}");
    assert_eq!(faults(report), Vec::from_iter(expected.iter().map(|fault| fault.0)), "\n{report}");
    for (check, words) in expected {
        assert!(finding(report, *check).detail.contains(words), "no {words:?} in\n{report}");
    }
}

#[test]
fn each_fault_of_a_bug_report_is_named() {
    use Check::*;
    let samples: [(&str, &[(Check, &str)]); 13] = [
        (
            "01-relay-refuses-all",
            &[
                (Loss, "7 packets lost"),
                (ErrorIndication, "7 Error Indications"),
                (Relay, "none of the 7"),
            ],
        ),
        ("01-control-relay-loses-one", &[(Loss, "1 packet lost")]),
        ("02-relay-strips-sn", &[(Relay, "strips the PDCP SN of 3")]),
        ("02-relay-strips-qfi", &[(Relay, "strips the QFI of 7")]),
        (
            "03-forwarding-into-uplink",
            &[(Loss, "7 packets lost"), (ForwardingEndpoint, "uplink endpoint")],
        ),
        ("03-command-lacks-tunnel", &[(ForwardingEndpoint, "the core dropped")]),
        (
            "04-old-path-after-marker",
            &[(DataAfterEndMarker, "35 packets"), (PathSwitch, "35 packets")],
        ),
        // The file has 34 packets after its End Marker, as tshark counts too.
        (
            "04-old-path-after-switch",
            &[(DataAfterEndMarker, "34 packets"), (PathSwitch, "34 packets")],
        ),
        ("04-new-teid-old-address", &[(PathSwitch, "the downlink never moved: 35 packets")]),
        (
            "09-ack-with-wrong-ids",
            &[(Addressee, "other UE ids"), (ErrorIndication, "from 192.0.2.1")],
        ),
        ("09-required-refused", &[(ErrorIndication, "from 192.0.2.1")]),
        ("09-switch-ack-to-source", &[(Addressee, "went to the wrong node: to the source")]),
        (
            "09-status-to-source",
            &[(StatusTransfer, "wrong node"), (Addressee, "wrong node: to the source")],
        ),
    ];
    for (name, expected) in samples {
        let Some(report) = report("audit", &[name]) else { return };
        assert_one_handover(&report, expected);
        let handover = &report.handovers[0];
        let is_refused = ["09-ack-with-wrong-ids", "09-required-refused"].contains(&name);
        assert_eq!(handover.outcome, if is_refused { Outcome::Failed } else { Outcome::Completed });
        assert_eq!(
            handover.steps.last().unwrap().message == "ErrorIndication",
            is_refused,
            "{name}"
        );
    }
}

#[test]
fn each_old_path_is_listed_with_its_end_marker() {
    for (name, frames) in [("04-idle-ue-marker", &[9][..]), ("04-ping-pong-markers", &[3, 6])] {
        let Some(report) = report("audit", &[name]) else { return };
        let tunnels = report.handovers.iter().flat_map(|handover| &handover.tunnels);
        let old = tunnels.filter(|tunnel| tunnel.path == Path::OldCore);
        assert_eq!(Vec::from_iter(old.map(|tunnel| tunnel.end_marker_frame.unwrap())), frames);
        assert_eq!((report.handovers.len(), report.faults.len()), (frames.len(), 0), "{report}");
    }
}

#[test]
fn the_interruption_is_the_gap_in_the_traffic() {
    for (name, expected) in [("05-stall-3s", 3030.0), ("05-conditional", 84.0)] {
        let Some(report) = report("audit", &[name]) else { return };
        assert_one_handover(&report, &[]);
        assert_eq!(report.handovers[0].interruption.as_ref().unwrap().ms, expected);
    }
}

#[test]
fn the_control_loses_one_packet_however_it_was_saved() {
    let wrapped = "control-plain vxlan geneve ipip gre erspan2 tzsp mpls esp-null sctp-over-udp ppp \
        nflog plain.pcap.zst plain.pcap.lz4";
    let wrapped = Vec::from_iter(wrapped.split(' ').map(|name| format!("06-{name}")));
    let several = [
        &["08-source", "08-target"][..],
        &["08-target", "08-source"],
        &["08-merged-2ms-skew.pcapng"],
        &["08-any-with-nat"],
    ];
    for names in wrapped.iter().map(|name| vec![name.as_str()]).chain(several.map(<[_]>::to_vec)) {
        let Some(report) = report("audit", &names) else { return };
        assert_one_handover(&report, &[(Check::Loss, "1 packet lost")]);
        assert_eq!(report.handovers[0].steps.len(), 9, "{names:?}");
    }
}

#[test]
fn bare_and_padded_pdus_show_their_handover() {
    for (folder, name, messages) in [
        ("audit", "06-exported-pdu-252", 9),
        ("audit", "06-user-dlt-152", 9),
        ("audit", "06-user-dlt-150", 8),
        ("audit", "07-padded-pdus", 9),
        ("e1/xn", "cucp_a_xnap", 4),
    ] {
        let Some(report) = report(folder, &[name]) else { return };
        assert_one_handover(&report, &[]);
        assert_eq!(report.handovers[0].steps.len(), messages, "{name}");
    }
    let hex = text::decode(corpus("audit/07-padded-status.hex").unwrap()).unwrap();
    let status = baton_signalling::decode(Protocol::Ngap, &text::hex_octets(&hex).unwrap())
        .unwrap()
        .unwrap();
    let Body::StatusTransfer(bearers) = status.body else { panic!("{status:?}") };
    assert_eq!((bearers[0].dl[0].value, bearers[0].ul[0].count.value), (100, 7));
}

#[test]
fn a_targets_f1u_is_no_hand_back() {
    let Some(report) = report("audit", &["11-f1u-called-hand-back"]) else { return };
    assert_one_handover(&report, &[]);
    let f1u = report.handovers[0].tunnels.iter().find(|tunnel| tunnel.teid == 0x3001).unwrap();
    assert_eq!((f1u.path, verdict(&report, Check::Loss)), (Path::TargetRadio, Verdict::Pass));
    assert_eq!(report.warnings, [""; 0]);
}

#[test]
fn a_real_handover_without_forwarding_loses_20_in_the_clear_ciphered_and_by_the_nodes_own_files() {
    let own = ["a", "b"].map(|node| {
        let cu_cp = ["ngap", "xnap", "e1ap", "f1ap"].map(|name| format!("cucp_{node}_{name}"));
        [&cu_cp[..], &["e1ap", "n3", "f1u"].map(|name| format!("cuup_{node}_{name}"))].concat()
    });
    let own = Vec::from_iter(own.iter().flatten().map(String::as_str));
    for (folder, names) in [("e1/xn-null", &["wire"][..]), ("e1/xn", &["wire"]), ("e1/xn", &own)] {
        let Some(report) = report(folder, names) else { return };
        assert_one_handover(
            &report,
            &[(Check::Loss, "20 packets lost: never confirmed by the DU")],
        );
    }
}

#[test]
fn a_nodes_own_files_are_moved_together() {
    let names = "cucp_a_xnap cucp_a_ngap cuup_a_e1ap cucp_a_e1ap cuup_a_n3 cuup_a_f1u \
        cucp_b_xnap cucp_b_ngap cuup_b_e1ap cucp_b_e1ap cuup_b_n3 cuup_b_f1u";
    let mut files = Vec::new();
    for name in names.split(' ').map(|name| format!("{name}.pcap")) {
        let Some(mut file) = corpus(&format!("e1/xn/{name}")) else { return };
        // Each record of a pcap file starts with its seconds, and its third word is its length.
        let mut record = 24;
        while record < file.len() && name.contains("_b_") {
            let word = |at: usize| u32::from_le_bytes(*file[at..].first_chunk().unwrap());
            let (seconds, length) = (word(record) + 3, word(record + 8));
            file[record..record + 4].copy_from_slice(&seconds.to_le_bytes());
            record += 16 + length as usize;
        }
        files.push(Input { name, file: std::io::Cursor::new(file) });
    }
    let report = audit::check(&mut files, &Options::default()).unwrap();
    assert_one_handover(&report, &[(Check::Loss, "20 packets lost")]);
    let ms = report.handovers[0].interruption.as_ref().unwrap().ms;
    assert!((ms - 339.0).abs() < 40.0 && report.notices.is_empty(), "{report}");
}
