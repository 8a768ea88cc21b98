//! Any octets as a file of hex: no panic, and what was read reads the same when written plainly.

#![no_main]

use baton_signalling::text::{decode, hex_octets, hex_pdus, is_text};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    is_text(file);
    for pdu in decode(file).and_then(|text| hex_pdus(&text)).into_iter().flatten() {
        let plain: String = pdu.octets.iter().map(|octet| format!("{octet:02x}")).collect();
        assert_eq!(hex_octets(&plain), Ok(pdu.octets));
    }
});
