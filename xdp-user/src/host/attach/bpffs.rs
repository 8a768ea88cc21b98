//! The BPF file system under the pin folder.

use std::fs::{self, File};
use std::path::Path;

use nix::mount::{MsFlags, mount};
use nix::sys::statfs::{BPF_FS_MAGIC, statfs};

use super::error::{Error, system_error};

/// Where bpffs is mounted by convention.
pub(in crate::host) const MOUNT_POINT: &str = "/sys/fs/bpf";

/// Creates the pin folder on a BPF file system, mounting one on `/sys/fs/bpf` if it belongs there.
pub(crate) fn ensure_bpffs(pin_dir: &Path) -> Result<(), Error> {
    if !is_on_bpffs(pin_dir) {
        if !pin_dir.starts_with(MOUNT_POINT) {
            return Err(Error::NotBpffs(pin_dir.to_owned()));
        }
        mount_once().map_err(system_error(format!("mount a BPF file system on {MOUNT_POINT}")))?;
    }
    if pin_dir.file_name().is_some_and(|name| name.as_encoded_bytes().contains(&b'.')) {
        let error = std::io::Error::other("a BPF file system allows no dot in a name");
        return Err(system_error(format!("create {}", pin_dir.display()))(error));
    }
    fs::create_dir_all(pin_dir).map_err(system_error(format!("create {}", pin_dir.display())))
}

/// Whether a folder is on a BPF file system, or would be if it were created.
pub(in crate::host) fn is_on_bpffs(folder: &Path) -> bool {
    let folder = std::path::absolute(folder).unwrap_or_default();
    let nearest = folder.ancestors().find_map(|ancestor| statfs(ancestor).ok());
    nearest.is_some_and(|found| found.filesystem_type() == BPF_FS_MAGIC)
}

/// Controllers that start together take turns, or the second mount would hide the first one's pins.
fn mount_once() -> std::io::Result<()> {
    let turn = File::open("/sys/fs")?;
    turn.lock()?;
    if !is_on_bpffs(Path::new(MOUNT_POINT)) {
        let flags = MsFlags::MS_NOSUID | MsFlags::MS_NODEV | MsFlags::MS_NOEXEC;
        mount(Some("bpf"), MOUNT_POINT, Some("bpf"), flags, Some("mode=700"))?;
    }
    Ok(())
}
