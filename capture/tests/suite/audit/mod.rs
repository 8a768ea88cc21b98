//! The audit, on clean handovers and on ones made to have each fault.

mod clocks;
mod contexts;
mod faults;
mod frames;
mod page;
mod random;
mod reading;
mod recording;
mod rules;
mod samples;
mod scene;

use baton_capture::audit::{self, Check, Finding, Input, Options, Report, Verdict};

use self::scene::Scene;

fn check_all(files: &[Vec<u8>], options: &Options) -> Report {
    let input =
        |(index, file): (usize, _)| Input { name: format!("{index}.pcap"), ..Input::from(file) };
    audit::check(
        &mut Vec::from_iter(files.iter().map(Vec::as_slice).enumerate().map(input)),
        options,
    )
    .unwrap()
}

fn check(file: &[u8]) -> Report {
    check_all(&[file.into()], &Options { plots: true, ..Options::default() })
}

fn finding(report: &Report, check: Check) -> &Finding {
    report.handovers[0].checks.iter().find(|finding| finding.check == check).unwrap()
}

fn verdict(report: &Report, check: Check) -> Verdict {
    finding(report, check).verdict
}

fn faults(report: &Report) -> Vec<Check> {
    report.faults.iter().map(|fault| fault.finding.check).collect()
}

#[track_caller]
fn assert_faults(scene: &Scene, expected: &[Check]) -> Report {
    let report = check(&scene.pcap());
    assert_eq!(faults(&report), expected, "\n{report}");
    for fault in &report.faults {
        assert!(!fault.finding.frames.is_empty() && fault.finding.clause.is_some(), "{fault:?}");
    }
    report
}
