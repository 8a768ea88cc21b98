//! What outlives the controller, and what the next one refuses. `docs/failures.md` has the promises.

mod kills;
mod privileges;
mod random;
mod stages;
mod takeover;

use anyhow::Result;
use baton_lab::Node;

const STATE_LOG: &str = "/run/baton/state.jsonl";
const PIN_DIR: &str = "/sys/fs/bpf/baton";

/// Kills the controller, does something while there is none, and starts the next.
fn outage(node: &Node, meanwhile: impl FnOnce() -> Result<()>) -> Result<()> {
    node.kill()?;
    meanwhile()?;
    node.start()
}
