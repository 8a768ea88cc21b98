//! SCTP in captures.

use baton_capture::craft::{End, Packet, chunk};
use baton_signalling::Protocol;
use proptest::prelude::*;

use crate::{association, frame, messages, pcap, pdus, seeded, xn};

fn file(packets: &[Packet]) -> Vec<u8> {
    pcap(packets.iter().map(frame))
}

/// A packet with one DATA chunk that has the flags B and E as given.
fn data(from: &str, tag: u32, tsn: u32, flags: u8, bytes: &[u8]) -> Packet {
    let value = [&[tsn, 0, 61].map(u32::to_be_bytes).concat(), bytes].concat();
    let to = "192.0.2.1:38422".parse().unwrap();
    Packet::new(from.parse().unwrap(), to, tag, &[chunk(0, flags, &value)])
}

#[test]
fn the_ppid_names_the_protocol_or_else_a_port() {
    for (ppid, port, protocol) in [
        (18, 38412, Some(Protocol::S1ap)),
        (27 << 24, 9, Some(Protocol::X2ap)),
        (0, 38412, Some(Protocol::Ngap)),
        (46, 3868, None),
    ] {
        let mut both = association("192.0.2.2:50000", &format!("192.0.2.1:{port}"), ppid);
        let packets = [both.data(End::Client, b"a"), both.data(End::Server, b"b")].concat();
        let found: Vec<_> = pdus(&file(&packets)).iter().map(|pdu| pdu.protocol).collect();
        assert_eq!(found, [protocol; 2]);
    }
}

#[test]
fn e1ap_is_known_likewise_and_is_no_handover_protocol() {
    for (ppid, port, expected) in [
        (64, 9, (true, None)),
        (64 << 24, 9, (true, None)),
        (0, 38462, (true, None)),
        (61, 38462, (false, Some(Protocol::Xnap))),
        (0, 9, (false, None)),
    ] {
        let mut both = association("192.0.2.2:50000", &format!("192.0.2.1:{port}"), ppid);
        let packets = [both.data(End::Client, b"a"), both.data(End::Server, b"b")].concat();
        let pdus = pdus(&file(&packets));
        let found: Vec<_> = pdus.iter().map(|pdu| (pdu.is_e1ap, pdu.protocol)).collect();
        assert_eq!(found, [expected; 2]);
    }
}

#[test]
fn a_message_may_span_the_wrap_of_the_tsn() {
    let part = |tsn, flags, bytes| data("192.0.2.2:1", 9, tsn, flags, bytes);
    let packets = [part(0, 1, b"c"), part(u32::MAX - 1, 2, b"a"), part(u32::MAX, 0, b"b")];
    assert_eq!(messages(&file(&packets)), [b"abc"]);
}

#[test]
fn a_retransmission_on_another_path_is_known_by_its_tag() {
    let on = |from, tag| data(from, tag, 5, 3, b"pdu");
    let multi_homed = [on("192.0.2.2:1", 0x5eed_5eed), on("198.51.100.2:1", 0x5eed_5eed)];
    assert_eq!(pdus(&file(&multi_homed)).len(), 1);
    let two_peers = [on("192.0.2.2:1", 0x5eed_5eed), on("192.0.2.3:1", 0x0dd0_0dd0)];
    assert_eq!(pdus(&file(&two_peers)).len(), 2);
}

#[test]
fn made_up_headers_with_one_tsn_lose_no_message() {
    let packets = [b"a", b"b", b"a"].map(|bytes| data("192.0.2.2:1", 0, 0, 3, bytes));
    assert_eq!(messages(&file(&packets)), [b"a", b"b"]);
}

#[test]
fn messages_that_never_end_do_not_keep_out_the_rest() {
    let filler = [0; 60_000];
    let mut packets: Vec<_> = (0..300).map(|tsn| data("192.0.2.9:1", 1, tsn, 0, &filler)).collect();
    packets.extend((2..9000).map(|tag| data("192.0.2.9:1", tag, 0, 2, b"x")));
    packets.extend(xn().data(End::Client, &[7; 3000]));
    assert_eq!(messages(&file(&packets)), [[7; 3000]]);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn each_message_comes_once_however_its_chunks_travel(
        mut sent in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..60), 1..8),
        size in 9..40usize,
        bundle in 1..4usize,
        places in prop::collection::vec(any::<u8>(), 128),
    ) {
        let mut xn = xn();
        let chunks: Vec<_> = sent.iter().flat_map(|m| xn.data_chunks(End::Client, m, size)).collect();
        let mut twice: Vec<_> = places.iter().zip(chunks.iter().chain(&chunks)).collect();
        twice.sort();
        let chunks: Vec<_> = twice.into_iter().map(|(_, chunk)| chunk.clone()).collect();
        let packets: Vec<_> = chunks.chunks(bundle).map(|some| xn.packet(End::Client, some)).collect();

        let mut read = messages(&file(&packets));
        read.sort();
        sent.sort();
        prop_assert_eq!(read, sent);
    }
}
