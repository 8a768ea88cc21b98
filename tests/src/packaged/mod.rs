//! The Debian package under systemd, on virtio-net. These tests install and remove packages, so
//! they run only in the guest of `cargo xtask test-vm`, one at a time.

mod e1;
mod handover;
mod sandbox;
mod service;
mod site;
mod unit;
mod upgrade;

use std::process::Command;

use anyhow::{Context, Result};
use baton_lab::Outcome;
use serde_json::Value;

use crate::support::forwarding::set_on_bearers;

/// Runs a shell command on the guest itself. It must succeed.
fn sh(line: &str) -> Result<String> {
    let outcome = Outcome::of(Command::new("sh").args(["-ec", line]), &[])?;
    Ok(outcome.success().with_context(|| format!("running `{line}`"))?.trim().to_owned())
}

/// A UE document whose timers outlast an upgrade or a restart on an emulated CPU.
fn patient(mut document: Value) -> Value {
    let long = Value::from(600_000);
    set_on_bearers(&mut document, "t_reordering_ms", &long);
    let handover = document.get_mut("handover").and_then(Value::as_object_mut);
    for (key, value) in handover.into_iter().flatten() {
        if key.ends_with("_timeout_ms") {
            *value = long.clone();
        }
    }
    document
}
