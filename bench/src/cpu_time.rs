//! How long threads and controllers have run.

use std::time::Duration;

use anyhow::{Context, Result};
use baton_lab::Node;
use nix::time::{ClockId, clock_getcpuclockid};
use nix::unistd::Pid;

/// The CPU time that this thread takes for some work.
pub(crate) fn of(work: impl FnOnce() -> Result<()>) -> Result<Duration> {
    let now = || ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from);
    let start = now()?;
    work()?;
    Ok(now()? - start)
}

/// The CPU time of all threads of a node's controller so far.
pub(crate) fn of_controller(node: &Node) -> Result<Duration> {
    Ok(clock_getcpuclockid(controller(node)?)?.now()?.into())
}

/// The process of a node's controller.
pub(crate) fn controller(node: &Node) -> Result<Pid> {
    Ok(Pid::from_raw(node.pid().context("the controller has ended")?.try_into()?))
}
