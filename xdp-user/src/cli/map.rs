//! `baton map`: the pinned maps, with or without a controller.

use anyhow::Result;
use serde_json::Value;

use super::globals::Globals;
use super::output::{count, grid, list, table};
use crate::service::dump;

/// The `baton map` commands.
#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the pinned maps
    List,
    /// Show the entries of a map that are in use
    Dump {
        /// The map, as `map list` names it
        name: String,
    },
}

impl Command {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        match self {
            Self::List => globals.print(&dump::list(&globals.pin_dir)?, |maps| {
                let rows = maps.iter().map(|map| {
                    [&map.name, &map.kind, &map.max_entries.to_string(), &map.description]
                        .map(String::clone)
                });
                table(["NAME", "KIND", "ENTRIES", "HOLDS"], rows)
            }),
            Self::Dump { name } => globals
                .print(&dump::rows(&name, &globals.state_dir, &globals.pin_dir)?, |rows| {
                    for_people(rows)
                }),
        }
    }
}

fn for_people(rows: &[Value]) -> String {
    let Some(first) = rows.first().and_then(Value::as_object) else { return "no entries".into() };
    let heading = |(key, value): (&String, &Value)| {
        key.to_uppercase() + if value.get("hfn").is_some() { " COUNT (HFN/SN)" } else { "" }
    };
    let cells = rows.iter().map(|row| first.keys().map(|key| cell(key, &row[key])).collect());
    grid([first.iter().map(heading).collect()].into_iter().chain(cells))
}

fn cell(key: &str, value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Number(teid) if key.ends_with("teid") => {
            format!("{:#x}", teid.as_u64().unwrap_or_default())
        }
        Value::Array(items) => list(items.iter().map(|item| cell(key, item))),
        Value::Object(_) => {
            serde_json::from_value(value.clone()).map_or(value.to_string(), |view| count(&view))
        }
        other => other.to_string(),
    }
}
