//! The files that are made for the guest.

use std::path::{Path, PathBuf};

use crate::shell::target_dir;

/// The arguments that make `cargo deb` write this file, in a form that the guest unpacks quickly.
pub(super) fn quickly_to(path: &Path) -> [String; 3] {
    ["--fast".into(), "--compress-type=gz".into(), format!("--output={}", path.display())]
}

/// Where all that is made for the guest is kept.
pub(super) fn folder() -> PathBuf {
    target_dir().join("vm")
}
