//! A PDCP status report.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    baton::fuzzing::status_report(input);
});
