//! `baton events`.

use anyhow::Result;
use serde_json::{Map, Value};

use super::Globals;
use super::client::Client;
use super::output::{clock, note, plain};
use crate::api::Line;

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
    let word = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let mut details = event.clone();
    let time = details.remove("time_ns").and_then(|time| time.as_u64()).unwrap_or_default();
    let mut words = vec![clock(time)];
    words.extend(["ue", "event"].map(|key| details.remove(key).as_ref().map_or("-".into(), word)));
    words.extend(details.iter().map(|(key, value)| format!("{key}={}", word(value))));
    plain(&words.join(" "))
}
