//! An Ethernet frame, as the program and the controller read it.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    baton::fuzzing::frame(input);
});
