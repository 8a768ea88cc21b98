//! The figures as text, Markdown or JSON.

use std::iter;

use serde_json::{Map, Value, json};

use crate::figures::{Figures, Samples};
use crate::rows::{BARE_COPY, BARE_RELAY, PDCP_RELAY, Row};

const HEADINGS: [&str; 8] =
    ["Row", "Baton", "Baseline", "Which is", "Net ratio", "Ratio", "Target", "Met"];

type Line = [String; HEADINGS.len()];

/// The rows that have been measured.
#[derive(Default)]
pub(crate) struct Report(Vec<(&'static Row, Figures)>);

impl Report {
    pub(crate) fn add(&mut self, row: &'static Row, figures: Figures) {
        self.0.push((row, figures));
    }

    /// A table for the terminal.
    pub(crate) fn text(&self) -> String {
        let lines = Vec::from_iter(iter::once(HEADINGS.map(String::from)).chain(self.cells()));
        let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max();
        let pad =
            |(column, cell): (usize, &String)| format!("{cell:<0$}  ", width(column).unwrap_or(0));
        let join = |line: &Line| line.iter().enumerate().map(pad).collect::<String>();
        let table: String =
            lines.iter().map(|line| join(line).trim_end().to_owned() + "\n").collect();
        table
            + "\nEach figure is a median, with its quartiles in brackets. Where there is a net ratio,\n\
               the times are net too: without the fixed cost of a test run.\n"
    }

    /// The table of docs/performance.md.
    pub(crate) fn markdown(&self) -> String {
        let head = [HEADINGS, ["---"; _]].map(|line| line.map(String::from));
        head.into_iter()
            .chain(self.cells())
            .map(|line| format!("| {} |\n", line.join(" | ")))
            .collect()
    }

    /// Every row, and apart from them the ratios to some baselines.
    pub(crate) fn json(&self) -> Value {
        let summary = |samples: &Samples| json!({ "median": samples.median(), "quartiles": samples.spread() });
        let entry = |(row, figures): &(&Row, Figures)| {
            let net = |[baton, baseline]: &[Samples; 2]| json!({ "baton": summary(baton), "baseline": summary(baseline), "ratio": figures.net_ratio() });
            let entry = json!({
                "about": row.about,
                "unit": row.unit,
                "baton": summary(&figures.baton),
                "baseline": figures.baseline.as_ref().map(summary),
                "baseline_is": figures.baseline.as_ref().map(|_| row.baseline),
                "ratio": figures.ratio(),
                "net": figures.net.as_ref().map(net),
                "in_kernel": figures.in_kernel,
                "target": row.target.describe(),
                "met": row.target.is_met(figures),
            });
            (row.name.into(), entry)
        };
        json!({
            "net_time_over_bare_relay": self.ratios(BARE_RELAY, Figures::net_ratio),
            "time_over_bare_relay": self.ratios(BARE_RELAY, Figures::ratio),
            "time_over_bare_copy": self.ratios(BARE_COPY, Figures::ratio),
            "cpu_over_socket_relay": self.ratios(PDCP_RELAY, Figures::ratio),
            "rows": Map::from_iter(self.0.iter().map(entry)),
        })
    }

    /// A ratio of each row that has this baseline.
    fn ratios(&self, baseline: &str, ratio: fn(&Figures) -> Option<f64>) -> Map<String, Value> {
        let rows = self.0.iter().filter(|(row, _)| row.baseline == baseline);
        rows.map(|(row, figures)| (row.name.into(), ratio(figures).into())).collect()
    }

    fn cells(&self) -> impl Iterator<Item = Line> {
        self.0.iter().map(|(row, figures)| {
            let figure = |samples: &Samples| match samples.spread() {
                [low, high] if low == high => format!("{low:.0} {}", row.unit),
                [low, high] => format!("{:.0} {} ({low:.0}–{high:.0})", samples.median(), row.unit),
            };
            let (baton, baseline) = match &figures.net {
                Some([baton, baseline]) => (baton, Some(baseline)),
                None => (&figures.baton, figures.baseline.as_ref()),
            };
            let in_kernel = |share: f64| format!(", {:.1}% in the kernel", 100.0 * share);
            let ratio =
                |ratio: Option<f64>| ratio.map(|own| format!("{own:.2}")).unwrap_or_default();
            [
                row.name.into(),
                figure(baton) + &figures.in_kernel.map(in_kernel).unwrap_or_default(),
                baseline.map(figure).unwrap_or_default(),
                baseline.map_or("", |_| row.baseline).into(),
                ratio(figures.net_ratio()),
                ratio(figures.ratio()),
                row.target.describe().unwrap_or_default(),
                row.target.is_met(figures).map_or("", |met| if met { "yes" } else { "no" }).into(),
            ]
        })
    }
}
