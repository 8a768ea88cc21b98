//! Encapsulations and link types, and the census of what could be read.

use std::process::Command;
use std::time::Duration;

use baton_capture::craft::{End, Link, PcapWriter, Wrapping, chunk};
use baton_capture::{Capture, MAX_DEPTH, Unread};
use etherparse::{IpNumber, PacketBuilder};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{RngAlgorithm, TestRng};

use crate::{association, fragments, frame, messages, pcap, pdus, seeded, xn};

const MESSAGE: [u8; 101] = [7; 101];

/// [`MESSAGE`] from port 50000.
fn plain(ipv6: bool) -> Vec<u8> {
    let mut xn =
        if ipv6 { association("[2001:db8::2]:50000", "[2001:db8::1]:2", 61) } else { xn() };
    frame(&xn.data(End::Client, &MESSAGE)[0])
}

fn wrapped(frame: Vec<u8>, wrappings: &[Wrapping]) -> Vec<u8> {
    wrappings.iter().fold(frame, |frame, wrapping| wrapping.wrap(&frame))
}

fn ip(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let ip = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64);
    let mut frame = Vec::new();
    ip.write(&mut frame, IpNumber(protocol), payload).unwrap();
    frame
}

fn udp(port: u16, payload: &[u8]) -> Vec<u8> {
    let header = [9, port, 8 + payload.len() as u16, 0].map(u16::to_be_bytes).concat();
    ip(17, &[&header, payload].concat())
}

/// A pcap file with a frame each second.
pub(crate) fn file_of(link_type: i32, frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let mut file = PcapWriter::with_link_type(Vec::new(), link_type).unwrap();
    for (seconds, frame) in (0..).zip(frames) {
        file.write(Duration::from_secs(seconds), &frame).unwrap();
    }
    file.into_inner()
}

/// Such as `2 SCTP, 1 unread: DTLS`.
pub(crate) fn census(file: &[u8]) -> String {
    let mut capture = Capture::open(file).unwrap();
    capture.by_ref().for_each(drop);
    let contents = capture.contents();
    let read = contents.read.iter().map(|(name, frames)| format!("{frames} {name}"));
    let unread = contents.unread.iter().map(|(name, it)| format!("{} unread: {name}", it.frames));
    Vec::from_iter(read.chain(unread)).join(", ")
}

#[test]
fn every_wrapping_is_read_with_the_innermost_addresses() {
    for frame in [plain(false), plain(true)] {
        let expected = pdus(&pcap([frame.clone()]));
        for wrapping in Wrapping::ALL {
            assert_ne!(wrapping.wrap(&frame), frame, "{wrapping:?}");
            let file = pcap([wrapping.wrap(&frame)]);
            assert_eq!(
                (pdus(&file), &*census(&file)),
                (expected.clone(), "1 SCTP"),
                "{wrapping:?}"
            );
        }
    }
}

#[test]
fn the_tags_of_port_extenders_are_skipped() {
    let frame = plain(false);
    for tag in [&[0x89, 0x26, 0, 1, 0, 2][..], &[0x89, 0x3f, 0, 0, 0, 1, 0, 0]] {
        let tagged = [&frame[..12], tag, &frame[12..]].concat();
        assert_eq!(pdus(&pcap([tagged])), pdus(&pcap([frame.clone()])));
    }
}

#[test]
fn tshark_reads_the_crafted_frames_alike() {
    let mut file = PcapWriter::pcapng(Vec::new()).unwrap();
    let mut cases = Vec::new();
    for (frame, source) in [(plain(false), "192.0.2.2"), (plain(true), "2001:db8::2")] {
        for wrapping in Wrapping::ALL {
            file.write(Duration::ZERO, &wrapping.wrap(&frame)).unwrap();
            cases.push((format!("{wrapping:?}"), source));
        }
        for link in Link::ALL {
            let interface = file.add_interface(link.link_type()).unwrap();
            file.write_on(interface, Duration::ZERO, &link.frame(&frame)).unwrap();
            cases.push((format!("{link:?}"), source));
        }
    }
    let mut saved = tempfile::NamedTempFile::new().unwrap();
    std::io::Write::write_all(&mut saved, &file.into_inner()).unwrap();
    let options = [
        "-oesp.enable_null_encryption_decode_heuristic:TRUE",
        "-osctp.checksum:CRC-32C",
        "--disable-protocol=xnap",
        "-dmpls.label==300,pwethnocw",
        "-dmpls.label==400,pwethcw",
        "-Tfields",
        "-Eoccurrence=l",
        "-e_ws.col.Source",
        "-esctp.checksum.status",
        "-e_ws.malformed",
        "-r",
    ];
    let output = Command::new("tshark").args(options).arg(saved.path()).output();
    let output = String::from_utf8(output.expect("tshark must be installed").stdout).unwrap();
    let differs = |((_, source), line): &(&(String, &str), &str)| *line != format!("{source}\t1\t");
    assert_eq!(Vec::from_iter(cases.iter().zip(output.lines()).filter(differs)), []);
    assert_eq!(output.lines().count(), cases.len());
}

#[test]
fn tunnels_nest_to_the_stated_depth() {
    let nested = |depth| wrapped(plain(false), &vec![Wrapping::Vxlan; depth]);
    assert_eq!(messages(&pcap([nested(MAX_DEPTH)])), [MESSAGE]);
    assert_eq!(census(&pcap([nested(MAX_DEPTH + 1)])), "1 unread: nested deeper than 8");
}

#[test]
fn fragments_are_put_together_inside_and_outside_of_every_wrapping() {
    for (wrapping, ipv6) in Wrapping::ALL.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let inside = fragments(&plain(ipv6), 64).into_iter().map(|part| wrapping.wrap(&part));
        let both = inside.flat_map(|part| fragments(&Wrapping::Geneve.wrap(&part), 48));
        assert_eq!(messages(&pcap(both.rev())), [MESSAGE], "{wrapping:?}");
    }
    for wrapping in [Wrapping::Ah, Wrapping::EspTransport, Wrapping::SctpOverUdp] {
        for frame in [plain(false), plain(true)] {
            let parts = fragments(&wrapping.wrap(&frame), 32);
            assert_eq!(messages(&pcap(parts)), [MESSAGE], "{wrapping:?}");
        }
    }
}

#[test]
fn a_datagram_that_lacks_a_fragment_is_unread() {
    let parts = fragments(&udp(2152, &[0; 100]), 64);
    let repeated = [0, 0, 1, 1].map(|index| parts[index].clone());
    assert_eq!(census(&pcap(repeated)), "3 IP fragments, 1 UDP");
    assert_eq!(census(&pcap([parts[0].clone()])), "1 unread: IP datagrams that lack a fragment");
}

#[test]
fn a_pseudowire_is_read_whatever_its_mac_address_starts_with() {
    for wrapping in [Wrapping::Pseudowire, Wrapping::PseudowireWithControlWord] {
        for start in [0x00, 0x10, 0x45, 0x60, 0xf0] {
            let mut frame = plain(false);
            frame[0] = start;
            assert_eq!(messages(&pcap([wrapping.wrap(&frame)])), [MESSAGE], "{start:#x}");
        }
    }
}

#[test]
fn null_esp_is_read_with_any_check_value_and_vector() {
    let packet = &plain(false)[14..];
    for (iv, icv) in [(0, 0), (0, 12), (0, 16), (8, 16), (0, 24), (0, 32)] {
        let esp = [&vec![9; 8 + iv], packet, &[1, 2, 3, 4, 5, 6, 6, 4], &vec![9; icv]].concat();
        assert_eq!(messages(&pcap([ip(50, &esp)])), [MESSAGE], "{iv} and {icv}");
    }
}

#[test]
fn ciphered_esp_is_unread_even_if_it_ends_like_a_trailer() {
    let mut random = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let mut ciphered = |protocol| {
        let mut esp = [0; 120];
        random.fill_bytes(&mut esp);
        esp[106..108].copy_from_slice(&[0, protocol]);
        ip(50, &esp)
    };
    let frames = Vec::from_iter([4, 17, 41, 47, 132].repeat(200).into_iter().map(&mut ciphered));
    assert_eq!(census(&pcap(frames.clone())), "1000 unread: ciphered ESP");
    let truncated = frames.iter().map(|frame| frame[..100].to_vec());
    assert_eq!(census(&pcap(truncated)), "1000 unread: ciphered or cut-off ESP");
}

#[test]
fn each_frame_is_counted_by_what_it_holds_or_what_hides_it() {
    let ether = |ether_type: u16| [&[2; 12][..], &ether_type.to_be_bytes(), &[0; 46]].concat();
    let sctp = |chunk| frame(&xn().packet(End::Client, &[chunk]));
    for (frame, expected) in [
        (ether(0x0806), "1 ARP"),
        (ether(0x88cc), "1 other"),
        (Wrapping::EspTunnel.wrap(&ip(6, &[0; 20])), "1 TCP"),
        (ip(1, &[0; 8]), "1 ICMP"),
        (udp(4500, &[0; 32]), "1 UDP"),
        (ether(0x88e5), "1 unread: MACsec"),
        (udp(4500, &[9; 64]), "1 unread: ciphered ESP"),
        (udp(51820, &[[4, 0, 0, 0]; 16].concat()), "1 unread: WireGuard"),
        (udp(1701, &[0, 2, 0, 1, 0, 1]), "1 unread: L2TP"),
        (udp(4789, &[8, 0, 0]), "1 unread: damaged or cut-off headers"),
        (ip(47, &[0, 0, 0x12, 0x34]), "1 unread: GRE with an unknown payload"),
        (sctp(vec![0, 3, 0, 99]), "1 unread: damaged or cut-off headers"),
        (sctp(chunk(64, 3, &[0; 20])), "1 unread: SCTP I-DATA"),
        (sctp(chunk(0, 3, &[&[0; 12][..], &[23, 0xfe, 0xfd]].concat())), "1 unread: DTLS"),
    ] {
        assert_eq!(census(&pcap([frame])), expected);
    }
}

#[test]
fn unread_frames_are_warned_of_with_what_to_capture() {
    let file = pcap([plain(false), ip(50, &[9; 64]), ip(50, &[9; 64])]);
    let mut capture = Capture::open(&file[..]).unwrap();
    assert_eq!(capture.by_ref().count(), 1);
    assert_eq!(capture.contents().unread["ciphered ESP"], Unread { frames: 2, first: 2 });
    let warning = "2 frames, from frame 2 on, were not read (ciphered ESP): \
                   capture where the traffic is in the clear";
    assert_eq!(capture.warnings(), [warning]);
}

fn wrappings() -> impl Strategy<Value = Vec<Wrapping>> {
    prop::collection::vec(select(&Wrapping::ALL[..]), 0..MAX_DEPTH)
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn wrappings_nest_on_every_link(
        ipv6: bool,
        wrappings in wrappings(),
        link in select(&Link::ALL[..]),
    ) {
        let frame = link.frame(&wrapped(plain(ipv6), &wrappings));
        prop_assert_eq!(pdus(&file_of(link.link_type(), [frame])), pdus(&pcap([plain(ipv6)])));
    }

    #[test]
    fn a_damaged_frame_is_counted_once_and_a_cut_one_is_unread(
        ipv6: bool,
        wrappings in wrappings(),
        link in select(&Link::ALL[..]),
        damage in prop::collection::vec(any::<(Index, u8)>(), 1..20),
    ) {
        let mut frame = link.frame(&wrapped(plain(ipv6), &wrappings));
        // The last octets may be trailers and padding, without which the message is still whole.
        let start = frame.windows(MESSAGE.len()).position(|part| part == MESSAGE).unwrap();
        let cut = damage.iter().map(|(at, _)| frame[..at.index(start + MESSAGE.len())].to_vec());
        let file = file_of(link.link_type(), cut);
        prop_assert!(census(&file).split(", ").all(|part| part.contains("unread")), "{}", census(&file));

        let damaged = damage.iter().map(|(at, octet)| {
            *at.get_mut(&mut frame) = *octet;
            frame.clone()
        });
        let file = file_of(link.link_type(), damaged);
        let mut capture = Capture::open(&file[..]).unwrap();
        capture.by_ref().for_each(drop);
        let contents = capture.contents();
        let unread = contents.unread.values().map(|unread| &unread.frames);
        prop_assert_eq!(contents.read.values().chain(unread).sum::<u64>(), capture.frames());
    }
}
