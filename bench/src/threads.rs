//! Runs work in threads of its own.

use std::{panic, thread};

use anyhow::Result;
use baton_lab::net::{cpus, pin_to_cpu};

/// Runs `work` on one CPU. It gets a thread of its own, so that no controller inherits the choice.
pub(crate) fn on_one_cpu<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let cpu = cpus()?[0];
    Ok(side_by_side([work], |work| pin_to_cpu(cpu).and_then(|()| work()))?.remove(0))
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
