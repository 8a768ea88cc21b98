//! `baton events`.

use anyhow::Result;
use serde_json::{Map, Value};

use super::client::Client;
use super::globals::Globals;
use super::output::{clock, note, plain};
use crate::api::Line;
use crate::model::words;

/// Events are read as plain objects, so that those of a newer controller are shown too.
pub(super) fn follow(globals: &Globals) -> Result<()> {
    let client = Client::new(globals)?;
    let mut events = client.follow("/v1/events")?;
    note("following events");
    loop {
        globals.print(&events.next()?, |line| match line {
            Line::Item(event) => describe(event),
            Line::Missed { missed } => format!("{missed} events were missed: reading was too slow"),
        })?;
    }
}

fn describe(event: &Map<String, Value>) -> String {
    let time = event.get("time_ns").and_then(Value::as_u64).unwrap_or_default();
    let [ue, kind] =
        ["ue", "event"].map(|key| event.get(key).and_then(Value::as_str).unwrap_or("-"));
    let details =
        event.iter().filter(|(key, _)| !matches!(key.as_str(), "time_ns" | "ue" | "event"));
    plain(format!("{} {ue} {kind} {}", clock(time), words::fields(details)).trim_end())
}
