//! Tests of the crate from outside, on captures and frames that they make.

mod audit;
mod bare;
mod files;
mod following;
mod layers;
mod reassembly;
mod tap;

use std::path::PathBuf;
use std::time::Duration;

use baton_capture::craft::{Association, Packet, PcapWriter};
use baton_capture::{Capture, Pdu};
use proptest::test_runner::{Config, RngSeed};

/// The same cases on every run.
fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// A file of other people's captures, if `BATON_CORPUS` names their folder.
fn corpus(path: &str) -> Option<Vec<u8>> {
    Some(std::fs::read(PathBuf::from(std::env::var_os("BATON_CORPUS")?).join(path)).unwrap())
}

fn association(client: &str, server: &str, ppid: u32) -> Association {
    Association::new(client.parse().unwrap(), server.parse().unwrap(), ppid)
}

/// An XnAP association from 192.0.2.2 to 192.0.2.1.
fn xn() -> Association {
    association("192.0.2.2:50000", "192.0.2.1:38422", 61)
}

fn frame(packet: &Packet) -> Vec<u8> {
    packet.frame([2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 2])
}

/// A pcap file with a frame each millisecond.
fn pcap(frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let mut file = PcapWriter::new(Vec::new()).unwrap();
    for (index, frame) in (0..).zip(frames) {
        file.write(Duration::from_millis(index), &frame).unwrap();
    }
    file.into_inner()
}

fn pdus(file: &[u8]) -> Vec<Pdu> {
    Capture::open(file).unwrap().collect()
}

fn messages(file: &[u8]) -> Vec<Vec<u8>> {
    pdus(file).into_iter().map(|pdu| pdu.bytes).collect()
}

/// Splits the IP packet of an untagged frame into fragments of `size` octets.
fn fragments(frame: &[u8], size: usize) -> Vec<Vec<u8>> {
    let is_ipv6 = frame[12] == 0x86;
    let (headers, payload) = frame.split_at(if is_ipv6 { 54 } else { 34 });
    let build = |(index, part): (usize, &[u8])| {
        let (offset, length) = ((index * size) as u16, part.len() as u16);
        let more = u16::from((index + 1) * size < payload.len());
        let mut headers = headers.to_vec();
        if is_ipv6 {
            let [high, low] = (offset | more).to_be_bytes();
            headers.extend([headers[20], 0, high, low, 0, 0, 0, 7]);
            headers[18..20].copy_from_slice(&(length + 8).to_be_bytes());
            headers[20] = 44;
        } else {
            headers[16..18].copy_from_slice(&(length + 20).to_be_bytes());
            headers[20..22].copy_from_slice(&(more << 13 | offset >> 3).to_be_bytes());
        }
        [&headers, part].concat()
    };
    payload.chunks(size).enumerate().map(build).collect()
}
