//! Handovers with random faults, recorded in random ways: each fault is found, and no other.

use baton_capture::audit::{self, Verdict};
use baton_capture::craft::{Link, Wrapping};
use baton_signalling::Protocol;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use strum::IntoEnumIterator;

use super::check_all;
use super::faults::Fault;
use super::recording::{Layout, Recording};
use super::scene::{Options, Radio, Scene};
use crate::seeded;

fn options(protocol: Protocol) -> impl Strategy<Value = Options> {
    let radios = if protocol.is_lte() {
        &[Radio::Sdus][..]
    } else {
        &[Radio::Sdus, Radio::F1u, Radio::CipheredF1u]
    };
    (any::<[bool; 2]>(), 0..3, prop::bool::weighted(0.1), select(radios)).prop_map(
        move |([early, indirect], way, cancelled, radio)| {
            let (by_session, indirect) =
                (way == 0 && !protocol.is_lte(), indirect && protocol.via_core());
            Options {
                early: early && !by_session,
                indirect,
                by_session,
                cancelled,
                radio,
                long: true,
                ue: 0,
            }
        },
    )
}

fn recording() -> impl Strategy<Value = Recording> {
    let skew = prop_oneof![-0.005..0.005, -0.5..0.5, -20.0..20.0];
    let wrappings = prop::collection::vec(select(&Wrapping::ALL[..]), 0..3);
    (select(&Layout::ALL[..]), skew, wrappings, select(&Link::ALL[..]), 0..8usize).prop_map(
        |(layout, skew, wrappings, link, compression)| Recording {
            layout,
            skew,
            wrappings,
            link,
            compression: compression.saturating_sub(4),
        },
    )
}

/// A handover that can have the fault, and up to two clean ones of other UEs around it.
fn case(fault: Option<Fault>) -> impl Strategy<Value = (Protocol, Options, Vec<(Options, f64)>)> {
    let others = |protocol| prop::collection::vec((options(protocol), -400.0..400.0), 0..3);
    select(&Protocol::ALL[..])
        .prop_flat_map(move |protocol| (Just(protocol), options(protocol), others(protocol)))
        .prop_filter("the fault does not fit", move |(protocol, options, _)| {
            fault.is_none_or(|fault| fault.fits(*protocol, *options))
        })
}

fn run(fault: Option<Fault>, cases: u32) -> Result<(), String> {
    let mut runner = proptest::test_runner::TestRunner::new(seeded(cases));
    let result = runner.run(
        &(case(fault), recording(), any::<Index>()),
        |((protocol, options, others), recording, room)| {
            let mut scene = Scene::new(protocol, options);
            fault.inspect(|fault| fault.spoil(&mut scene));
            for (ue, &(options, ms)) in (1..).zip(&others) {
                scene.absorb(Scene::new(protocol, Options { ue, ..options }), ms);
            }
            let max_packets = *room.get(&[4000, 300_000]);
            let report = check_all(
                &recording.files(&scene.sent()),
                &audit::Options { max_packets, ..Default::default() },
            );
            prop_assert_eq!(report.handovers.len(), 1 + others.len(), "\n{}", report);
            let own = 1 + others.iter().filter(|other| other.1 < 0.0).count();

            let Some((check, words, results)) = fault.map(Fault::finding) else {
                prop_assert!(report.faults.is_empty(), "\n{}", report);
                let loss = report.handovers[own - 1]
                    .checks
                    .iter()
                    .find(|found| found.check == audit::Check::Loss);
                // A cancelled handover has no path switch, by which to set the clocks of a merge.
                let is_hidden = options.cancelled
                    && (options.radio == Radio::CipheredF1u || !report.notices.is_empty());
                prop_assert!(is_hidden || loss.unwrap().verdict == Verdict::Pass, "\n{}", report);
                return Ok(());
            };
            let is_named = report
                .faults
                .iter()
                .any(|f| f.finding.check == check && f.finding.detail.contains(words));
            let is_result = |f: &audit::Fault| {
                f.handover == Some(own)
                    && (f.finding.check == check || results.contains(&f.finding.check))
            };
            prop_assert!(is_named && report.faults.iter().all(is_result), "\n{}", report);
            Ok(())
        },
    );
    result.map_err(|error| format!("{fault:?}: {error}"))
}

/// `BATON_AUDIT_CASES` asks for a longer run.
fn cases(usual: u32) -> u32 {
    std::env::var("BATON_AUDIT_CASES").map_or(usual, |cases| cases.parse().unwrap())
}

#[test]
fn each_fault_is_found_however_it_is_recorded() {
    let failures =
        Vec::from_iter(Fault::iter().filter_map(|fault| run(Some(fault), cases(12)).err()));
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn clean_handovers_pass_however_they_are_recorded() {
    run(None, 8 * cases(12)).unwrap_or_else(|failure| panic!("{failure}"));
}
