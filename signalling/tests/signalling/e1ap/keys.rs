//! Keys show nowhere.

use baton_signalling::e1ap::*;

use super::samples::{keys, setup_request};

fn request(ciphering: &[u8], integrity: &[u8]) -> Vec<u8> {
    let mut request = setup_request();
    request.security.keys =
        SecurityKeys { ciphering: Key::new(ciphering), integrity: Some(Key::new(integrity)) };
    encode(&request.into()).unwrap()
}

/// All that can be printed of a PDU.
fn shown(pdu: &[u8]) -> String {
    match decode(pdu) {
        Ok(decoded) => format!("{decoded:?} {}", serde_json::to_string(&decoded).unwrap()),
        Err(fault) => format!("{fault} {fault:?} {:?}", fault.answer()),
    }
}

#[test]
fn what_is_printed_does_not_depend_on_the_keys() {
    let (one, other) = (request(&[0x11; 32], &[0x22; 32]), request(&[0xd3; 32], &[0x7e; 32]));
    assert_eq!(shown(&one), shown(&other));
    let message = decode(&one).unwrap().message;
    assert_eq!(keys(&message)[0].expose(), [0x11; 32]);
    assert_eq!(format!("{0} {0:?}", keys(&message)[0]), "hidden Key(hidden)");
}

#[test]
fn nor_does_the_error_when_a_length_or_a_flag_before_them_is_wrong() {
    let (one, other) = (request(&[0x11; 32], &[0x22; 32]), request(&[0xd3; 32], &[0x7e; 32]));
    let first_key = one.windows(32).position(|window| window == [0x11; 32]).unwrap();
    // The IE's length, the octets up to the first key, and the length of the second.
    for at in (first_key - 4..first_key).chain([first_key + 32]) {
        for octet in 0..=255 {
            let damaged = |pdu: &[u8]| [&pdu[..at], &[octet], &pdu[at + 1..]].concat();
            assert_eq!(shown(&damaged(&one)), shown(&damaged(&other)), "{octet:#x} at {at}");
        }
    }
}

#[test]
fn a_128_bit_key_is_the_last_16_octets_of_16_or_32() {
    let octets: Vec<u8> = (0..32).collect();
    assert_eq!(Key::new(&octets).expose_128().unwrap(), &octets[16..]);
    assert_eq!(Key::new(&octets[..16]).expose_128().unwrap(), &octets[..16]);
    for len in [0, 15, 17, 31] {
        assert_eq!(Key::new(&octets[..len]).expose_128(), None);
    }
}
