//! What we encode, as Wireshark's dissector reads it.

use std::collections::BTreeMap;

use baton_signalling::e1ap::*;

use super::samples::{VECTORS, setup_request};
use crate::wireshark::{capture, dissect};

/// The dissection of each message, none of which has a complaint.
fn well_formed(messages: &[Message]) -> Vec<String> {
    let frames = dissect(&capture(NAME, messages.iter().map(|message| encode(message).unwrap())));
    assert_eq!(frames.len(), messages.len());
    for (message, frame) in messages.iter().zip(&frames) {
        for complaint in ["Malformed", "Expert Info", "something unknown"] {
            assert!(!frame.contains(complaint), "{}:\n{frame}", message.name());
        }
        assert!(frame.contains(&format!(" {}\n", message.name())), "{frame}");
    }
    frames
}

#[test]
fn tshark_finds_every_message_well_formed() {
    let messages = VECTORS.iter().map(|vector| decode(&vector.pdu).unwrap().message);
    well_formed(&messages.collect::<Vec<_>>());
}

#[test]
fn tshark_finds_the_answers_to_faults_well_formed() {
    let mut answers = BTreeMap::new();
    for vector in VECTORS.iter() {
        for at in 0..vector.pdu.len().min(24) {
            let mut pdu = vector.pdu.clone();
            pdu[at] ^= 0x21;
            let answer = decode(&pdu).err().and_then(|fault| fault.answer());
            answers.extend(answer.map(|answer| (encode(&answer).unwrap(), answer)));
        }
    }
    let frames = well_formed(&answers.into_values().collect::<Vec<_>>());
    for text in ["transfer-syntax-error", "typeOfError: missing", "typeOfError: not-understood"] {
        assert!(frames.iter().any(|frame| frame.contains(text)), "no {text}");
    }
}

#[test]
fn tshark_reads_an_mnc_of_three_digits_as_we_do() {
    let serving_plmn = Some("310410".parse().unwrap());
    let frames =
        well_formed(&[BearerContextSetupRequest { serving_plmn, ..setup_request() }.into()]);
    assert!(frames[0].contains("(310)") && frames[0].contains("(410)"), "{}", frames[0]);
}
