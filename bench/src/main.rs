//! `cargo xtask bench`: measures the real `baton` binary beside bare baselines.
//!
//! Each figure is a row of [`rows::ROWS`]. docs/performance.md tells how it is taken.

mod api;
mod baselines;
mod batch;
mod bench;
mod cables;
mod connection;
mod cpu_time;
mod crowd;
mod figures;
mod frames;
mod numbering;
mod pdcp;
mod program;
mod report;
mod rig;
mod rows;
mod socket_relay;
mod stream;
mod target;
mod threads;
mod visitors;

use std::env;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Parser;

use crate::bench::Bench;
use crate::report::Report;
use crate::rows::{ROWS, Row};

/// Measures Baton beside bare baselines. It fails if a packet takes a wrong path, and not if a
/// target is missed.
#[derive(Parser)]
#[command(bin_name = "cargo xtask bench")]
struct Args {
    /// The rows to measure, each by its name or as `PREFIX*` [default: all]
    rows: Vec<String>,
    /// Name the rows, and measure nothing
    #[arg(long)]
    list: bool,
    /// The release that `handover_cpu` is compared with: a commit, or its binary
    #[arg(long, value_name = "RELEASE")]
    against: Option<PathBuf>,
    /// Take fewer samples, and leave out the slowest rows unless they are named
    #[arg(long)]
    quick: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print a table in Markdown
    #[arg(long, conflicts_with = "json")]
    markdown: bool,
}

impl Args {
    fn chosen(&self) -> Result<Vec<&'static Row>> {
        for pattern in &self.rows {
            let known = ROWS.iter().any(|row| row.matches(pattern));
            ensure!(known, "there is no row `{pattern}`; --list names them");
        }
        let wanted = |row: &&Row| self.rows.iter().any(|pattern| row.matches(pattern));
        let by_default = |row: &&Row| self.rows.is_empty() && (row.is_quick() || !self.quick);
        Ok(ROWS.iter().filter(|row| by_default(row) || wanted(row)).collect())
    }
}

fn main() -> Result<()> {
    let args = Args::parse();
    let rows = args.chosen()?;
    if args.list {
        let names = rows.iter().map(|row| format!("{:<20}{}\n", row.name, row.about));
        return print(&names.collect::<String>());
    }

    let baton = baton(env::current_exe()?.with_file_name("baton"))?;
    let bench = Bench::new(baton, args.against.clone(), args.quick);
    let mut report = Report::default();
    for row in rows {
        eprintln!("bench: {}", row.name);
        report.add(row, (row.measure)(&bench).with_context(|| format!("row {}", row.name))?);
    }
    print(&match (args.json, args.markdown) {
        (true, _) => format!("{:#}\n", report.json()),
        (_, true) => report.markdown(),
        _ => report.text(),
    })
}

/// The binary to measure: `BATON_BIN`, or else the one that was built with us.
fn baton(built: PathBuf) -> Result<PathBuf> {
    let path = env::var_os("BATON_BIN").map_or(built, PathBuf::from);
    ensure!(path.exists(), "there is no {}: run `cargo xtask bench`", path.display());
    Ok(path)
}

fn print(text: &str) -> Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => Ok(result?),
    }
}
