//! The PDUs that the tests start from.

use std::sync::LazyLock;

use baton_signalling::e1ap::*;
use serde_json::Value;

/// A PDU with the name and the values that pycrate gives it.
pub(super) struct Vector {
    pub(super) name: String,
    pub(super) pdu: Vec<u8>,
    pub(super) decoded: Value,
}

pub(super) fn parse(lines: &str) -> Vec<Vector> {
    let vector = |line| {
        let mut line: Value = serde_json::from_str(line).unwrap();
        Vector {
            name: line["message"].as_str().unwrap().into(),
            pdu: hex::decode(line["hex"].as_str().unwrap()).unwrap(),
            decoded: line["decoded"].take(),
        }
    };
    lines.lines().map(vector).collect()
}

pub(super) static VECTORS: LazyLock<Vec<Vector>> =
    LazyLock::new(|| parse(include_str!("../../vectors/e1ap.jsonl")));

/// The smallest Setup Request of the vectors.
pub(super) fn setup_request() -> BearerContextSetupRequest {
    let mut messages = VECTORS.iter().map(|vector| decode(&vector.pdu).unwrap().message);
    let request = messages.find_map(|message| match message {
        Message::BearerContextSetupRequest(request) => Some(request),
        _ => None,
    });
    request.unwrap()
}

/// The ciphering key and any integrity key of a message.
pub(super) fn keys(message: &Message) -> Vec<&Key> {
    let security = match message {
        Message::BearerContextSetupRequest(request) => Some(&request.security),
        Message::BearerContextModificationRequest(request) => request.security.as_ref(),
        _ => None,
    };
    let keys = security.map(|security| &security.keys);
    keys.iter()
        .flat_map(|keys| [Some(&keys.ciphering), keys.integrity.as_ref()])
        .flatten()
        .collect()
}
