//! The vectors, as the other tests use them.

use baton_signalling::Protocol;
use serde_json::Value;

/// A PDU that pycrate encoded, and the JSON that it stands for.
pub(crate) struct Vector {
    pub(crate) name: String,
    pub(crate) protocol: Protocol,
    pub(crate) pdu: Vec<u8>,
    pub(crate) values: Value,
}

pub(crate) fn status_vectors() -> Vec<Vector> {
    parse(include_str!("../vectors/status_transfer.jsonl"))
}

pub(crate) fn handover_vectors() -> Vec<Vector> {
    parse(include_str!("../vectors/handover.jsonl"))
}

fn parse(lines: &str) -> Vec<Vector> {
    let vector = |line| {
        let mut values: Value = serde_json::from_str(line).unwrap();
        let [name, hex, _] = ["name", "hex", "checked_by"]
            .map(|key| values.as_object_mut().unwrap().remove(key).unwrap());
        Vector {
            name: name.as_str().unwrap().to_owned(),
            protocol: values["protocol"].as_str().unwrap().parse().unwrap(),
            pdu: hex::decode(hex.as_str().unwrap()).unwrap(),
            values,
        }
    };
    lines.lines().map(vector).collect()
}
