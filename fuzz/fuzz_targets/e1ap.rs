//! Any octets as an E1AP PDU: no panic, a message survives re-encoding, and a fault lies within the
//! input and has an answer that is itself well formed.

#![no_main]

use baton_signalling::e1ap::{decode, encode};

libfuzzer_sys::fuzz_target!(|pdu: &[u8]| {
    let fault = match decode(pdu) {
        Ok(decoded) => {
            serde_json::to_vec(&decoded).unwrap();
            if let Ok(again) = encode(&decoded.message) {
                assert_eq!(decode(&again).unwrap().message, decoded.message);
            }
            decoded.notify
        }
        Err(fault) => {
            assert!(fault.error.offset().is_some_and(|offset| offset <= pdu.len()));
            Some(fault)
        }
    };
    if let Some(answer) = fault.and_then(|fault| fault.answer()) {
        assert_eq!(decode(&encode(&answer).unwrap()).unwrap().message, answer);
    }
});
