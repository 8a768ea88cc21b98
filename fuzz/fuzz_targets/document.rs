//! A file as the configuration, and as each kind of document.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    baton::fuzzing::document(input);
});
