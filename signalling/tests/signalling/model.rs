//! The rules that the model's own methods hold.

use baton_signalling::{Protocol::*, *};
use serde_json::json;

use crate::samples::messages;

fn ids(json: serde_json::Value) -> UeIds {
    serde_json::from_value(json).unwrap()
}

#[test]
fn every_message_survives_encoding() {
    for message in Protocol::ALL.into_iter().flat_map(messages) {
        assert_eq!(guess(&encode(&message).unwrap()), Ok(Some(message)));
    }
}

#[test]
fn ids_agree_if_they_share_one_and_differ_in_none() {
    for (a, b, agree) in [
        (json!({"source": 1}), json!({"source": 1, "target": 2}), true),
        (json!({"source": 1}), json!({"target": 1}), false),
        (json!({"mme": 1, "enb": 2}), json!({"mme": 1, "enb": 3}), false),
        (json!({}), json!({}), false),
        (json!({"old": 1, "old_ext": 5}), json!({"old": 1, "old_ext": 5, "new": 2}), true),
        (json!({"old": 1, "old_ext": 5}), json!({"old": 1}), false),
        (json!({"old_ext": 5}), json!({"old_ext": 5}), false),
    ] {
        let (a, b) = (ids(a), ids(b));
        assert_eq!((a.agrees_with(&b), b.agrees_with(&a)), (agree, agree), "{a} and {b}");
    }
}

#[test]
fn ids_merge_and_are_checked_against_their_protocol() {
    let mut known = ids(json!({"amf": 1}));
    assert!(!known.is_complete(Ngap));
    known.merge(&ids(json!({"ran": 2})));
    assert_eq!((known, known.is_complete(Ngap)), (UeIds::pair(Ngap, 1, 2), true));
    assert_eq!(
        known.validate(S1ap).unwrap_err().to_string(),
        "ue_ids.amf: s1ap has no such id; its keys are mme, enb"
    );
    assert!(serde_json::from_value::<UeIds>(json!({"gnb": 1})).is_err());
}

#[test]
fn a_longer_count_makes_the_12_bit_one_filler_in_its_own_direction() {
    let mut bearer = BearerStatus::new(5, Count::new(12, 7), Bitmap::default(), Count::new(12, 8));
    bearer.dl.extend([Count::new(15, 9), Count::new(18, 10)]);
    assert_eq!(bearer.uplink(12).unwrap().count.value, 7);
    assert_eq!(bearer.uplink(18), Err(SnMismatch { status: 12, bearer: 18 }));
    assert_eq!(bearer.downlink(12), Err(SnMismatch { status: 18, bearer: 12 }));
    assert_eq!([15, 18].map(|bits| bearer.downlink(bits).unwrap().value), [9, 10]);
}

#[test]
fn a_core_relays_a_status_under_another_name() {
    let sent = Message::status(S1ap, UeIds::pair(S1ap, 1, 2), Vec::new());
    let relayed = sent.clone().relayed(UeIds::pair(S1ap, 3, 4));
    assert_eq!((sent.name, sent.is_relayed()), ("ENBStatusTransfer", false));
    assert_eq!((relayed.name, relayed.is_relayed()), ("MMEStatusTransfer", true));
    assert_eq!(relayed.ue_ids.to_string(), "mme=3 enb=4");
}

#[test]
fn the_detailed_json_adds_what_the_message_has() {
    let acknowledge =
        messages(Xnap).into_iter().find(|m| m.body.kind() == Kind::Acknowledge).unwrap();
    let mut expected = json!(acknowledge);
    expected["not_admitted"] = json!([6, 7]);
    expected["full_config"] = json!(true);
    assert_eq!(json!(acknowledge.detailed()), expected);
}
