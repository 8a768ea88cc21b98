//! PDUs of other encoders, against the values that pycrate reads from them.

use std::collections::BTreeSet;

use baton_signalling::e1ap::*;

use super::pycrate::Expected;
use super::samples::{VECTORS, Vector, keys, parse};
use crate::corpus::corpus;

/// Checks a vector both ways, and tells whether it was encoded back octet for octet.
fn check(vector: &Vector) -> bool {
    let context = format!("{} {}", vector.name, hex::encode(&vector.pdu));
    let Decoded { message, skipped_ies, notify } =
        decode(&vector.pdu).unwrap_or_else(|fault| panic!("{fault}: {context}"));
    let expected = Expected::new(&vector.decoded);
    assert_eq!((message.name(), notify), (&*vector.name, None));
    assert_eq!(serde_json::to_value(&message).unwrap(), expected.fields, "{context}");
    assert_eq!(skipped_ies, Vec::from_iter(expected.skipped_ies), "{context}");
    let mut keys: Vec<_> = keys(&message).iter().map(|key| hex::encode(key.expose())).collect();
    keys.sort();
    assert_eq!(keys, expected.keys);

    let again = encode(&message).unwrap();
    assert_eq!(decode(&again).unwrap().message, message);
    assert_eq!(again == vector.pdu, skipped_ies.is_empty(), "{context}: {}", hex::encode(&again));
    skipped_ies.is_empty()
}

#[test]
fn every_message_has_pycrates_values_and_encodes_back() {
    let exact = VECTORS.iter().filter(|vector| check(vector));
    assert_eq!(exact.map(|vector| &vector.name).collect::<BTreeSet<_>>().len(), 22);
}

#[test]
fn so_has_every_recorded_pdu_of_a_real_cu_cp_and_cu_up() {
    let Some(runs) = corpus("e1") else { return };
    let read = |run: std::fs::DirEntry| std::fs::read_to_string(run.path().join("e1ap.jsonl"));
    let runs = std::fs::read_dir(runs).unwrap().map(|run| read(run.unwrap()).unwrap());
    let vectors: Vec<_> = runs.flat_map(|lines| parse(&lines)).collect();
    assert!(vectors.len() >= 70, "{}", vectors.len());
    assert!(vectors.iter().all(check));
}
