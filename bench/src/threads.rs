//! Runs work in threads of its own.

use std::{fs, panic, thread};

use anyhow::{Context, Result};
use baton_lab::Node;
use baton_lab::net::{cpus, pin_to_cpu};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

use crate::cpu_time;

/// Runs `work` on one CPU. It gets a thread of its own, so that no controller inherits the choice.
pub(crate) fn on_one_cpu<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let cpu = cpus()?[0];
    Ok(side_by_side([work], |work| pin_to_cpu(cpu).and_then(|()| work()))?.remove(0))
}

/// Runs `work` on one CPU, while the thread that releases a node's packets keeps to another.
pub(crate) fn apart_from_watcher<T: Send>(
    node: &Node,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let (watcher, mut other) = (watcher(node)?, CpuSet::new());
    other.set(
        *cpus()?.get(1).context("this row needs two CPUs; name the other rows to run them")?,
    )?;
    let before = sched_getaffinity(watcher)?;
    sched_setaffinity(watcher, &other)?;
    let result = on_one_cpu(work);
    sched_setaffinity(watcher, &before)?;
    result
}

fn watcher(node: &Node) -> Result<Pid> {
    let mut threads =
        fs::read_dir(format!("/proc/{}/task", cpu_time::controller(node)?))?.flatten();
    let watcher = threads
        .find(|own| fs::read(own.path().join("comm")).is_ok_and(|name| name == b"watcher\n"));
    let id = watcher.context("the controller has no watcher thread")?.file_name();
    Ok(Pid::from_raw(id.to_string_lossy().parse()?))
}

/// Runs `work` on all items at once, each in a thread.
pub(crate) fn side_by_side<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    thread::scope(|scope| {
        let threads = Vec::from_iter(items.into_iter().map(|item| scope.spawn(|| work(item))));
        let joined = threads.into_iter().map(|thread| thread.join());
        joined.map(|result| result.unwrap_or_else(|why| panic::resume_unwind(why))).collect()
    })
}
