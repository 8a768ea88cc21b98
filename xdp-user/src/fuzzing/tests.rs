//! The checks, on seeded damage to valid samples.

use std::cell::Cell;

use baton_lab::wire::{self, Gtpu, f1u};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{RngSeed, TestRunner};

use super::*;

/// Runs a check on samples that have a few octets changed and may be cut short. Both of its
/// answers must be common, or the damage would not reach into the parser.
fn withstands(check: fn(&[u8]) -> bool, samples: &[Vec<u8>], cases: u32) {
    assert!(samples.iter().all(|sample| check(sample)));
    let rng_seed = RngSeed::Fixed(29_281);
    let config =
        ProptestConfig { cases, rng_seed, failure_persistence: None, ..Default::default() };
    let octet = prop_oneof![any::<u8>(), 0..20u8, b'0'..=b'9'];
    let cut = proptest::option::weighted(0.1, any::<Index>());
    let damage = (any::<Index>(), vec((any::<Index>(), octet), 1..4), cut);
    let taken = Cell::new(0);
    let run = TestRunner::new(config).run(&damage, |(sample, changes, cut)| {
        let mut input = sample.get(samples).clone();
        changes.iter().for_each(|(at, octet)| *at.get_mut(&mut input) = *octet);
        input.truncate(cut.map_or(usize::MAX, |cut| cut.index(input.len())));
        taken.set(taken.get() + u32::from(check(&input)));
        Ok(())
    });
    run.unwrap();
    assert!((cases / 20..cases - cases / 20).contains(&taken.get()), "{taken:?} of {cases}");
}

fn frames(address: &str, tags: &[u16]) -> [Vec<u8>; 3] {
    let address = address.parse().unwrap();
    let pdu = f1u::data_pdu(7, 18, &[0x81; 30]);
    let messages = [
        Gtpu::data(1, [0x45; 30]).with_sn(7, 18).with_dl_qfi(1),
        Gtpu { payload: pdu, ..f1u::delivery_status(1, Some(5)) },
        Gtpu::data(1, [0x45; 30]),
    ];
    messages.map(|message| {
        wire::ethernet([2; 6], [2; 6], tags, &wire::udp(address, address, &message.to_bytes()))
    })
}

#[test]
fn frames_are_read_within_their_bounds() {
    let samples = [frames("192.0.2.1:2152", &[]), frames("[2001:db8::1]:2152", &[5, 6])];
    withstands(frame, samples.as_flattened(), 30_000);
}

#[test]
fn fragments_join_into_a_sound_datagram_or_none() {
    let cut = |address, mtu| {
        frames(address, &[]).map(|mut frame| {
            let ipv6 = frame[14] >> 4 == 6;
            // With a checksum, little damage would get past it.
            frame[14 + ip::header_length(ipv6) + 6..][..2].fill(0);
            let route = Route { link_length: 14, mtu, ipv6, ..Route::default() };
            fragments::split(&frame, &route, 1).join(&SEPARATOR)
        })
    };
    let samples = [cut("192.0.2.1:2152", 60), cut("[2001:db8::1]:2152", 88)];
    withstands(super::fragments, samples.as_flattened(), 10_000);
}

#[test]
fn error_indications_say_only_what_is_in_them() {
    let samples =
        ["1000000001850004c0000201", "0e00100000000185001020010db8000000000000000000000001"];
    withstands(error_indication, &samples.map(|text| hex::decode(text).unwrap()), 5000);
}

#[test]
fn status_reports_stay_within_their_window() {
    withstands(status_report, &[vec![0, 0, 4, 0, 0x64, 0xa0], vec![1; 300]], 1000);
}

#[test]
fn documents_are_taken_or_refused_and_survive_json() {
    let target = include_bytes!("../../../examples/target.toml");
    let samples: [&[u8]; _] = [
        include_bytes!("../../../examples/source.toml"),
        include_bytes!("../../../examples/relay.toml"),
        b"peers = ['192.0.2.0/24']\n[[vlans]]\npeers = '2001:db8::/32'\ntags = [5]\n[limits]\nues = 9",
        &serde_json::to_vec(&UeDocument::parse(target).unwrap()).unwrap(),
    ];
    withstands(document, &samples.map(Vec::from), 1000);
}
