//! File formats, link types and IP.

use std::io::{Read, Write};
use std::time::Duration;

use baton_capture::craft::{End, PcapWriter};
use baton_capture::{Capture, Error, is_capture};
use flate2::{Compression, write::GzEncoder};
use proptest::prelude::*;
use ruzstd::encoding::{CompressionLevel, compress_to_vec};

use crate::{association, fragments, frame, messages, pcap, pdus, seeded, xn};

fn three_frames() -> Vec<Vec<u8>> {
    let mut xn = xn();
    [b"one", b"two", b"six"].iter().map(|text| frame(&xn.data(End::Client, *text)[0])).collect()
}

pub(crate) fn gzip(file: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(file).unwrap();
    encoder.finish().unwrap()
}

pub(crate) fn zstd(file: &[u8]) -> Vec<u8> {
    compress_to_vec(file, CompressionLevel::Fastest)
}

pub(crate) fn lz4(file: &[u8]) -> Vec<u8> {
    let mut encoder = lz4_flex::frame::FrameEncoder::new(Vec::new());
    encoder.write_all(file).unwrap();
    encoder.finish().unwrap()
}

/// Two frames and an empty one, with a skippable frame before, between and after them.
fn in_frames(pack: fn(&[u8]) -> Vec<u8>, file: &[u8]) -> Vec<u8> {
    let skippable = [0x53, 0x2a, 0x4d, 0x18, 3, 0, 0, 0, 1, 2, 3];
    let (first, second) = file.split_at(70);
    [vec![], pack(first), pack(&[]), pack(second), vec![]].join(&skippable[..])
}

/// A section with one interface whose clock ticks 1024 times a second, and a frame each 512 ticks.
fn pcapng(frames: &[Vec<u8>], big_endian: bool) -> Vec<u8> {
    let word = |n: u32| if big_endian { n.to_be_bytes() } else { n.to_le_bytes() };
    let pair = |a: u32, b: u32| if big_endian { a << 16 | b } else { b << 16 | a };
    let block = |kind, words: &[u32], data: &[u8]| {
        let mut body: Vec<_> = words.iter().flat_map(|&n| word(n)).chain(data.to_vec()).collect();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = word(body.len() as u32 + 12);
        [&word(kind)[..], &length, &body, &length].concat()
    };
    let mut file = block(0x0a0d_0d0a, &[0x1a2b_3c4d, pair(1, 0), !0, !0], &[]);
    file.extend(block(1, &[pair(1, 0), 0, pair(9, 1)], &[0x8a, 0, 0, 0, 0, 0, 0, 0]));
    for (index, frame) in (0..).zip(frames) {
        let length = frame.len() as u32;
        file.extend(block(6, &[0, 0, index * 512, length, length], frame));
    }
    file
}

/// Gives one octet a read, as a slow pipe may.
struct Trickle<'a>(&'a [u8]);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let length = buffer.len().min(1);
        self.0.read(&mut buffer[..length])
    }
}

#[test]
fn every_format_reads_alike_even_an_octet_at_a_time() {
    let frames = three_frames();
    let two_sections = [pcapng(&frames[..1], true), pcapng(&frames[1..], false)].concat();
    for file in [pcap(frames.clone()), pcapng(&frames, false), pcapng(&frames, true), two_sections]
    {
        let framed = [zstd, lz4].map(|pack| in_frames(pack, &file));
        for file in [gzip(&file), zstd(&file), lz4(&file), file].into_iter().chain(framed) {
            assert!(is_capture(&file));
            let mut capture = Capture::open(Trickle(&file)).unwrap();
            let read: Vec<_> = capture.by_ref().map(|pdu| (pdu.at.frame, pdu.bytes)).collect();
            assert_eq!(read, [(1, b"one".to_vec()), (2, b"two".into()), (3, b"six".into())]);
            assert_eq!(capture.warnings(), [""; 0]);
        }
    }
}

#[test]
fn both_formats_are_written_with_nanosecond_times() {
    let time = Duration::new(1_700_000_000, 123_456_789);
    for (start, magic) in [(PcapWriter::new as fn(_) -> _, 0x4d), (PcapWriter::pcapng, 0x0a)] {
        let mut file = start(Vec::new()).unwrap();
        let frames = three_frames();
        file.write_excerpt(time, &frames[0], 1000, Some("a comment")).unwrap();
        file.write(time, &frames[1]).unwrap();
        assert!(file.write(Duration::MAX, &frames[2]).is_err());
        let file = file.into_inner();
        assert_eq!(file[0], magic);
        let read = Vec::from_iter(pdus(&file).into_iter().map(|pdu| (pdu.at.time, pdu.bytes)));
        assert_eq!(read, [(time, b"one".to_vec()), (time, b"two".into())]);
    }
}

#[test]
fn times_follow_the_resolution_of_the_interface() {
    assert_eq!(pdus(&pcapng(&three_frames(), false))[1].at.time, Duration::from_millis(500));
    assert_eq!(pdus(&pcap(three_frames()))[2].at.time, Duration::from_millis(2));
}

#[test]
fn a_cut_off_file_gives_what_it_has_and_a_warning() {
    let frames = three_frames();
    for file in [pcap(frames.clone()), pcapng(&frames, false), gzip(&pcap(frames))] {
        let mut capture = Capture::open(&file[..file.len() - 30]).unwrap();
        assert_eq!(capture.by_ref().count(), 2);
        let [warning] = &capture.warnings()[..] else { panic!("{:?}", capture.warnings()) };
        assert!(warning.contains("cut off") && warning.ends_with("after frame 2"), "{warning}");
    }
}

#[test]
fn packed_files_that_are_cut_off_give_their_whole_blocks_and_a_warning() {
    let file = pcap(three_frames());
    for pack in [zstd, lz4] {
        let packed = pack(&file);
        let cut_in_next_frame = [&packed[..], &packed[..9]].concat();
        for cut in [&packed[..packed.len() - 4], &cut_in_next_frame] {
            let mut capture = Capture::open(cut).unwrap();
            assert_eq!(capture.by_ref().count(), 3);
            assert_eq!(capture.warnings(), ["the capture is cut off or unreadable after frame 3"]);
        }
    }
}

#[test]
fn a_zstd_frame_gives_the_blocks_before_the_cut_though_its_window_is_not_full() {
    let file = pcap(three_frames());
    let (header, raw_block) = ([0x28, 0xb5, 0x2f, 0xfd, 0, 0x50], (file.len() as u32) << 3);
    let cut = [&header[..], &raw_block.to_le_bytes()[..3], &file].concat();
    let mut capture = Capture::open(&cut[..]).unwrap();
    assert_eq!(capture.by_ref().count(), 3);
    assert_eq!(capture.warnings().len(), 1);
}

#[test]
fn a_zstd_frame_may_not_ask_for_any_amount_of_memory() {
    let gibibyte_window = [0x28, 0xb5, 0x2f, 0xfd, 0, 20 << 3, 1, 0, 0];
    assert!(matches!(Capture::open(&gibibyte_window[..]), Err(Error::Io(_))));
}

#[test]
fn interfaces_are_counted_through_the_sections() {
    let frames = three_frames();
    let mut first = PcapWriter::pcapng(Vec::new()).unwrap();
    first.write_on(1, Duration::ZERO, &frames[0]).unwrap();
    first.write(Duration::ZERO, &frames[1]).unwrap();
    let file = [first.into_inner(), pcapng(&frames[2..], true)].concat();
    assert_eq!(Vec::from_iter(pdus(&file).iter().map(|pdu| pdu.interface)), [1, 0, 2]);
    assert!(PcapWriter::new(Vec::new()).unwrap().write_on(1, Duration::ZERO, &[]).is_err());
}

#[test]
fn what_is_no_capture_is_refused() {
    for file in [&b""[..], b"0001 4022", &gzip(b"plain text"), &zstd(b"plain"), &lz4(b"plain")] {
        assert!(matches!(Capture::open(file), Err(Error::NotACapture)));
    }
    assert!(matches!(Capture::open(&pcap([])[..10]), Err(Error::Header)));
}

fn with_link_type(link_type: u32, frame: Vec<u8>) -> Vec<u8> {
    let mut file = pcap([frame]);
    file[20..24].copy_from_slice(&link_type.to_le_bytes());
    file
}

#[test]
fn every_link_type_is_read_with_both_ip_versions() {
    for mut association in [xn(), association("[2001:db8::2]:1", "[2001:db8::1]:2", 61)] {
        let frame = frame(&association.data(End::Client, b"pdu")[0]);
        let (ether_type, ip) = frame[12..].split_at(2);
        let (ppp, family) = if ether_type[0] == 8 { (0x21, 2) } else { (0x57, 10) };
        for (link_type, header) in [
            (1, [&[0; 12][..], &[0x81, 0, 0, 5], ether_type].concat()),
            (1, [&[0; 12][..], &[0x88, 0xa8, 0, 5, 0x81, 0, 0, 6], ether_type].concat()),
            (113, [&[0; 14], ether_type].concat()),
            (276, [ether_type, &[0; 18]].concat()),
            (1, [&[0; 12][..], &[0, 99, 0xaa, 0xaa, 3, 0, 0, 0], ether_type].concat()),
            (9, vec![ppp]),
            (9, vec![0xff, 3, ppp]),
            (51, vec![0x11, 0, 0, 1, 0, 0, 0, ppp]),
            (166, vec![1, 3, 0, ppp]),
            (204, vec![1, 0xff, 3, 0, ppp]),
            (219, vec![0, 1, 1, 64]),
            // Big-endian, with a prefix that needs padding.
            (239, vec![family, 0, 0, 0, 0, 5, 0, 10, 0, 0, 0, 0, 0, 4 + ip.len() as u8, 0, 9]),
            (101, vec![]),
            (0, vec![2, 0, 0, 0]),
        ] {
            let padded = [&header, ip, &[0; 6]].concat();
            assert_eq!(messages(&with_link_type(link_type, padded)), [b"pdu"], "{link_type}");
        }
    }
}

#[test]
fn skipped_frames_are_warned_of() {
    let mut frame = three_frames().remove(0);
    let wireless = with_link_type(105, frame.clone());
    frame.truncate(frame.len() - 3);
    let partial = crate::frame(&xn().data(End::Client, &[7; 2000])[0]);
    for (file, word) in
        [(wireless, "link type 105"), (pcap([frame]), "snap length"), (pcap([partial]), "a part")]
    {
        let mut capture = Capture::open(&file[..]).unwrap();
        assert_eq!(capture.next(), None);
        assert!(capture.warnings()[0].contains(word), "{:?}", capture.warnings());
    }
}

#[test]
fn a_datagram_whose_fragments_overlap_is_skipped() {
    let whole = frame(&xn().data(End::Client, &[7; 100])[0]);
    let (short, long) = (fragments(&whole, 32), fragments(&whole, 64));
    assert_eq!(messages(&pcap(long.clone())).len(), 1);
    assert_eq!(messages(&pcap([short[1].clone()].into_iter().chain(long))).len(), 0);
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn ip_fragments_are_put_together_in_any_order(
        ipv6: bool,
        order in Just(Vec::from_iter((0..9).chain([3, 5]))).prop_shuffle(),
    ) {
        let mut xn = if ipv6 { association("[2001:db8::2]:1", "[2001:db8::1]:2", 61) } else { xn() };
        let message: Vec<_> = (0..=255).collect();
        let parts = fragments(&frame(&xn.data(End::Client, &message)[0]), 32);
        prop_assert_eq!(messages(&pcap(order.iter().map(|&n: &usize| parts[n].clone()))), [message]);
    }
}
