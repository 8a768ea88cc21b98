//! The lock that keeps a second controller off the same state folder or pin folder.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::sys::stat::{major, minor};

use super::error::{Error, system_error};

/// The sole use of a state folder and a pin folder, until dropped or until the process dies.
///
/// The folders themselves are locked, since bpffs can hold no lock file.
#[derive(Debug)]
pub(crate) struct Lock {
    _folders: Vec<File>,
}

impl Lock {
    /// Creates the folders if need be, and claims both. Call [`super::ensure_bpffs`] first.
    pub(crate) fn acquire(state_dir: &Path, pin_dir: &Path) -> Result<Self, Error> {
        Ok(Self { _folders: vec![claim(state_dir)?, claim(pin_dir)?] })
    }

    /// Claims those of the folders that are there.
    pub(crate) fn acquire_existing(state_dir: &Path, pin_dir: &Path) -> Result<Self, Error> {
        let folders = [state_dir, pin_dir].into_iter().filter(|folder| folder.exists());
        Ok(Self { _folders: folders.map(claim).collect::<Result<_, _>>()? })
    }
}

fn claim(folder: &Path) -> Result<File, Error> {
    let opened = fs::create_dir_all(folder).and_then(|()| File::open(folder));
    let file = opened.map_err(system_error(format!("open {}", folder.display())))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => {
            Err(Error::Locked { folder: folder.into(), pid: holder(&file) })
        }
        Err(TryLockError::Error(error)) => {
            Err(system_error(format!("lock {}", folder.display()))(error))
        }
    }
}

/// Finds the process in lines such as `1: FLOCK ADVISORY WRITE 812 00:1a:57 0 EOF`.
fn holder(file: &File) -> Option<u32> {
    let metadata = file.metadata().ok()?;
    let (device, inode) = (metadata.dev(), metadata.ino());
    let wanted = format!("{:02x}:{:02x}:{inode}", major(device), minor(device));
    fs::read_to_string("/proc/locks").ok()?.lines().find_map(|line| {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [_, "FLOCK", _, _, pid, place, ..] if place == wanted => pid.parse().ok(),
            _ => None,
        }
    })
}
