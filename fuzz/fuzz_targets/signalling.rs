//! Any octets as a PDU: no panic, faults lie within the input, and a status survives re-encoding.

#![no_main]

use baton_signalling::{Kind, Protocol, decode, encode, guess};

libfuzzer_sys::fuzz_target!(|pdu: &[u8]| {
    let _ = guess(pdu);
    for protocol in Protocol::ALL {
        match decode(protocol, pdu) {
            Err(error) => assert!(error.offset().is_some_and(|offset| offset <= pdu.len())),
            Ok(None) => {}
            Ok(Some(message)) => {
                serde_json::to_vec(&message.detailed()).unwrap();
                let Ok(again) = encode(&message) else { continue };
                let again = decode(protocol, &again).unwrap().unwrap();
                assert_eq!(again.ue_ids, message.ue_ids);
                if matches!(message.body.kind(), Kind::StatusTransfer | Kind::EarlyStatus) {
                    assert_eq!(again.body, message.body);
                }
            }
        }
    }
});
