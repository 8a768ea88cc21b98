//! Any octets as a capture file: the audit and both forms of its report do not panic.

#![no_main]

use baton_capture::audit::{Options, check};

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let options = Options { plots: true, max_packets: 64, ..Options::default() };
    if let Ok(report) = check(&mut [file.into()], &options) {
        assert!(report.faults.iter().all(|fault| !fault.finding.frames.is_empty()));
        let _ = (report.to_string(), report.html(""));
    }
});
