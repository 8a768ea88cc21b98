//! Samples, and what a row makes of them.

use anyhow::Result;

/// The samples of one quantity, at least one.
#[derive(Clone, Debug)]
pub(crate) struct Samples(Vec<f64>);

impl Samples {
    /// The smallest sample that this share of all samples does not exceed.
    pub(crate) fn quantile(&self, share: f64) -> f64 {
        self.0[((self.0.len() as f64 * share).ceil() as usize).saturating_sub(1)]
    }

    pub(crate) fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    /// The first and the third quartile.
    pub(crate) fn spread(&self) -> [f64; 2] {
        [0.25, 0.75].map(|share| self.quantile(share))
    }
}

impl FromIterator<f64> for Samples {
    fn from_iter<I: IntoIterator<Item = f64>>(samples: I) -> Self {
        let mut samples = Vec::from_iter(samples);
        samples.sort_by(f64::total_cmp);
        Self(samples)
    }
}

/// What a row has measured.
#[derive(Debug)]
pub(crate) struct Figures {
    pub(crate) baton: Samples,
    pub(crate) baseline: Option<Samples>,
    /// Baton's and the baseline's, without the fixed cost of their test runs.
    pub(crate) net: Option<[Samples; 2]>,
    /// The share of the packets that never left the kernel, where some may.
    pub(crate) in_kernel: Option<f64>,
}

impl Figures {
    /// Takes a sample of Baton and one of the baseline in each round, so that both meet the same
    /// moods of the machine.
    pub(crate) fn interleaved(
        rounds: usize,
        mut round: impl FnMut() -> Result<(f64, f64)>,
    ) -> Result<Self> {
        let pairs = (0..rounds).map(|_| round()).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            baseline: Some(pairs.iter().map(|pair| pair.1).collect()),
            ..Self::alone(pairs.iter().map(|pair| pair.0))
        })
    }

    /// The same for test runs. Each round also has a sample of the empty program, whose time is in
    /// Baton's and in the baseline's as often as `runs` says.
    pub(crate) fn of_test_runs(
        rounds: usize,
        runs: [f64; 2],
        mut round: impl FnMut() -> Result<([f64; 2], f64)>,
    ) -> Result<Self> {
        let mut net = [Vec::new(), Vec::new()];
        let gross = Self::interleaved(rounds, || {
            let (times, empty) = round()?;
            (0..2).for_each(|side| net[side].push(times[side] - runs[side] * empty));
            Ok(times.into())
        })?;
        Ok(Self { net: Some(net.map(Samples::from_iter)), ..gross })
    }

    /// Figures that have no baseline.
    pub(crate) fn alone(samples: impl IntoIterator<Item = f64>) -> Self {
        Self { baton: samples.into_iter().collect(), baseline: None, net: None, in_kernel: None }
    }

    /// Baton's median over the baseline's.
    pub(crate) fn ratio(&self) -> Option<f64> {
        self.baseline.as_ref().map(|baseline| self.baton.median() / baseline.median())
    }

    /// The same without the fixed cost of a test run.
    pub(crate) fn net_ratio(&self) -> Option<f64> {
        self.net.as_ref().map(|[baton, baseline]| baton.median() / baseline.median())
    }
}

/// The share of the packets that a row has to keep in the kernel, if its target asks for one.
const IN_KERNEL: f64 = 0.99;

/// What a row should reach.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Target {
    /// The row only informs.
    None,
    RatioAtMost(f64),
    NetRatioAtMost(f64),
    RatioAtLeast(f64),
    /// A ratio of at most this, with [`IN_KERNEL`] of the packets in the kernel.
    InKernelAtMost(f64),
    /// No sample is above this.
    AtMost(f64),
}

impl Target {
    /// Whether the figures meet it, if it is one.
    pub(crate) fn is_met(self, figures: &Figures) -> Option<bool> {
        match self {
            Self::None => None,
            Self::RatioAtMost(limit) => figures.ratio().map(|ratio| ratio <= limit),
            Self::NetRatioAtMost(limit) => figures.net_ratio().map(|ratio| ratio <= limit),
            Self::InKernelAtMost(limit) => {
                Some(figures.ratio()? <= limit && figures.in_kernel? >= IN_KERNEL)
            }
            Self::RatioAtLeast(limit) => figures.ratio().map(|ratio| ratio >= limit),
            Self::AtMost(limit) => Some(figures.baton.quantile(1.0) <= limit),
        }
    }

    /// The target in words.
    pub(crate) fn describe(self) -> Option<String> {
        match self {
            Self::None => None,
            Self::RatioAtMost(limit) => Some(format!("ratio ≤ {limit:.2}")),
            Self::NetRatioAtMost(limit) => Some(format!("net ratio ≤ {limit:.2}")),
            Self::InKernelAtMost(limit) => {
                Some(format!("ratio ≤ {limit:.2}, {:.0}% in the kernel", 100.0 * IN_KERNEL))
            }
            Self::RatioAtLeast(limit) => Some(format!("ratio ≥ {limit:.2}")),
            Self::AtMost(limit) => Some(format!("≤ {limit}")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_samples_by_rank() {
        let samples = Samples::from_iter((1..=200).rev().map(f64::from));
        assert_eq!((samples.median(), samples.spread()), (100.0, [50.0, 150.0]));
        assert_eq!(samples.quantile(0.99), 198.0);
    }

    #[test]
    fn the_net_ratio_leaves_out_each_sides_test_runs() {
        let figures = Figures::of_test_runs(3, [1.0, 2.0], || Ok(([400.0, 320.0], 100.0))).unwrap();
        assert_eq!((figures.ratio(), figures.net_ratio()), (Some(1.25), Some(2.5)));
        assert_eq!(Target::NetRatioAtMost(1.3).is_met(&figures), Some(false));
    }
}
