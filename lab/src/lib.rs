//! A mobile network on one machine, for Baton's demo, tests and benchmarks.
//!
//! A [`Lab`] is a switch with some [`Node`]s, which run the real `baton` binary, and three
//! [`Endpoint`]s, which stand in for the core, the radio side and a neighbouring base station.
//! Each has a network namespace of its own, and nothing touches the machine's interfaces.
//!
//! ```no_run
//! use baton_lab::wire::{Gtpu, UserPacket};
//! use baton_lab::{Lab, Plan};
//!
//! let lab = Lab::start(&Plan::new("target/release/baton"))?;
//! lab.node().cli(&["ue", "apply", "/etc/baton/ue1.toml"])?.success()?;
//! lab.core.send(lab.node(), &Gtpu::data(0x101, UserPacket::new(1, 0)).with_dl_qfi(1))?;
//! assert_eq!(lab.radio.receive()?.sn(), Some(0));
//! # anyhow::Ok(())
//! ```

pub mod cu_cp;
pub mod demo;
mod document;
mod endpoint;
mod lab;
pub mod net;
mod node;
mod plan;
pub mod ran;
pub mod traffic;
mod ue;
pub mod wire;

use std::os::fd::BorrowedFd;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

pub use endpoint::Endpoint;
pub use lab::Lab;
pub use node::{Events, Node, Outcome};
pub use plan::{Mode, Plan};
pub use ue::{Bearer, Forwarding, Leg, Protection, Ue};

/// How long the lab waits for what must happen. Only a failure takes this long.
pub const PATIENCE: Duration = Duration::from_secs(20);

/// Every timer that the lab can set: a day, so that neither a busy machine nor a user who looks round
/// between two steps lets it expire.
const TIMER_MS: u32 = 86_400_000;
/// Room for a jumbo frame.
const LARGEST_PACKET: usize = 10_000;
/// A socket may fall this many bytes behind without losing a packet.
const RECEIVE_BUFFER: usize = 256 << 20;

/// Asks `happened` until it says yes, for what announces itself by no event.
pub fn wait_for(what: &str, mut happened: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !happened()? {
        ensure!(start.elapsed() < PATIENCE, "waited {PATIENCE:?} in vain for {what}");
        thread::sleep(Duration::from_millis(1).max(start.elapsed() / 20));
    }
    Ok(())
}

/// Whether any of the sockets has something to read, now or within `patience`.
fn readable(sockets: &[BorrowedFd], patience: Duration) -> Result<bool> {
    let mut sockets: Vec<_> =
        sockets.iter().map(|fd| PollFd::new(*fd, PollFlags::POLLIN)).collect();
    loop {
        match poll(&mut sockets, PollTimeout::try_from(patience)?) {
            Err(Errno::EINTR) => {}
            ready => return Ok(ready? > 0),
        }
    }
}
