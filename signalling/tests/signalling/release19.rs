//! PDUs that pycrate encoded with the optional parts of Release 19, filled in at random.

use baton_signalling::{Message, decode, encode};
use serde_json::{Value, json};

/// Each vector, with the message that it decodes to.
fn decoded() -> Vec<(Value, Message)> {
    let decoded = |(line, number): (&str, u32)| {
        let vector: Value = serde_json::from_str(line).unwrap();
        let protocol = vector["protocol"].as_str().unwrap().parse().unwrap();
        let pdu = hex::decode(vector["hex"].as_str().unwrap()).unwrap();
        let message = decode(protocol, &pdu).unwrap_or_else(|e| panic!("line {number}: {e}"));
        (vector, message.unwrap())
    };
    include_str!("../vectors/release19.jsonl").lines().zip(1..).map(decoded).collect()
}

/// The items of the list under `key`; none if there is no such key.
fn items<'a>(value: &'a Value, key: &str) -> &'a [Value] {
    value[key].as_array().map_or(&[], Vec::as_slice)
}

#[test]
fn every_ie_of_release_19_is_accepted_and_none_is_called_unknown() {
    for (vector, message) in decoded() {
        assert_eq!(message.name, vector["message"], "{vector}");
        assert_eq!(message.unknown_ies, vector["unknown_ies"] == true, "{vector}");
    }
}

#[test]
fn the_sn_gap_is_read_whatever_extensions_it_has() {
    for (vector, message) in decoded() {
        let message = json!(message);
        let gaps = items(&message, "bearers").iter().filter_map(|b| b.get("ul_discarded").cloned());
        assert_eq!(gaps.collect::<Vec<_>>(), items(&vector, "ul_discarded"), "{vector}");
    }
}

#[test]
fn every_status_survives_encoding() {
    for (vector, message) in decoded().into_iter().filter(|(_, m)| m.name.contains("Status")) {
        let message = Message { unknown_ies: false, ..message };
        let pdu = encode(&message).unwrap_or_else(|error| panic!("{error}: {vector}"));
        assert_eq!(decode(message.protocol, &pdu), Ok(Some(message)), "{vector}");
    }
}

#[test]
fn a_flow_that_is_mapped_in_one_direction_only_is_listed_as_such() {
    for (vector, message) in decoded().into_iter().filter(|(v, _)| v.get("drbs").is_some()) {
        let session = message.body.resources().unwrap().sessions[0].id;
        let mut expected = Vec::new();
        for drb in items(&vector, "drbs") {
            for direction in ["dl", "ul"] {
                expected.extend(items(drb, &format!("{direction}_only_qos_flows")).iter().map(|qfi| {
                    json!({ "session": session, "drb": drb["id"], "qfi": qfi, "direction": direction })
                }));
            }
        }
        let detailed = json!(message.detailed());
        let flows = items(&detailed, "one_way_flows").iter();
        let found = Vec::from_iter(flows.filter(|flow| flow["session"] == session).cloned());
        assert_eq!(found, expected, "{vector}");
    }
}
