//! A kill at a random moment of a handover.
//!
//! `BATON_KILLS` sets the number of handovers, and `BATON_SEED` what is drawn.

use std::time::Duration;
use std::{env, thread};

use anyhow::{Context, Result};
use baton_lab::Node;
use baton_lab::ran::Step;
use baton_lab::traffic::{Call, Report};
use fastrand::Rng;

use super::outage;

/// The bound that `docs/failures.md` gives for one bearer and direction.
const BATCH: u64 = 32;
/// An F1-U bearer retains at most this many SDUs here, since its DU reports now and then.
const RETAINED: u64 = 64 + 12;

/// The number of handovers, and the seed.
pub(super) fn settings(kills: u64) -> Result<(u64, u64)> {
    let setting = |name: &'static str, default| {
        env::var(name).map_or(Ok(default), |text| text.parse().context(name))
    };
    Ok((setting("BATON_KILLS", kills)?, setting("BATON_SEED", 1)?))
}

/// What is drawn for one handover.
#[derive(Debug)]
pub(super) struct Draw {
    pub(super) early: bool,
    kills_source: bool,
    /// The kill comes `delay` after this step begins, whatever is under way by then.
    step: Step,
    delay: Duration,
}

impl Draw {
    pub(super) fn new(rng: &mut Rng) -> Self {
        let step = Step::XN[rng.usize(..Step::XN.len())];
        // Short delays are the likelier, since a controller is busiest just after a step.
        let longest = 250 << rng.u32(..6);
        let delay = Duration::from_micros(rng.u64(..longest));
        Self { early: rng.bool(), kills_source: rng.bool(), step, delay }
    }

    /// Takes all steps, with the kill among them.
    pub(super) fn play(
        &self,
        [source, target]: [&Node; 2],
        steps: [Step; 9],
        mut take: impl FnMut(Step) -> Result<()>,
    ) -> Result<()> {
        let victim = if self.kills_source { source } else { target };
        thread::scope(|scope| {
            let mut killer = None;
            for step in steps {
                if step == self.step {
                    killer = Some(scope.spawn(|| {
                        thread::sleep(self.delay);
                        outage(victim, || Ok(()))
                    }));
                }
                take(step).with_context(|| format!("at {step:?}"))?;
            }
            killer.expect("its step is one of them").join().expect("the kill does not panic")
        })
    }
}

/// What a UE's far ends have counted so far.
#[derive(Debug)]
pub(super) struct Counts {
    report: Report,
    /// What has come again: downlink with its SN, downlink at all, and uplink.
    repeats: [u64; 3],
}

impl Counts {
    pub(super) fn of(call: &mut Call) -> Self {
        let report = call.report();
        let repeats = [call.repeated_sns(), report.downlink.duplicated, report.uplink.duplicated];
        Self { report, repeats }
    }

    /// Nothing is lost or out of order, and one kill has repeated no more than it may. Returns what
    /// it has repeated.
    #[track_caller]
    pub(super) fn expect_one_kill_since(&self, before: &Self, f1u: bool, case: &str) -> [u64; 3] {
        let Report { downlink: down, uplink: up, skipped_counts } = self.report;
        let faults = [down.lost, up.lost, down.reordered, up.reordered, skipped_counts];
        assert_eq!(faults, [0; 5], "{case}: {self:?}");
        let repeats = [0, 1, 2].map(|kind| self.repeats[kind] - before.repeats[kind]);
        let bounds = [if f1u { RETAINED } else { BATCH }, BATCH, BATCH];
        let is_bounded = repeats.iter().zip(bounds).all(|(count, bound)| *count <= bound);
        assert!(is_bounded, "{case}: {repeats:?} repeats");
        repeats
    }
}
