//! What the live tap accepts. The host is 192.0.2.1, the server of [`xn`].

use std::time::{Duration, Instant};

use baton_capture::craft::{Association, End, Packet, chunk};
use baton_capture::tap::{Direction, Origin, Tap, Tapped};
use baton_signalling::Protocol;
use proptest::prelude::*;

use crate::{association, fragments, frame, seeded, xn};

const NOTHING: [&[u8]; 0] = [];

struct Host {
    tap: Tap,
    now: Instant,
}

impl Host {
    fn new() -> Self {
        Self { tap: Tap::new(vec!["192.0.2.0/28".parse().unwrap()]), now: Instant::now() }
    }

    fn connected() -> (Self, Association) {
        let mut host = Self::new();
        host.sees(&xn().handshake());
        (host, xn())
    }

    fn tapped(&mut self, packets: &[Packet]) -> Vec<Tapped> {
        let feed = |packet: &Packet| {
            let is_own = packet.source.to_string() == "192.0.2.1";
            self.tap.feed(
                &frame(packet),
                if is_own { Origin::Host } else { Origin::Wire },
                self.now,
            )
        };
        packets.iter().flat_map(feed).collect()
    }

    fn sees(&mut self, packets: &[Packet]) -> Vec<Vec<u8>> {
        self.tapped(packets).into_iter().map(|tapped| tapped.pdu).collect()
    }
}

/// The same chunks from the peer under another tag.
fn retagged(packet: &Packet, tag: u32) -> Packet {
    let (from, to) = ("192.0.2.2:50000".parse().unwrap(), "192.0.2.1:38422".parse().unwrap());
    Packet::new(from, to, tag, &[packet.bytes[12..].to_vec()])
}

#[test]
fn both_directions_are_followed_and_each_tsn_once() {
    let (mut host, mut xn) = Host::connected();
    let packets = [xn.data(End::Client, b"in"), xn.data(End::Server, b"out")].concat();
    let (peer, protocol) = ("192.0.2.2".parse().unwrap(), Protocol::Xnap);
    let tapped = |direction, pdu: &[u8]| Tapped { peer, direction, protocol, pdu: pdu.into() };
    let both = [tapped(Direction::Received, b"in"), tapped(Direction::Sent, b"out")];
    assert_eq!(host.tapped(&packets), both);

    assert_eq!(host.sees(&[&xn.handshake()[..], &packets].concat()), NOTHING);
    assert_eq!(host.tap.counters().retransmitted, 2);
}

#[test]
fn an_unlisted_peer_is_refused() {
    let (mut host, mut stranger) =
        (Host::new(), association("192.0.2.99:1", "192.0.2.1:38422", 61));
    host.sees(&stranger.handshake());
    assert_eq!(host.sees(&stranger.data(End::Client, b"pdu")), NOTHING);
    assert_eq!(host.tap.counters().unlisted_peer, 5);
}

#[test]
fn a_wrong_tag_or_checksum_is_refused_and_spoils_nothing() {
    let (mut host, mut xn) = Host::connected();
    let good = xn.data(End::Client, b"pdu").remove(0);
    let mut corrupt = good.clone();
    corrupt.bytes[28] ^= 1;
    let abort = retagged(&xn.packet(End::Client, &[chunk(6, 0, &[])]), 77);
    assert_eq!(host.sees(&[retagged(&good, 77), corrupt, abort, xn.sack(End::Server)]), NOTHING);
    assert_eq!((host.tap.counters().bad_tag, host.tap.counters().bad_checksum), (2, 1));
    assert_eq!(host.sees(&[good]), [b"pdu"]);
}

#[test]
fn an_offloaded_checksum_is_not_held_against_a_packet() {
    let (mut host, mut xn) = Host::connected();
    for (end, origin) in [(End::Server, Origin::Host), (End::Client, Origin::Offloaded)] {
        let mut packet = xn.data(end, b"pdu").remove(0);
        packet.bytes[8..12].fill(0xff);
        assert_eq!(host.tap.feed(&frame(&packet), origin, host.now).len(), 1);
    }
}

#[test]
fn a_packet_is_heard_while_the_kernel_has_cleared_its_checksum() {
    let (mut host, mut xn) = Host::connected();
    let mut packet = xn.data(End::Client, b"pdu").remove(0);
    packet.bytes[8..12].fill(0);
    assert_eq!(host.sees(&[packet]), [b"pdu"]);
}

#[test]
fn midway_a_message_counts_once_the_host_acknowledges_it() {
    let (mut host, mut xn) = (Host::new(), xn());
    let too_early = xn.sack(End::Server);
    assert_eq!(host.sees(&[xn.data(End::Client, b"first").remove(0), too_early]), NOTHING);
    assert_eq!(host.sees(&[xn.sack(End::Server)]), [b"first"]);
    assert_eq!(host.sees(&xn.data(End::Client, b"next")), [b"next"]);
}

#[test]
fn midway_an_answered_heartbeat_tells_the_tag() {
    let (mut host, mut xn) = (Host::new(), xn());
    let beat = |end, kind| xn.packet(end, &[chunk(kind, 0, &[0, 1, 0, 8, 1, 2, 3, 4])]);
    host.sees(&[beat(End::Client, 4), beat(End::Server, 5)]);
    assert_eq!(host.sees(&xn.data(End::Client, b"pdu")), [b"pdu"]);
}

#[test]
fn midway_a_forged_twin_is_not_believed() {
    let (mut host, mut xn) = (Host::new(), xn());
    let real = xn.data(End::Client, b"first").remove(0);
    assert_eq!(host.sees(&[retagged(&real, 77), real, xn.sack(End::Server)]), NOTHING);
    let next = xn.data(End::Client, b"next").remove(0);
    assert_eq!(host.sees(&[next, xn.sack(End::Server)]), [b"next"]);
}

#[test]
fn a_handshake_counts_only_if_the_host_took_part_and_it_is_carried_through() {
    let (mut host, mut real) = Host::connected();
    let mut forged = association("192.0.2.2:50001", "192.0.2.1:38422", 61);
    for packet in [&forged.handshake()[..], &forged.data(End::Client, b"forged")].concat() {
        assert_eq!(host.tap.feed(&frame(&packet), Origin::Wire, host.now), []);
    }
    let mut init = real.handshake()[0].clone();
    init.bytes[16] ^= 1;
    host.sees(&[retagged(&init, 0)]);
    assert_eq!(host.sees(&real.data(End::Client, b"real")), [b"real"]);
}

#[test]
fn after_an_abort_the_tag_is_void() {
    let (mut host, mut xn) = Host::connected();
    host.sees(&[xn.packet(End::Server, &[chunk(6, 0, &[])])]);
    assert_eq!(host.sees(&xn.data(End::Client, b"late")), NOTHING);
    host.sees(&xn.handshake());
    assert_eq!(host.sees(&crate::xn().data(End::Client, b"anew")), [b"anew"]);
}

#[test]
fn the_wait_for_a_missing_chunk_ends_and_it_is_still_taken() {
    let (mut host, mut xn) = Host::connected();
    let (first, second) = (xn.data(End::Client, b"1"), xn.data(End::Client, b"2"));
    assert_eq!(host.sees(&second), NOTHING);
    let deadline = host.tap.deadline().unwrap();
    assert_eq!(host.tap.poll(deadline - Duration::from_millis(1)), []);
    assert_eq!(host.tap.poll(deadline)[0].pdu, b"2");
    assert_eq!((host.tap.deadline(), host.tap.counters().gaps), (None, 1));
    assert_eq!(host.sees(&[&first[..], &first].concat()), [b"1"]);
}

#[test]
fn ip_fragments_are_put_together() {
    let (mut host, mut xn) = Host::connected();
    let parts = fragments(&frame(&xn.data(End::Client, &[7; 100])[0]), 64);
    assert_eq!(host.tap.feed(&parts[1], Origin::Wire, host.now), []);
    assert_eq!(host.tap.feed(&parts[0], Origin::Wire, host.now)[0].pdu, [7; 100]);
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn messages_come_once_and_in_order_however_their_chunks_travel(
        sent in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..60), 1..8),
        size in 9..40usize,
        places in prop::collection::vec(any::<u8>(), 128),
    ) {
        let (mut host, mut xn) = Host::connected();
        let chunks: Vec<_> = sent.iter().flat_map(|m| xn.data_chunks(End::Client, m, size)).collect();
        let mut twice: Vec<_> = places.iter().zip(chunks.iter().chain(&chunks).cloned()).collect();
        twice.sort();
        let packets: Vec<_> = twice.into_iter().map(|(_, c)| xn.packet(End::Client, &[c])).collect();
        prop_assert_eq!(host.sees(&packets), sent);
    }
}
