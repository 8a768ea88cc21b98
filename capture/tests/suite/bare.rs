//! PDUs that were saved without their headers, and the files of other implementations.

use std::time::Duration;

use baton_capture::Capture;
use baton_capture::craft::{End, PcapWriter, exported_pdu};
use baton_signalling::{Body, Cause, Message, Protocol, UeIds, encode};
use proptest::prelude::*;

use crate::layers::{census, file_of};
use crate::{corpus, frame, messages, pdus, seeded, xn};

const EXPORTED: i32 = 252;
const END_MARKER: [u8; 8] = [0x30, 254, 0, 0, 0, 0, 0, 1];
/// A successful outcome of a procedure that no protocol has, with no IEs.
const UNKNOWN_PROCEDURE: [u8; 7] = [0x20, 200, 0, 3, 0, 0, 0];

fn cancel(protocol: Protocol) -> Vec<u8> {
    let body = Body::Cancel(Cause::unspecified(protocol));
    encode(&Message::new(protocol, UeIds::pair(protocol, 1, 2), body).unwrap()).unwrap()
}

fn tagged(tags: &[(u8, &[u8])], pdu: &[u8]) -> Vec<u8> {
    let tags =
        tags.iter().flat_map(|&(tag, value)| [&[0, tag, 0, value.len() as u8], value].concat());
    [&Vec::from_iter(tags), &[0; 4][..], pdu].concat()
}

fn protocols(file: &[u8]) -> Vec<Option<Protocol>> {
    pdus(file).iter().map(|pdu| pdu.protocol).collect()
}

#[test]
fn an_exported_pdu_is_of_the_protocol_that_its_dissector_or_table_names() {
    for protocol in Protocol::ALL {
        let port = u32::from(protocol.sctp_port()).to_be_bytes();
        let frames = [
            exported_pdu(protocol.name(), b"pdu"),
            tagged(&[(14, b"sctp.ppi"), (32, &protocol.ppid().to_be_bytes())], b"pdu"),
            tagged(&[(14, b"sctp.port\0\0\0"), (32, &port)], b"pdu"),
        ];
        let file = file_of(EXPORTED, frames);
        assert_eq!(protocols(&file), [Some(protocol); 3]);
        for pdu in pdus(&file) {
            assert!(pdu.bytes == b"pdu" && !pdu.has_addresses());
            assert_eq!([pdu.source, pdu.destination].map(|end| end.to_string()), ["0.0.0.0:0"; 2]);
        }
    }
}

#[test]
fn an_exported_pdu_has_the_addresses_of_its_tags() {
    let ends = [
        (20, &[192, 0, 2, 2][..]),
        (21, &[192, 0, 2, 1]),
        (25, &[0, 0, 0, 7]),
        (26, &[0, 0, 0, 8]),
    ];
    let frame = tagged(&[&[(12, &b"e1ap"[..])], &ends[..]].concat(), b"pdu");
    let [pdu] = &pdus(&file_of(EXPORTED, [frame]))[..] else { panic!("not one PDU") };
    assert!(pdu.is_e1ap && pdu.has_addresses());
    assert_eq!(format!("{} > {}", pdu.source, pdu.destination), "192.0.2.2:7 > 192.0.2.1:8");
}

#[test]
fn an_exported_pdu_may_start_at_a_lower_layer() {
    let frame = frame(&xn().data(End::Client, b"pdu")[0]);
    for exported in [
        exported_pdu("ip", &frame[14..]),
        exported_pdu("sctp", &frame[34..]),
        tagged(&[(14, b"ip.proto"), (32, &[0, 0, 0, 132])], &frame[34..]),
    ] {
        assert_eq!(messages(&file_of(EXPORTED, [exported])), [b"pdu"]);
    }
}

#[test]
fn the_records_of_both_ends_in_one_interface_are_one_message() {
    let mut file = PcapWriter::with_link_type(Vec::new(), EXPORTED).unwrap();
    for ms in [0, 110, 1000, 1003] {
        file.write(Duration::from_millis(ms), &exported_pdu("xnap", b"pdu")).unwrap();
    }
    assert_eq!(Vec::from_iter(pdus(&file.into_inner()).iter().map(|pdu| pdu.at.frame)), [1, 3]);
}

#[test]
fn what_is_no_handover_signalling_is_counted_by_its_name() {
    let mac = [&[0xde, 0xad, 0xbe, 0xef, 0, 17, 0, 0][..], b"mac-nr", &[1, 0, 3]].concat();
    for (link_type, frame, expected) in [
        (EXPORTED, exported_pdu("gtp", &END_MARKER), "1 GTP-U"),
        (EXPORTED, exported_pdu("f1ap", &UNKNOWN_PROCEDURE), "1 F1AP"),
        (EXPORTED, exported_pdu("udp", &mac), "1 MAC"),
        (EXPORTED, exported_pdu("l2\x1btp", b""), "1 unread: exported PDUs for \"l2tp\""),
        (EXPORTED, tagged(&[(12, b"data"), (24, &[0, 0, 0, 3])], b"any"), "1 UDP"),
        (147, vec![1, 0, 3, 1, 0], "1 MAC"),
        (148, vec![7, 0x41, 0], "1 NAS"),
        (149, mac, "1 MAC"),
        (153, UNKNOWN_PROCEDURE.into(), "1 E1AP"),
        (154, UNKNOWN_PROCEDURE.into(), "1 F1AP"),
        (156, END_MARKER.into(), "1 GTP-U"),
        (152, END_MARKER.into(), "1 GTP-U"),
        (160, UNKNOWN_PROCEDURE.into(), "1 other signalling"),
        (160, cancel(Protocol::Xnap)[..9].into(), "1 unread: link type 160"),
        (148, b"\xffwho knows".into(), "1 unread: link type 148"),
    ] {
        assert_eq!(census(&file_of(link_type, [frame])), expected);
    }
}

#[test]
fn the_kinds_of_unread_frames_are_bounded() {
    let file = file_of(EXPORTED, (0..100).map(|number| exported_pdu(&format!("x{number}"), b"")));
    let mut capture = Capture::open(&file[..]).unwrap();
    assert_eq!(capture.next(), None);
    let unread = &capture.contents().unread;
    assert_eq!((unread.len(), unread["further kinds"].frames), (33, 68));
}

#[test]
fn under_a_user_link_type_the_content_overrules_the_number() {
    for (link_type, protocol) in [(150, Protocol::S1ap), (152, Protocol::Ngap)] {
        assert_eq!(protocols(&file_of(link_type, [UNKNOWN_PROCEDURE.into()])), [Some(protocol)]);
    }
    for link_type in 147..=162 {
        for protocol in Protocol::ALL {
            let file = file_of(link_type, [cancel(protocol), UNKNOWN_PROCEDURE.into()]);
            assert_eq!(protocols(&file), [Some(protocol); 2], "{link_type}");
        }
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_damaged_bare_pdu_comes_as_it_is_or_is_unread(
        link_type in 147..=162,
        protocol in prop::sample::select(&Protocol::ALL[..]),
        (at, octet) in any::<(prop::sample::Index, u8)>(),
    ) {
        let mut pdu = cancel(protocol);
        *at.get_mut(&mut pdu[1..]) = octet;
        let file = file_of(link_type, [pdu.clone()]);
        let census = census(&file);
        let is_passed_over = ["unread", "F1AP", "E2AP"].iter().any(|name| census.contains(name));
        prop_assert!(is_passed_over || messages(&file) == [pdu], "{census}");
    }
}

#[test]
fn the_samples_read_as_their_control_does() {
    let sample = |name: &str| corpus(&format!("audit/{name}"));
    let Some(control) = sample("06-control-plain.pcap") else { return };
    let wrapped = "vxlan geneve ipip gre erspan2 tzsp mpls esp-null sctp-over-udp ppp nflog";
    let wrapped = wrapped.split(' ').map(|name| format!("06-{name}.pcap"));
    for name in wrapped.chain(["06-plain.pcap.zst".into(), "06-plain.pcap.lz4".into()]) {
        let file = sample(&name).unwrap();
        assert_eq!((pdus(&file), census(&file)), (pdus(&control), census(&control)), "{name}");
    }
    for name in ["06-exported-pdu-252.pcap", "06-user-dlt-152.pcap"] {
        let file = sample(name).unwrap();
        assert_eq!(messages(&file), messages(&control), "{name}");
        assert_eq!(protocols(&file), protocols(&control), "{name}");
    }
    assert_eq!(census(&sample("06-user-dlt-150.pcap").unwrap()), "9 S1AP");
    assert_eq!(pdus(&sample("08-any-with-nat.pcap").unwrap()).len(), 10);
}

#[test]
fn ocudus_own_files_are_read_also_under_a_link_type_that_says_nothing() {
    for (name, kind) in [
        ("cucp_a_ngap", "NGAP"),
        ("cucp_a_xnap", "XnAP"),
        ("cucp_a_e1ap", "E1AP"),
        ("cucp_a_f1ap", "F1AP"),
        ("cuup_a_n3", "GTP-U"),
        ("cuup_a_f1u", "GTP-U"),
    ] {
        let Some(file) = corpus(&format!("e1/xn/{name}.pcap")) else { return };
        let found = census(&file);
        assert_eq!(found.split_once(' ').unwrap().1, kind);
        for pdu in pdus(&file) {
            let [again] = &pdus(&file_of(162, [pdu.bytes]))[..] else { panic!("{name}") };
            assert!(again.protocol.is_none() || again.protocol == pdu.protocol, "{name}");
            assert!(!again.is_e1ap || pdu.is_e1ap, "{name}");
        }
    }
}
