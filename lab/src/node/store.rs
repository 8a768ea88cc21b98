//! systemd's descriptor store, as sd_notify(3) and sd_listen_fds(3) describe it.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};

use crate::net::Namespace;
use crate::readable;

const SOCKET: &str = "/run/notify";
/// The number of the first descriptor that a service is passed.
const FIRST: i32 = 3;
/// The most descriptors in one notification.
const MOST: usize = 16;
/// How soon the store notices that a descriptor has hung up, and its thread that it is not needed.
const TICK: Duration = Duration::from_millis(20);

/// Keeps what one controller leaves with it, for the next.
#[derive(Debug)]
pub(super) struct DescriptorStore {
    socket: UnixDatagram,
    kept: Mutex<Vec<Kept>>,
}

#[derive(Debug)]
struct Kept {
    name: String,
    fd: OwnedFd,
    /// Whether it is dropped when its far end closes.
    polled: bool,
}

impl DescriptorStore {
    /// Takes notifications until the last handle is dropped.
    pub(super) fn open(namespace: &Namespace) -> Result<Arc<Self>> {
        let socket = UnixDatagram::bind(namespace.path(SOCKET))?;
        let store = Arc::new(Self { socket, kept: Mutex::default() });
        let weak = Arc::downgrade(&store);
        thread::spawn(move || {
            while let Some(store) = weak.upgrade() {
                // A lasting error is reported when the store is next asked.
                if readable(&[store.socket.as_fd()], TICK).is_err() || store.current().is_err() {
                    break;
                }
            }
        });
        Ok(store)
    }

    /// The names of what it keeps.
    pub(super) fn names(&self) -> Result<Vec<String>> {
        Ok(self.current()?.iter().map(|kept| kept.name.clone()).collect())
    }

    /// Has a command start with all that is kept. The command must still set `LISTEN_PID`.
    pub(super) fn pass_to(&self, command: &mut Command) -> Result<()> {
        command.env("NOTIFY_SOCKET", SOCKET);
        let kept = self.current()?;
        if kept.is_empty() {
            return Ok(());
        }
        let names: Vec<_> = kept.iter().map(|kept| kept.name.as_str()).collect();
        command.env("LISTEN_FDS", kept.len().to_string()).env("LISTEN_FDNAMES", names.join(":"));

        // The copies lie above the numbers that they are to get, so that none overwrites another.
        let mut copies = Vec::new();
        for Kept { fd, .. } in kept.iter() {
            let copy = fcntl(fd, FcntlArg::F_DUPFD_CLOEXEC(FIRST + kept.len() as i32))?;
            // SAFETY: the descriptor is new, and nothing else owns it.
            copies.push(unsafe { OwnedFd::from_raw_fd(copy) });
        }
        let renumber = move || {
            for (number, copy) in (FIRST..).zip(&copies) {
                // SAFETY: this closes only a descriptor of the child, which is about to exec.
                Errno::result(unsafe { libc::dup2(copy.as_raw_fd(), number) })?;
            }
            io::Result::Ok(())
        };
        // SAFETY: between fork and exec, `renumber` only makes system calls and allocates nothing.
        unsafe { command.pre_exec(renumber) };
        Ok(())
    }

    /// What it keeps, after all notifications so far.
    fn current(&self) -> Result<MutexGuard<'_, Vec<Kept>>> {
        let mut kept = self.kept.lock().unwrap_or_else(PoisonError::into_inner);
        while let Some((text, fds)) = self.receive()? {
            let says = |line| text.lines().any(|own| own == line);
            let name = text.lines().find_map(|line| line.strip_prefix("FDNAME="));
            if says("FDSTOREREMOVE=1") {
                kept.retain(|kept| Some(kept.name.as_str()) != name);
            } else if says("FDSTORE=1") {
                let (name, polled) = (name.unwrap_or("stored"), !says("FDPOLL=0"));
                kept.extend(fds.into_iter().map(|fd| Kept { name: name.into(), fd, polled }));
            }
        }
        kept.retain(|kept| !(kept.polled && has_hung_up(&kept.fd)));
        Ok(kept)
    }

    fn receive(&self) -> Result<Option<(String, Vec<OwnedFd>)>> {
        let (mut text, mut control) = ([0; 4096], nix::cmsg_space!([i32; MOST]));
        let buffers = &mut [IoSliceMut::new(&mut text)];
        let flags = MsgFlags::MSG_DONTWAIT | MsgFlags::MSG_CMSG_CLOEXEC;
        let received = recvmsg::<()>(self.socket.as_raw_fd(), buffers, Some(&mut control), flags);
        let message = match received {
            Err(Errno::EAGAIN) => return Ok(None),
            message => message?,
        };
        let mut fds = Vec::new();
        for control in message.cmsgs()? {
            if let ControlMessageOwned::ScmRights(numbers) = control {
                // SAFETY: the kernel has just made these descriptors, and nothing else owns them.
                fds.extend(numbers.into_iter().map(|fd| unsafe { OwnedFd::from_raw_fd(fd) }));
            }
        }
        let length = message.bytes;
        Ok(Some((String::from_utf8_lossy(&text[..length]).into_owned(), fds)))
    }
}

/// A hang-up or an error is all that `poll` reports when it is asked for nothing.
fn has_hung_up(fd: &OwnedFd) -> bool {
    poll(&mut [PollFd::new(fd.as_fd(), PollFlags::empty())], PollTimeout::ZERO) == Ok(1)
}
