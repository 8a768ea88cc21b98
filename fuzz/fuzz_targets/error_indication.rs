//! The information elements of an Error Indication.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    baton::fuzzing::error_indication(input);
});
