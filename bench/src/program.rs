//! Times an XDP program with `BPF_PROG_TEST_RUN`, and checks all that it does.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use aya::programs::{Xdp, loaded_programs};
use aya::{TestRun, TestRunOptions};
use aya_obj::programs::XdpAttachType;
use baton_lab::net::Namespace;
use hex::encode;

/// So many calls at the start of a sample are not timed, because the caches are cold.
const WARM_UP: usize = 32;

/// What an XDP program returns.
#[derive(Clone, Copy, Debug)]
enum Verdict {
    Drop = 1,
    Pass = 2,
    Redirect = 4,
}

/// A frame, and what must become of it.
#[derive(Clone, Debug)]
pub(crate) struct Case {
    frame: Vec<u8>,
    verdict: Verdict,
    result: Option<Vec<u8>>,
}

impl Case {
    /// It must leave as `result`.
    pub(crate) fn redirected(frame: Vec<u8>, result: Vec<u8>) -> Self {
        Self { frame, verdict: Verdict::Redirect, result: Some(result) }
    }

    /// It must go to the host's stack as it is.
    pub(crate) fn passed(frame: Vec<u8>) -> Self {
        Self { result: Some(frame.clone()), frame, verdict: Verdict::Pass }
    }

    /// It must end in the program.
    pub(crate) fn taken(frame: Vec<u8>) -> Self {
        Self { frame, verdict: Verdict::Drop, result: None }
    }
}

/// A loaded XDP program.
pub(crate) struct Program(Xdp);

impl Program {
    /// The program that is attached to an interface.
    pub(crate) fn on(namespace: &Namespace, interface: &str) -> Result<Self> {
        let link = namespace.ip(&format!("link show dev {interface}"))?;
        let id =
            link.split_once("prog/xdp id ").and_then(|(_, rest)| rest.split_whitespace().next());
        let id: u32 = id.with_context(|| format!("no XDP program is on {link}"))?.parse()?;
        let info = loaded_programs().flatten().find(|info| info.id() == id);
        let info = info.with_context(|| format!("the program on {interface} has gone"))?;
        Ok(Self(Xdp::from_program_info(info, "measured".into(), XdpAttachType::Interface)?))
    }

    /// The ids of the maps that it uses.
    pub(crate) fn maps(&self) -> Result<Vec<u32>> {
        self.0.info()?.map_ids()?.context("the kernel does not name a program's maps")
    }

    /// One sample: the mean nanoseconds of `calls` fresh frames, after a warm-up. The clock's
    /// steps are too coarse for a single call.
    pub(crate) fn sample(&self, calls: usize, case: impl FnMut() -> Case) -> Result<f64> {
        let cases = Vec::from_iter(std::iter::repeat_with(case).take(WARM_UP + calls));
        self.run(&cases[..WARM_UP])?;
        Ok(self.run(&cases[WARM_UP..])? / calls as f64)
    }

    /// A sample of the empty program, which shows the fixed cost of a test run on this frame.
    pub(crate) fn fixed_cost(&self, calls: usize, frame: &[u8]) -> Result<f64> {
        self.sample(calls, || Case::passed(frame.to_vec()))
    }

    /// Runs each case once, and returns the nanoseconds that the kernel measured for them all.
    pub(crate) fn run(&self, cases: &[Case]) -> Result<f64> {
        let (mut buffer, mut total) = ([0; 2048], Duration::ZERO);
        for Case { frame, verdict, result } in cases {
            let run = self.0.test_run(TestRunOptions {
                data_in: Some(frame),
                data_out: Some(&mut buffer),
                // A second repeat would see the frame that the first has rewritten.
                repeat: 1,
                ..TestRunOptions::default()
            });
            let run = run.context("the kernel refuses a test run")?;
            let (given, got) = (run.return_value, &buffer[..run.data_size_out as usize]);
            let is_right = given == *verdict as u32;
            ensure!(is_right, "the verdict is {given}, not {verdict:?}, for {}", encode(frame));
            if let Some(result) = result {
                ensure!(
                    got == result,
                    "the frame left as\n{}, not\n{}",
                    encode(got),
                    encode(result)
                );
            }
            total += run.duration;
        }
        Ok(total.as_nanos() as f64)
    }
}
