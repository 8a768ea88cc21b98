//! The figures as text, Markdown or JSON.

use std::iter;

use serde_json::{Map, Value, json};

use crate::figures::{Figures, Samples};
use crate::rows::{BARE_RELAY, Row};

const HEADINGS: [&str; 7] = ["Row", "Baton", "Baseline", "Which is", "Ratio", "Target", "Met"];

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
        let join = |line: &[String; 7]| line.iter().enumerate().map(pad).collect::<String>();
        let table: String =
            lines.iter().map(|line| join(line).trim_end().to_owned() + "\n").collect();
        table + "\nEach figure is a median, with its quartiles in brackets.\n"
    }

    /// The table of docs/performance.md.
    pub(crate) fn markdown(&self) -> String {
        let head = [HEADINGS, ["---"; 7]].map(|line| line.map(String::from));
        head.into_iter()
            .chain(self.cells())
            .map(|line| format!("| {} |\n", line.join(" | ")))
            .collect()
    }

    /// Every row, and apart from them the ratios to the bare relay.
    pub(crate) fn json(&self) -> Value {
        let summary = |samples: &Samples| json!({ "median": samples.median(), "quartiles": samples.spread() });
        let (mut rows, mut over_relay) = (Map::new(), Map::new());
        for (row, figures) in &self.0 {
            if row.baseline == BARE_RELAY {
                over_relay.insert(row.name.into(), figures.ratio().into());
            }
            let entry = json!({
                "about": row.about,
                "unit": row.unit,
                "baton": summary(&figures.baton),
                "baseline": figures.baseline.as_ref().map(summary),
                "baseline_is": figures.baseline.as_ref().map(|_| row.baseline),
                "ratio": figures.ratio(),
                "target": row.target.describe(),
                "met": row.target.is_met(figures),
            });
            rows.insert(row.name.into(), entry);
        }
        json!({ "time_over_bare_relay": over_relay, "rows": rows })
    }

    fn cells(&self) -> impl Iterator<Item = [String; 7]> {
        self.0.iter().map(|(row, figures)| {
            let figure = |samples: &Samples| match samples.spread() {
                [low, high] if low == high => format!("{low:.0} {}", row.unit),
                [low, high] => format!("{:.0} {} ({low:.0}–{high:.0})", samples.median(), row.unit),
            };
            [
                row.name.into(),
                figure(&figures.baton),
                figures.baseline.as_ref().map(figure).unwrap_or_default(),
                row.baseline.into(),
                figures.ratio().map(|ratio| format!("{ratio:.2}")).unwrap_or_default(),
                row.target.describe().unwrap_or_default(),
                row.target.is_met(figures).map_or("", |met| if met { "yes" } else { "no" }).into(),
            ]
        })
    }
}
