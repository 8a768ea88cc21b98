//! Agreement with an independent encoder.

use baton_signalling::{Kind, Message, decode, encode, guess};
use serde_json::Value;

use crate::samples::{Vector, handover_vectors, status_vectors};

fn all() -> impl Iterator<Item = Vector> {
    let (status, handover) = (status_vectors(), handover_vectors());
    assert_eq!((status.len(), handover.len()), (225, 132));
    status.into_iter().chain(handover)
}

fn decoded(vector: &Vector) -> Message {
    let result = decode(vector.protocol, &vector.pdu);
    result.unwrap_or_else(|error| panic!("{}: {error}", vector.name)).expect(&vector.name)
}

/// Removes the `sn_bits` of each COUNT, which the vectors lack, after checking it.
fn strip_sn_bits(value: &mut Value) {
    match value {
        Value::Object(count) if count.contains_key("hfn") => {
            let [bits, hfn, sn, whole] =
                ["sn_bits", "hfn", "sn", "count"].map(|key| count[key].as_u64().unwrap());
            assert_eq!(hfn << bits | sn, whole);
            count.remove("sn_bits");
        }
        Value::Object(members) => members.values_mut().for_each(strip_sn_bits),
        Value::Array(items) => items.iter_mut().for_each(strip_sn_bits),
        _ => {}
    }
}

#[test]
fn every_vector_decodes_to_exactly_its_values() {
    for vector in all() {
        let mut json = serde_json::to_value(decoded(&vector)).unwrap();
        strip_sn_bits(&mut json);
        assert_eq!(json, vector.values, "{}", vector.name);
    }
}

#[test]
fn every_vector_encodes_again_to_the_same_values() {
    for vector in all() {
        let message = Message { unknown_ies: false, ..decoded(&vector) };
        let pdu = encode(&message).unwrap_or_else(|error| panic!("{}: {error}", vector.name));
        assert_eq!(decode(vector.protocol, &pdu), Ok(Some(message)), "{}", vector.name);
    }
}

#[test]
fn status_vectors_without_unknown_ies_encode_again_byte_for_byte() {
    for vector in all() {
        let message = decoded(&vector);
        let is_status = matches!(message.body.kind(), Kind::StatusTransfer | Kind::EarlyStatus);
        if is_status && !message.unknown_ies {
            assert!(encode(&message).unwrap() == vector.pdu, "{}", vector.name);
        }
    }
}

#[test]
fn the_protocol_of_every_vector_is_guessed() {
    for vector in all() {
        assert_eq!(guess(&vector.pdu), Ok(Some(decoded(&vector))), "{}", vector.name);
    }
}
