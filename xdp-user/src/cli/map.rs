//! `baton map`: the pinned maps, with or without a controller.

use std::io::{self, BufWriter, Write};

use anyhow::Result;
use serde::Serializer;
use serde_json::Value;

use super::columns::{Columns, table};
use super::globals::Globals;
use super::handover::decimal_or_hex;
use super::output::list;
use crate::model::{MapInfo, words};
use crate::service::dump::{self, Filter, Rows};

/// The columns of `lanes` without `--wide`, and the width that they keep to.
const NARROW: [&str; 8] = ["teid", "qfi", "ue", "bearer", "from", "gate", "held", "peer_teid"];
const NARROW_WIDTH: usize = 100;

/// The `baton map` commands.
#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the pinned maps, with their use and capacity
    List,
    /// Show the entries of a map that are in use
    Dump(Dump),
}

#[derive(clap::Args)]
pub(super) struct Dump {
    /// The map, as `map list` names it
    name: String,
    /// Only the entries of this UE or relay
    #[arg(long)]
    ue: Option<String>,
    /// Only the entries of the tunnel with this TEID at either end, such as 0x301
    #[arg(long, value_parser = decimal_or_hex)]
    teid: Option<u32>,
    /// Show all columns of `lanes`, and whole names
    #[arg(long)]
    wide: bool,
    /// Show the counters that are 0 too
    #[arg(long)]
    all: bool,
}

impl Command {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        let Globals { state_dir, pin_dir, .. } = globals;
        match self {
            Self::List => globals.print(&dump::list(state_dir, pin_dir)?, |maps| overview(maps)),
            Self::Dump(args) => {
                let filter = Filter { ue: args.ue.clone(), teid: args.teid };
                dump::dump(&args.name, filter, (state_dir, pin_dir), |rows| {
                    let mut out = BufWriter::new(io::stdout().lock());
                    match globals.json {
                        true => write_json(rows, &mut out)?,
                        false => args.write_table(rows, &mut out)?,
                    }
                    Ok(out.flush()?)
                })
            }
        }
    }
}

fn overview(maps: &[MapInfo]) -> String {
    let rows = maps.iter().map(|MapInfo { name, kind, used, capacity, description, .. }| {
        [name.clone(), kind.clone(), list(used), capacity.to_string(), description.clone()]
    });
    table(["NAME", "KIND", "USED", "CAPACITY", "HOLDS"], rows)
}

fn write_json(rows: Rows<'_>, mut out: impl Write) -> io::Result<()> {
    serde_json::Serializer::new(&mut out).collect_seq(rows)?;
    writeln!(out)
}

impl Dump {
    fn write_table(&self, rows: Rows<'_>, mut out: impl Write) -> io::Result<()> {
        let is_zero = |row: &Value| row["total"] == 0 || row["received"] == 0;
        let mut rows = rows.filter(|row| self.all || !is_zero(row)).peekable();
        let Some(first) = rows.peek().and_then(Value::as_object) else {
            let ue = self.ue.iter().map(|name| format!(" of a UE or relay named {name:?}"));
            let teid = self.teid.iter().map(|teid| format!(" with TEID {teid:#x}"));
            return writeln!(out, "no entries{}", String::from_iter(ue.chain(teid)));
        };
        let is_narrow = self.name == "lanes" && !self.wide;
        let shown = first.iter().filter(|(key, _)| !is_narrow || NARROW.contains(&key.as_str()));
        let (keys, heading): (Vec<_>, Vec<_>) = shown
            .map(|(key, value)| {
                let unit = if value.get("hfn").is_some() { " COUNT (HFN/SN)" } else { "" };
                (key.clone(), key.to_uppercase() + unit)
            })
            .unzip();
        let name = keys.iter().position(|key| key == "ue").filter(|_| is_narrow);
        let cells = |row: Value| keys.iter().map(|key| words::value(key, &row[key])).collect();
        let columns = Columns::new(name.map(|column| (column, NARROW_WIDTH)));
        columns.write([heading].into_iter().chain(rows.map(cells)), out)
    }
}
