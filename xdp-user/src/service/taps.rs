//! The tap's sockets, one for each tapped interface that exists.

use std::io;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result};
use tracing::{info, warn};

use crate::host::tap::TapSocket;

/// The tapped interfaces by name, each with its socket or with the warning that it has none.
pub(super) struct Taps(Vec<(String, Result<TapSocket, String>)>);

impl Taps {
    /// Opens a socket on each interface, all of which must exist.
    pub(super) fn open(names: &[String]) -> Result<Self> {
        let open = |name: &String| {
            let socket = TapSocket::open(name).with_context(|| format!("cannot tap {name}"))?;
            Ok((name.clone(), Ok(socket)))
        };
        names.iter().map(open).collect::<Result<_>>().map(Self)
    }

    /// Replaces the sockets whose interfaces were deleted, where those are back.
    pub(super) fn reopen(&mut self) {
        for (name, socket) in &mut self.0 {
            if socket.as_ref().is_ok_and(is_bound) {
                continue;
            }
            let lacking = |error: io::Error| {
                format!("{name} is not tapped: {error}; Baton taps it once it is back")
            };
            match (TapSocket::open(name).map_err(lacking), &*socket) {
                (Err(warning), Err(earlier)) if warning == *earlier => {}
                (Err(warning), _) => {
                    warn!("{warning}");
                    *socket = Err(warning);
                }
                (reopened, _) => {
                    info!("tapping {name} again");
                    *socket = reopened;
                }
            }
        }
    }

    /// The open sockets.
    pub(super) fn sockets(&mut self) -> impl Iterator<Item = &mut TapSocket> {
        self.0.iter_mut().filter_map(|(_, socket)| socket.as_mut().ok())
    }

    /// A warning for each interface that has no socket.
    pub(super) fn warnings(&self) -> Vec<String> {
        self.0.iter().filter_map(|(_, socket)| socket.as_ref().err().cloned()).collect()
    }
}

/// The kernel binds a packet socket to the index -1 when its interface goes.
fn is_bound(socket: &TapSocket) -> bool {
    let mut address = std::mem::MaybeUninit::<libc::sockaddr_ll>::zeroed();
    let mut length = size_of::<libc::sockaddr_ll>() as libc::socklen_t;
    // SAFETY: the address is passed with its size, and consists of integers, for which zero is valid.
    unsafe {
        libc::getsockname(socket.as_raw_fd(), address.as_mut_ptr().cast(), &mut length);
        address.assume_init().sll_ifindex > 0
    }
}
