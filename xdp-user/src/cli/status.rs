//! `baton status` and `baton metrics`.

use anyhow::Result;
use axum::http::Method;

use super::client::Client;
use super::columns::table;
use super::globals::Globals;
use super::output::plain;
use crate::model::{Counters, Status, keyword};

pub(super) fn show(globals: &Globals) -> Result<()> {
    globals.print(&Client::new(globals)?.get("/v1/status")?, describe)
}

pub(super) fn metrics(globals: &Globals) -> Result<()> {
    let text = Client::new(globals)?.bytes(Method::GET, "/v1/metrics", Vec::new())?;
    let text = String::from_utf8_lossy(&text);
    globals.print(&serde_json::json!({ "metrics": text }), |_| text.to_string())
}

/// The first line of `baton status` and of `baton top`: the version and the totals.
pub(super) fn summary(status: &Status) -> String {
    let Status { version, ues, bearers, pool, counters, .. } = status;
    format!(
        "baton {version}   UEs {ues}   bearers {bearers}   held {}   pool {}/{} cells",
        counters.held, pool.used, pool.cells
    )
}

fn describe(status: &Status) -> String {
    let interfaces = status.interfaces.iter().map(|interface| {
        [
            interface.name.clone(),
            keyword(&interface.mode),
            interface.note.clone().unwrap_or_default(),
        ]
    });
    let mut parts = vec![summary(status) + "\n", table(["INTERFACE", "MODE", "NOTE"], interfaces)];
    let links = status.links.iter().map(|link| {
        let (kind, state) = (keyword(&link.kind), if link.up { "up" } else { "down" });
        [kind, link.peer.clone(), state.into(), link.reason.clone().unwrap_or_default()]
    });
    parts.extend(
        (!status.links.is_empty()).then(|| table(["LINK", "PEER", "STATE", "REASON"], links)),
    );
    parts.extend([paths(&status.counters), counts(&status.counters)]);
    parts.extend(status.warnings.iter().map(|warning| format!("warning: {}", plain(warning))));
    parts.join("\n")
}

fn paths(counters: &Counters) -> String {
    let rows = counters.paths().map(|(path, kernel, released)| {
        let bytes = kernel.bytes + released.bytes;
        [path.into(), kernel.packets.to_string(), released.packets.to_string(), bytes.to_string()]
    });
    table(["PATH", "IN KERNEL", "VIA POOL", "BYTES"], rows)
}

fn counts(counters: &Counters) -> String {
    let groups = [
        ("dropped", &counters.drops),
        ("consumed", &counters.consumed),
        ("sent", &counters.sent),
        ("copies lost", &counters.copies_lost),
        ("tap", &counters.tap),
        ("E1AP", &counters.e1),
        ("pairings", &counters.pairings),
        ("link refused", &counters.link_refusals),
        ("timer expired", &counters.timers),
        ("handovers", &counters.handovers),
    ];
    let rows = groups.into_iter().flat_map(|(group, counts)| {
        let seen = counts.iter().filter(|(_, count)| **count > 0);
        seen.map(move |(name, count)| [format!("{group}: {name}"), count.to_string()])
    });
    let received = ["received".into(), counters.received.to_string()];
    table(["COUNTER", "TOTAL"], [received].into_iter().chain(rows))
}
