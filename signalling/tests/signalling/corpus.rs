//! Other implementations' PDUs. They may not be redistributed, so these tests read them from
//! `$BATON_CORPUS`, and have nothing to do without it.

use std::path::PathBuf;
use std::process::Command;

use baton_signalling::*;

pub(crate) fn corpus(path: &str) -> Option<PathBuf> {
    Some(PathBuf::from(std::env::var_os("BATON_CORPUS")?).join(path))
}

fn captures() -> Option<PathBuf> {
    corpus("captures")
}

/// The messages of a file that has one PDU a line.
fn messages(path: &str) -> Option<Vec<Message>> {
    let pdus = text::hex_pdus(&std::fs::read_to_string(corpus(path)?).unwrap()).unwrap();
    Some(pdus.iter().map(|pdu| guess(&pdu.octets).unwrap().unwrap()).collect())
}

fn decoded(name: &str) -> Option<Message> {
    let text = std::fs::read_to_string(captures().unwrap().join(format!("{name}.hex"))).unwrap();
    let pdu = text::hex_octets(&text).unwrap();
    let message =
        decode(name[..4].parse().unwrap(), &pdu).unwrap_or_else(|e| panic!("{name}: {e}"));
    assert_eq!(guess(&pdu).as_ref(), Ok(&message), "{name}");
    message
}

fn session(name: &str) -> Session {
    decoded(name).unwrap().body.resources().unwrap().sessions[0].clone()
}

#[test]
fn every_pdu_is_the_message_that_its_file_is_named_after() {
    let Some(captures) = captures() else { return };
    let mut seen = 0;
    for entry in std::fs::read_dir(captures).unwrap() {
        let file = entry.unwrap().file_name().into_string().unwrap();
        let name = file.strip_suffix(".hex").filter(|name| name[..4].parse::<Protocol>().is_ok());
        let Some(name) = name else { continue };
        match decoded(name) {
            Some(message) => assert!(name.replace('-', "").contains(&message.name.to_lowercase())),
            None => assert!(name.contains("sgnb-addition"), "{name}"),
        }
        seen += 1;
    }
    assert!(seen >= 23);
}

#[test]
fn status_transfers_have_the_values_that_tshark_shows() {
    if captures().is_none() {
        return;
    }
    for (name, ids, id, ul, dl) in [
        ("s1ap-enb-status-transfer-f15-ttm4133", (1, 0), 5, (10, 0), (9, 0)),
        ("s1ap-mme-status-transfer-f16-ttm4133", (2, 0), 5, (10, 0), (9, 0)),
        ("s1ap-enb-status-transfer-f30-ttm4133", (3, 1), 5, (3734, 2), (2262, 6)),
        ("s1ap-mme-status-transfer-f31-ttm4133", (4, 1), 5, (3734, 2), (2262, 6)),
        (
            "ngap-uplink-ran-status-transfer-1-free5gc",
            (910057611806, 1),
            123,
            (898, 345),
            (907, 987),
        ),
        (
            "ngap-downlink-ran-status-transfer-1-free5gc",
            (887252622092, 1),
            123,
            (898, 345),
            (907, 987),
        ),
    ] {
        let message = decoded(name).unwrap();
        let [ul, dl] = [ul, dl].map(|(sn, hfn)| Count::new(12, hfn << 12 | sn));
        let bearer = BearerStatus::new(id, ul, Bitmap::default(), dl);
        assert_eq!(message.ue_ids, UeIds::pair(message.protocol, ids.0, ids.1));
        assert_eq!(message.body, Body::StatusTransfer(vec![bearer]));
        assert_eq!(decode(message.protocol, &encode(&message).unwrap()), Ok(Some(message)));
    }
}

#[test]
fn preparation_messages_have_the_tunnels_that_tshark_shows() {
    if captures().is_none() {
        return;
    }
    for (name, id, qfi, address, teid) in [
        ("ngap-handover-command-1-free5gc", 5, 9, [172, 16, 3, 2], 1),
        ("ngap-handover-command-2-free5gc", 10, 1, [172, 16, 31, 51], 2),
        ("ngap-handover-request-acknowledge-1-free5gc", 5, 9, [172, 16, 3, 2], 1),
        ("ngap-handover-request-acknowledge-2-free5gc", 10, 1, [172, 16, 31, 51], 2),
    ] {
        let session = session(name);
        assert_eq!((session.id, session.dl_forwarding), (id, Some(Endpoint::new(address, teid))));
        assert!([session.qos_flows, session.forwarded_qos_flows].concat().contains(&qfi), "{name}");
    }
    let erab = session("s1ap-handover-request-srsran");
    assert_eq!((erab.id, erab.uplink), (5, Some(Endpoint::new([10, 0, 33, 240], 0xb736_1c56))));
    assert!(erab.forwarding_not_possible);
    let erab = session("x2ap-handover-request-pycrate");
    assert_eq!((erab.id, erab.uplink), (0, Some(Endpoint::new([20, 1, 168, 192], 2))));
}

#[test]
fn whole_traces_decode_with_other_procedures_skipped_and_private_containers_passed() {
    let Some(captures) = captures() else { return };
    for (file, protocol, handover_messages) in [
        ("n2-handover-1ue-ueransim.pcap", Protocol::Ngap, 7),
        ("s1-handover-ttm4133.pcapng", Protocol::S1ap, 20),
    ] {
        let output = Command::new("tshark")
            .args(["--disable-protocol", protocol.name(), "-Y", "sctp.data_tsn"])
            .args(["-T", "fields", "-E", "aggregator= ", "-e", "data.data", "-r"])
            .arg(captures.join(file))
            .output()
            .expect("tshark must be installed");
        let decoded = |hex| {
            let pdu = hex::decode(hex).unwrap();
            let message = decode(protocol, &pdu).unwrap();
            assert_eq!(guess(&pdu).as_ref(), Ok(&message));
            message
        };
        let pdus = String::from_utf8(output.stdout).unwrap();
        assert_eq!(pdus.split_whitespace().filter_map(decoded).count(), handover_messages);
    }
}

#[test]
fn an_address_with_a_port_an_ltm_request_and_an_extended_sn_gap_are_accepted() {
    let Some(messages) = messages("vectors/valid_but_refused.hex") else { return };
    let [with_port, with_ltm, status] = &messages[..] else { panic!("{messages:?}") };
    for request in [with_port, with_ltm] {
        let session = &request.body.resources().unwrap().sessions[0];
        assert_eq!(Vec::from_iter(session.bearers.iter().map(|bearer| bearer.id)), [1, 32]);
    }
    let Body::StatusTransfer(bearers) = &status.body else { panic!("{status:?}") };
    assert_eq!(bearers[0].longest_downlink().unwrap().value, 2_097_161);
}

#[test]
fn a_status_that_an_amf_padded_with_zeros_is_accepted() {
    let Some(messages) = messages("audit/07-padded-status.hex") else { return };
    let status = BearerStatus::new(1, Count::new(12, 7), Bitmap::default(), Count::new(12, 100));
    assert_eq!(messages[0].body, Body::StatusTransfer(vec![status]));
}
