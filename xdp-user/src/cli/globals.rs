//! The options that every command takes, and printing in the form that `--json` selects.

use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use super::output::{plain, print};

/// The options that every command takes.
#[derive(clap::Args)]
#[command(next_help_heading = "Global options", about = None, long_about = None)]
pub(super) struct Globals {
    /// Print JSON
    #[arg(long, global = true)]
    pub(super) json: bool,
    /// The folder of the control socket and the controller's state
    #[arg(long, global = true, value_name = "DIR", env = "BATON_STATE_DIR")]
    #[arg(default_value = "/run/baton")]
    pub(super) state_dir: PathBuf,
    /// The folder, on a bpffs, of the pinned maps and links
    #[arg(long, global = true, value_name = "DIR", env = "BATON_PIN_DIR")]
    #[arg(default_value = "/sys/fs/bpf/baton")]
    pub(super) pin_dir: PathBuf,
    /// How long to wait for a controller that does not answer
    #[arg(long, global = true, value_name = "MS", env = "BATON_TIMEOUT_MS")]
    #[arg(default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) timeout_ms: u32,
}

impl Globals {
    /// Prints `value` as a line of JSON with `--json`, and else as `for_people` words it.
    pub(super) fn print<T: Serialize>(
        &self,
        value: &T,
        for_people: impl FnOnce(&T) -> String,
    ) -> Result<()> {
        print(&if self.json { serde_json::to_string(value)? } else { for_people(value) })
    }

    /// Confirms a command that has nothing else to print, as in `ue "ue1": released`.
    pub(super) fn confirm(&self, kind: &str, name: &str, result: &str) -> Result<()> {
        let value = serde_json::json!({ kind: name, "result": result });
        self.print(&value, |_| format!("{}: {result}", plain(name)))
    }
}
