//! The links in the pin folder, which keep the program attached while no controller runs.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::error::{Error, system_error};
use super::link::{Info, Link};
use super::mode::Mode;
use crate::host::interface::Interface;
use crate::host::netlink::Netlink;

/// The folder of the links. A pin is named by its link id, since an interface can be renamed and
/// its name may have a dot, which bpffs does not allow.
pub(super) fn folder(pin_dir: &Path) -> PathBuf {
    pin_dir.join("links")
}

/// A pinned link.
pub(super) struct Pin {
    pub(super) link: Link,
    /// The link's state when the pin was opened. It is not read again.
    pub(super) info: Info,
    pub(super) path: PathBuf,
}

impl Pin {
    /// Opens every link in a pin folder, which need not exist.
    pub(super) fn all(pin_dir: &Path) -> Result<Vec<Self>, Error> {
        let folder = folder(pin_dir);
        let entries = match fs::read_dir(&folder).and_then(Iterator::collect::<io::Result<Vec<_>>>)
        {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            entries => entries.map_err(system_error(format!("read {}", folder.display())))?,
        };
        let open = |entry: &fs::DirEntry| {
            let path = entry.path();
            let doing = format!("open the pinned link {}", path.display());
            let pin =
                Link::from_pin(&path).and_then(|link| Ok(Self { info: link.info()?, link, path }));
            pin.map_err(system_error(doing))
        };
        entries.iter().map(open).collect()
    }

    /// Pins a new link.
    pub(super) fn new(pin_dir: &Path, link: Link) -> io::Result<Self> {
        let info = link.info()?;
        let path = folder(pin_dir).join(info.id.to_string());
        fs::create_dir_all(folder(pin_dir))?;
        link.pin(&path)?;
        Ok(Self { link, info, path })
    }

    /// Where and how the link is attached; `None` if on nothing in this network namespace.
    pub(super) fn locate(&self, netlink: &mut Netlink) -> io::Result<Option<(Interface, Mode)>> {
        if self.is_detached() {
            return Ok(None);
        }
        Ok(Interface::by_index(netlink, self.info.ifindex)?.and_then(|interface| {
            let (mode, program) = Mode::of(&interface)?;
            (program == self.info.program).then_some((interface, mode))
        }))
    }

    /// Whether the link's interface has been deleted.
    pub(super) fn is_detached(&self) -> bool {
        self.info.ifindex == 0
    }

    /// Detaches and unpins.
    pub(super) fn remove(&self) -> Result<(), Error> {
        let removed = self.link.detach().and_then(|()| fs::remove_file(&self.path));
        removed.map_err(system_error(format!("remove the link {}", self.path.display())))
    }
}
