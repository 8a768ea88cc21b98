//! The errors of attaching and detaching. Each tells the operator what to do.

use std::io;
use std::path::PathBuf;

use super::mode::Mode;

/// Why the program could not be attached or detached.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    /// The named interface does not exist.
    #[error("there is no interface named {0:?}; `ip link` lists them")]
    NoInterface(String),
    /// The named interface has no Ethernet headers.
    #[error("{0} is not an Ethernet interface; name the one that carries the GTP-U frames")]
    NotEthernet(String),
    /// Someone else's program is on the interface.
    #[error(
        "{interface} already runs the XDP program {name:?} (id {id}), which is not pinned in this \
         pin folder; stop its owner, or run `ip link set {interface} {} off`",
        .mode.keyword()
    )]
    Occupied {
        /// The interface's name.
        interface: String,
        /// The program's name.
        name: String,
        /// The program's id.
        id: u32,
        /// How it is attached.
        mode: Mode,
    },
    /// The kernel or the driver would not attach the program.
    #[error(
        "{interface} refuses {mode} XDP: {reason}{}",
        if *.mode == Mode::Native { "; `--mode generic` works with every driver" } else { "" }
    )]
    Refused {
        /// The interface's name.
        interface: String,
        /// The mode that was tried last.
        mode: Mode,
        /// The reason in words.
        reason: String,
    },
    /// The pin folder is on another kind of file system.
    #[error(
        "{folder} is not on a BPF file system; choose a --pin-dir under /sys/fs/bpf, or mount one there \
         with `mount -t bpf bpf {folder}`",
        folder = .0.display()
    )]
    NotBpffs(PathBuf),
    /// A controller is running on the folder.
    #[error(
        "another controller{} is already running on {}; stop it, or choose another --state-dir and \
         --pin-dir",
        .pid.map(|pid| format!(" (pid {pid})")).unwrap_or_default(),
        .folder.display()
    )]
    Locked {
        /// The state or pin folder.
        folder: PathBuf,
        /// The holder, unless it is in a PID namespace that cannot be seen from here.
        pid: Option<u32>,
    },
    /// A system call failed.
    #[error(
        "cannot {doing}: {error}{}",
        if .error.kind() == io::ErrorKind::PermissionDenied { "; run as root" } else { "" }
    )]
    System {
        /// What was being done.
        doing: String,
        /// The kernel's answer.
        error: io::Error,
    },
}

/// For `map_err`: turns the error of a system call into "cannot `doing`: ...".
pub(super) fn system_error<E: Into<io::Error>>(
    doing: impl Into<String>,
) -> impl FnOnce(E) -> Error {
    move |error| Error::System { doing: doing.into(), error: error.into() }
}

pub(super) fn interfaces_unreadable(error: io::Error) -> Error {
    system_error("read the host's interfaces")(error)
}
