//! Putting the XDP program on interfaces so that it outlives the controller, and taking it off.

mod bpffs;
mod change;
mod keeper;
mod link;
mod lock;
mod pins;
mod refusal;
#[cfg(test)]
mod tests;

use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use aya::programs::{ProgramInfo, Xdp, loaded_programs};

pub(crate) use self::bpffs::ensure_bpffs;
pub(super) use self::bpffs::{MOUNT_POINT, is_on_bpffs};
use self::change::Change;
pub(crate) use self::keeper::{Keeper, Placement};
#[cfg(test)]
pub(super) use self::link::{bpf, pin_object};
pub(crate) use self::lock::Lock;
use self::pins::Pin;
use super::interface::Interface;
use super::netlink::Netlink;
pub(crate) use crate::model::AttachMode as Mode;

impl Mode {
    /// The `XDP_FLAGS_*_MODE` bit.
    fn flag(self) -> u32 {
        match self {
            Self::Generic => 1 << 1,
            Self::Native => 1 << 2,
        }
    }

    /// The word for this mode in `ip link set`.
    pub(super) fn keyword(self) -> &'static str {
        match self {
            Self::Native => "xdpdrv",
            Self::Generic => "xdpgeneric",
        }
    }

    /// The mode and the id of the program on an interface.
    pub(super) fn of(interface: &Interface) -> Option<(Self, u32)> {
        let native = interface.native_program.map(|id| (Self::Native, id));
        native.or(interface.generic_program.map(|id| (Self::Generic, id)))
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Native => "native",
            Self::Generic => "generic",
        })
    }
}

/// An interface that runs the program.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Attachment {
    /// The interface's name.
    pub(crate) name: String,
    /// The interface's index.
    pub(crate) ifindex: u32,
    /// How the program runs there.
    pub(crate) mode: Mode,
    /// What the operator would not expect: a fallback, or that the interface was not asked for.
    pub(crate) note: Option<String>,
}

impl Attachment {
    fn new(interface: &Interface, mode: Mode, note: Option<String>) -> Self {
        Self { name: interface.name.clone(), ifindex: interface.index, mode, note }
    }
}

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

fn failed<E: Into<io::Error>>(doing: impl Into<String>) -> impl FnOnce(E) -> Error {
    move |error| Error::System { doing: doing.into(), error: error.into() }
}

fn unreadable(error: io::Error) -> Error {
    failed("read the host's interfaces")(error)
}

/// Runs a loaded program on the named interfaces, and on any that the pin folder already has.
///
/// A pinned link gets the new program atomically, unless `mode` differs from its own: the kernel
/// allows one mode at a time, so the interface is then without a program for a moment. With no
/// `mode`, a new link is native if the driver agrees. On failure all is left as it was found.
pub(crate) fn attach(
    program: &Xdp,
    pin_dir: &Path,
    names: &[impl AsRef<str>],
    mode: Option<Mode>,
) -> Result<Vec<Attachment>, Error> {
    let program = program.fd().map_err(io::Error::other).map_err(failed("use the XDP program"))?;
    let mut netlink = Netlink::route().map_err(unreadable)?;
    let mut ours = Vec::new();
    let mut defunct = Vec::new();
    for pin in Pin::all(pin_dir)? {
        match pin.locate(&mut netlink).map_err(unreadable)? {
            Some((interface, mode)) => ours.push((pin, interface, mode)),
            None if pin.is_defunct() => defunct.push(pin),
            None => tracing::warn!(
                "{} is attached in another network namespace and keeps its old program",
                pin.path.display()
            ),
        }
    }
    let mut listed = Vec::<Interface>::new();
    for name in names {
        let interface = find(&mut netlink, name.as_ref())?;
        if !ours.iter().any(|(_, own, _)| own.index == interface.index) {
            check_vacant(&interface)?;
        }
        if !listed.iter().any(|earlier| earlier.index == interface.index) {
            listed.push(interface);
        }
    }
    defunct.iter().try_for_each(Pin::remove)?;

    let mut change = Change::begin(netlink, program.as_fd(), pin_dir);
    let mut attachments = Vec::new();
    for interface in &listed {
        let own = ours.extract_if(.., |(_, own, _)| own.index == interface.index).next();
        attachments.push(match own {
            Some((pin, _, found)) if mode.is_none_or(|wanted| wanted == found) => {
                change.take_over(pin, interface)?;
                let note = (mode.is_none() && found == Mode::Generic)
                    .then(|| "taken over in generic mode; `--mode native` tries the driver".into());
                Attachment::new(interface, found, note)
            }
            Some((pin, _, found)) => {
                change.remove(pin, found)?;
                change.add(interface, mode)?
            }
            None => change.add(interface, mode)?,
        });
    }
    for (pin, interface, found) in ours {
        change.take_over(pin, &interface)?;
        let note = "not listed, but still attached from an earlier run; `baton detach` removes it";
        attachments.push(Attachment::new(&interface, found, Some(note.into())));
    }
    change.commit();
    Ok(attachments)
}

/// The interfaces of this network namespace that the pin folder keeps a program on.
pub(crate) fn attached(pin_dir: &Path) -> Result<Vec<Attachment>, Error> {
    let mut netlink = Netlink::route().map_err(unreadable)?;
    let mut attachments = Vec::new();
    for pin in Pin::all(pin_dir)? {
        let place = pin.locate(&mut netlink).map_err(unreadable)?;
        attachments.extend(place.map(|(interface, mode)| Attachment::new(&interface, mode, None)));
    }
    attachments.sort_by_key(|attachment| attachment.ifindex);
    Ok(attachments)
}

/// Takes the program off every interface and removes the links, and only those, from the pin folder.
pub(crate) fn detach_all(pin_dir: &Path) -> Result<(), Error> {
    Pin::all(pin_dir)?.iter().try_for_each(Pin::remove)?;
    let folder = pins::folder(pin_dir);
    match fs::remove_dir(&folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.map_err(failed(format!("remove {}", folder.display()))),
    }
}

/// Finds an interface of a kind that the program can run on.
fn find(netlink: &mut Netlink, name: &str) -> Result<Interface, Error> {
    match Interface::by_name(netlink, name).map_err(unreadable)? {
        None => Err(Error::NoInterface(name.to_owned())),
        Some(Interface { mac: None, .. }) => Err(Error::NotEthernet(name.to_owned())),
        Some(interface) => Ok(interface),
    }
}

/// Fails if the interface runs any XDP program.
fn check_vacant(interface: &Interface) -> Result<(), Error> {
    let Some((mode, id)) = Mode::of(interface) else { return Ok(()) };
    Err(Error::Occupied { interface: interface.name.clone(), name: program_name(id), id, mode })
}

/// A program's name; empty if it has none or cannot be opened.
pub(super) fn program_name(id: u32) -> String {
    program_info(id).and_then(|info| info.name_as_str().map(str::to_owned)).unwrap_or_default()
}

/// `None` without CAP_SYS_ADMIN, which opening a program by its id takes.
fn program_info(id: u32) -> Option<ProgramInfo> {
    loaded_programs().take_while(|info| !is_denied(info)).flatten().find(|info| info.id() == id)
}

fn is_denied(info: &Result<ProgramInfo, aya::programs::ProgramError>) -> bool {
    matches!(info, Err(aya::programs::ProgramError::SyscallError(call))
        if call.io_error.kind() == io::ErrorKind::PermissionDenied)
}
