//! The files that are made for the guest.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::shell::target_dir;

/// The arguments that make `cargo deb` write this file, in a form that the guest unpacks quickly.
pub(super) fn quickly_to(path: &Path) -> [String; 3] {
    ["--fast".into(), "--compress-type=gz".into(), format!("--output={}", path.display())]
}

/// Where all that is made for the guest is kept.
pub(super) fn folder() -> PathBuf {
    target_dir().join("vm")
}

/// Makes `path` an empty folder.
pub(super) fn clear(path: &Path) -> Result<()> {
    if path.exists() {
        fs::remove_dir_all(path)?;
    }
    Ok(fs::create_dir_all(path)?)
}
