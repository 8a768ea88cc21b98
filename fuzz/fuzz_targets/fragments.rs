//! The fragments of an outer IP datagram.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    baton::fuzzing::fragments(input);
});
