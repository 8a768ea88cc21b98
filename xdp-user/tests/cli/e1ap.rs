//! `decode` prints E1AP without its keys, and nothing else takes E1AP.

use std::fs::File;
use std::time::Duration;

use baton_capture::craft::{Association, End, PcapWriter};
use serde_json::{Value, json};

use crate::host::{Host, SOURCE};

const KEY: &str = "90c5add3dd58aefefa76e88979d1cc81";
/// A Bearer Context Setup Request with that key, as pycrate encodes it.
const SETUP: &str = "0008007200000600020005c0f35fc143000d001301001090c5add3dd58aefefa76e88979d1cc81\
    000e00020052003a40031340010017000140000f0039400001002a003200006400f20107f0453697d3e6173d302036\
    400a4fd8a682d376de9700001400104180208fc000007c1e0100000083125780";
/// A gNB-CU-UP Status Indication, which Baton does not read.
const STATUS_INDICATION: &str = "0011400e0000020039000200000041000100";

#[test]
fn a_pdu_is_printed_without_its_key() {
    let host = Host::start();
    let text = host.baton(&format!("decode --protocol e1ap {SETUP}")).ok();
    for part in [
        "e1ap BearerContextSetupRequest: cu_cp_ue_id 4083138883; dl_ambr 82; serving_plmn 310410;",
        "\n    keys: ciphering hidden\n",
        "\n      sessions_to_setup: id 100; session_type ipv4\n",
        "; teid 0xd376de97\n",
    ] {
        assert!(text.contains(part), "{part} is not in\n{text}");
    }
    let line = host.baton(&format!("decode --json --protocol e1ap {SETUP}")).json();
    assert_eq!([&line["protocol"], &line["message"]], ["e1ap", "BearerContextSetupRequest"]);
    assert_eq!(line["security"]["keys"], json!({ "ciphering": "hidden" }));
    assert!(!format!("{text}{line}").contains(&KEY[..6]));
}

#[test]
fn a_faulty_pdu_fails_and_another_procedure_is_skipped() {
    let host = Host::start();
    let faulty = SETUP.replace(&format!("10{KEY}"), &format!("0f{KEY}"));
    let error = "BearerContextSetupRequest.security at offset 20: it is malformed\n";
    host.baton(&format!("decode --protocol e1ap {faulty}")).fails(2, error);
    let skipped = host.baton(&format!("decode --protocol e1ap {STATUS_INDICATION}"));
    skipped.fails(0, "a procedure that Baton does not read");
}

#[test]
fn of_a_capture_it_is_printed_only_when_it_is_asked_for() {
    let (host, folder) = (Host::start(), tempfile::tempdir().unwrap());
    let path = folder.path().join("e1.pcap");
    let mut file = PcapWriter::new(File::create(&path).unwrap()).unwrap();
    // By PPID, by port, by the user's word alone, and then two that are NGAP.
    for (port, ppid) in [(9, 64), (38462, 0), (10, 0), (38412, 0), (11, 60)] {
        let (client, server) = (([192, 0, 2, 1], 5000).into(), ([192, 0, 2, 2], port).into());
        let mut association = Association::new(client, server, ppid);
        for pdu in [SETUP, STATUS_INDICATION] {
            for packet in association.data(End::Client, &hex::decode(pdu).unwrap()) {
                file.write(Duration::ZERO, &packet.frame([2; 6], [4; 6])).unwrap();
            }
        }
    }
    drop(file);
    let lines = host.baton(&format!("decode --json --protocol e1ap {}", path.display())).ok();
    let frame = |line| serde_json::from_str::<Value>(line).unwrap()["frame"].take();
    assert_eq!(lines.lines().map(frame).collect::<Vec<_>>(), [1, 3, 5]);
    assert_eq!(host.baton(&format!("decode {}", path.display())).ok(), "");
}

#[test]
fn signal_and_documents_refuse_it() {
    let host = Host::start();
    host.baton("signal --protocol e1ap 00").fails(2, "use x2ap, s1ap, xnap or ngap");
    host.feed("ue apply -", &SOURCE.replace("\"xnap\"", "\"e1ap\"")).fails(2, "e1ap");
    assert_eq!(host.calls(), [""; 0]);
}
