//! The listening sockets, and who may use the control socket.

use std::fs::{self, Permissions};
use std::net::{self, TcpListener};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use nix::sys::socket::Backlog;
use nix::unistd::Group;
use tokio::net::{UnixListener, UnixSocket};

use crate::model::Error;

const BACKLOG: u32 = 1024;

/// Where the control socket of a state folder is.
pub(crate) fn socket_path(state_dir: &Path) -> Result<PathBuf> {
    let path = state_dir.join("baton.sock");
    ensure!(
        SocketAddr::from_pathname(&path).is_ok(),
        Error::field(path.display(), "too long for a Unix socket; choose a shorter --state-dir")
    );
    Ok(path)
}

/// The id of the group that `socket_group` names.
pub(super) fn group_id(group: &str) -> Result<u32> {
    let found =
        Group::from_name(group).with_context(|| format!("cannot look up group {group:?}"))?;
    found.map(|found| found.gid.as_raw()).or_else(|| group.parse().ok()).ok_or_else(|| {
        let problem = format!("there is no group {group:?}; create it with `groupadd --system`");
        Error::field("socket_group", problem).into()
    })
}

/// Removes the socket that a dead controller has left at `path`, if any.
pub(crate) fn remove_stale_socket(path: &Path) -> Result<()> {
    ensure!(
        std::os::unix::net::UnixStream::connect(path).is_err(),
        "another controller serves it; stop that one, or choose another --state-dir"
    );
    if path.exists() {
        fs::remove_file(path)?;
    }
    Ok(())
}

/// Listens at `path`, in the place of a socket that a dead controller left there.
pub(super) fn listen(path: &Path, group: Option<u32>) -> Result<UnixListener> {
    remove_stale_socket(path)?;
    // Nobody can connect before `listen`, so the umask's wider mode never admits anyone.
    let socket = UnixSocket::new_stream()?;
    socket.bind(path)?;
    let mode = if group.is_some() { 0o660 } else { 0o600 };
    fs::set_permissions(path, Permissions::from_mode(mode))?;
    if group.is_some() {
        chown(path, None, group).context("cannot give it to socket_group without CAP_CHOWN")?;
    }
    Ok(socket.listen(BACKLOG)?)
}

/// Listens on a TCP address, without blocking. It needs no runtime yet.
pub(super) fn listen_tcp(address: net::SocketAddr) -> Result<TcpListener> {
    let listener = TcpListener::bind(address)?;
    listener.set_nonblocking(true)?;
    // Listening again replaces the standard library's backlog, which is shorter.
    nix::sys::socket::listen(&listener, Backlog::new(BACKLOG as i32)?)?;
    Ok(listener)
}
