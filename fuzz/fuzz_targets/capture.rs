//! Any octets as a capture file: the audit and both forms of its report do not panic.

#![no_main]

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if let Ok(report) = baton_capture::audit::check(file) {
        assert!(report.faults.iter().all(|fault| !fault.finding.frames.is_empty()));
        let _ = (report.to_string(), report.html(""));
    }
});
