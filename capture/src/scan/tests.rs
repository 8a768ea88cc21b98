//! What the audit is told beside the PDUs: aliases, copies and the user plane.

use std::net::SocketAddr;

use std::collections::BTreeSet;

use etherparse::PacketBuilder;

use super::*;
use crate::craft::{Association, End, Packet, PcapWriter, Wrapping, exported_pdu};

const ECHO_REQUEST: [u8; 12] = [0x32, 1, 0, 4, 0, 0, 0, 0, 0, 0, 0, 0];

/// Interface 0 and 1 are Ethernet, and 2 and 3 have exported PDUs. Frames are a second apart.
fn file(frames: impl IntoIterator<Item = (u32, Vec<u8>)>) -> Vec<u8> {
    let mut file = PcapWriter::pcapng(Vec::new()).unwrap();
    for link_type in [1, 252, 252] {
        file.add_interface(link_type).unwrap();
    }
    for (seconds, (interface, frame)) in (0..).zip(frames) {
        file.write_on(interface, Duration::from_secs(seconds), &frame).unwrap();
    }
    file.into_inner()
}

fn events(frames: impl IntoIterator<Item = (u32, Vec<u8>)>) -> Vec<String> {
    let file = file(frames);
    let mut capture = Capture::open(&file[..]).unwrap();
    let describe = |event| match event {
        Event::Pdu(pdu) => format!("{} octets on {}", pdu.bytes.len(), pdu.interface),
        Event::SeenAgain { at, interface, bytes } => {
            format!("{} octets again on {interface} in frame {}", bytes.len(), at.frame)
        }
        Event::Alias(first, other) => format!("{} is {}", first.ip(), other.ip()),
        Event::Opened(_) => "opened".into(),
        Event::Gap(..) => "gap".into(),
    };
    let events = std::iter::from_fn(|| capture.next_event(&mut |_| {})).map(describe).collect();
    assert_eq!(capture.warnings(), [""; 0]);
    events
}

fn user_plane<T>(frames: Vec<(u32, Vec<u8>)>, note: impl Fn(UserPlane<'_>) -> T) -> Vec<T> {
    let (file, mut notes) = (file(frames), Vec::new());
    Capture::open(&file[..]).unwrap().next_event(&mut |datagram| notes.push(note(datagram)));
    notes
}

fn frame(packet: &Packet) -> Vec<u8> {
    packet.frame([2; 6], [4; 6])
}

fn udp(host: u8, ports: (u16, u16), payload: &[u8]) -> Vec<u8> {
    let ip = PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([192, 0, 2, 1], [192, 0, 2, host], 64);
    let mut frame = Vec::new();
    ip.udp(ports.0, ports.1).write(&mut frame, payload).unwrap();
    frame
}

const CLIENT: &str = "192.0.2.2:50000";

/// A handshake, a message in two chunks, and the same short answer twice.
fn dialogue() -> Vec<Packet> {
    let mut ng = Association::new(CLIENT.parse().unwrap(), "192.0.2.1:38412".parse().unwrap(), 60);
    let messages = [(End::Client, &[7; 2000][..]), (End::Server, b"ok"), (End::Server, b"ok")];
    let handshake = ng.handshake().to_vec();
    [handshake, messages.map(|(from, message)| ng.data(from, message)).concat()].concat()
}

/// The packet with another address and port for the client.
fn translated(mut packet: Packet, port: u16) -> Packet {
    let is_from_client = packet.source == CLIENT.parse::<SocketAddr>().unwrap().ip();
    let (address, at) =
        if is_from_client { (&mut packet.source, 0) } else { (&mut packet.destination, 2) };
    *address = [198, 51, 100, 7].into();
    packet.bytes[at..at + 2].copy_from_slice(&port.to_be_bytes());
    packet
}

#[test]
fn both_sides_of_a_nat_give_one_message_and_one_alias() {
    let messages = ["2000 octets on 0", "2 octets on 0", "2 octets on 0"];
    for (port, skipped) in [(50000, 0), (50000, 4), (1024, 0), (1024, 4)] {
        let both = |packet: Packet| [(0, frame(&packet)), (0, frame(&translated(packet, port)))];
        let events = events(dialogue().into_iter().skip(skipped).flat_map(both));
        let opened = if skipped == 0 { &["opened"][..] } else { &[] };
        let events = Vec::from_iter(events.into_iter().filter(|event| !event.contains("again")));
        assert_eq!(events, [opened, &["192.0.2.2 is 198.51.100.7"], &messages].concat());
    }
}

#[test]
fn a_late_copy_of_a_whole_association_is_seen_again_once_on_each_interface() {
    let on = |interface| dialogue().into_iter().map(move |packet| (interface, frame(&packet)));
    let expected = [
        "opened",
        "2000 octets on 0",
        "2 octets on 0",
        "2 octets on 0",
        "2000 octets again on 1 in frame 14",
        "2 octets again on 1 in frame 15",
        "2 octets again on 1 in frame 16",
        "2000 octets again on 0 in frame 30",
        "2 octets again on 0 in frame 31",
        "2 octets again on 0 in frame 32",
    ];
    assert_eq!(events([0, 1, 1, 0].into_iter().flat_map(on)), expected);
}

#[test]
fn bare_pdus_are_copies_as_often_as_another_interface_has_lately_had_them() {
    let bare = |interface| (interface, exported_pdu("ngap", b"ok"));
    let expected = [
        "2 octets on 2",
        "2 octets on 2",
        "2 octets again on 3 in frame 3",
        "2 octets again on 3 in frame 4",
        "2 octets on 3",
    ];
    assert_eq!(events([2, 2, 3, 3, 3].map(bare)), expected);

    let on_the_wire = (0, frame(&dialogue()[6]));
    assert_eq!(events([on_the_wire, bare(2)]), ["2 octets on 0", "2 octets again on 2 in frame 2"]);

    let a_minute = vec![(0, udp(2, (9, 9), b"")); 60];
    let far_apart = [vec![bare(2)], a_minute, vec![bare(3)]].concat();
    assert_eq!(events(far_apart), ["2 octets on 2", "2 octets on 3"]);
}

#[test]
fn every_udp_payload_comes_with_its_innermost_addresses() {
    let frames = vec![
        (1, Wrapping::Vxlan.wrap(&udp(2, (9, 2153), b"any"))),
        (0, udp(2, (4500, 2152), b"no ESP")),
        (0, udp(2, (2152, 6081), &ECHO_REQUEST)),
        (0, udp(2, (53, 37008), b"no TZSP")),
        (2, exported_pdu("gtp", &ECHO_REQUEST)),
    ];
    let found = user_plane(frames, |it| {
        (it.interface, it.source.zip(it.destination), it.port, it.bytes.to_vec())
    });
    let ends = Some(([192, 0, 2, 1].into(), [192, 0, 2, 2].into()));
    let expected = [
        (1, ends, Some(2153), b"any".to_vec()),
        (0, ends, Some(2152), b"no ESP".into()),
        (0, ends, Some(6081), ECHO_REQUEST.into()),
        (0, ends, Some(37008), b"no TZSP".into()),
        (2, None, None, ECHO_REQUEST.into()),
    ];
    assert_eq!(found, expected);
}

#[test]
fn a_link_is_the_same_for_all_its_packets_and_differs_from_others() {
    let (one, other) = (udp(2, (9, 2152), b"one"), udp(3, (10, 2152), b"another"));
    let links = |frames| BTreeSet::from_iter(user_plane(frames, |datagram| datagram.link));
    for wrapping in Wrapping::ALL {
        let frames = vec![(0, wrapping.wrap(&one)), (0, wrapping.wrap(&other))];
        assert_eq!(links(frames).len(), 1, "{wrapping:?}");
    }

    let wrapped = |wrapping: Wrapping, octet: usize| {
        let mut frame = wrapping.wrap(&one);
        frame[octet] ^= 1;
        [(0, wrapping.wrap(&one)), (0, frame)]
    };
    let frames = [
        [(0, one.clone()), (1, one.clone())],
        // Another VLAN, network, session, label and tunnel end.
        wrapped(Wrapping::Vlan, 15),
        wrapped(Wrapping::Vxlan, 48),
        wrapped(Wrapping::Erspan2, 45),
        wrapped(Wrapping::Mpls, 15),
        wrapped(Wrapping::IpInIpv4, 33),
    ];
    assert_eq!(links(frames.concat()).len(), 12);
}

#[test]
fn a_truncated_frame_still_gives_the_inner_headers() {
    let whole = udp(2, (9, 2152), &[7; 200]);
    for wrapping in Wrapping::ALL {
        let mut frame = wrapping.wrap(&whole);
        frame.truncate(frame.len() - 100);
        let found = user_plane(vec![(0, frame)], |it| (it.port, it.bytes[..100].to_vec()));
        assert_eq!(found, [(Some(2152), vec![7; 100])], "{wrapping:?}");
    }
}
