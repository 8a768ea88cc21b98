//! The package of an earlier release, which the new one has to take over from.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;

use super::files;
use crate::{history, package};

/// The release's commit.
const COMMIT: &str = "21b25c5";
/// Its own crates. They are not worth optimising, unlike the dependencies, which
/// today's package shares.
const CRATES: [&str; 4] = ["baton", "baton-capture", "baton-lab", "baton-signalling"];

/// Builds the package from the history, unless an earlier run has.
pub(super) fn package() -> Result<PathBuf> {
    let path = files::folder().join(format!("baton-{COMMIT}.deb"));
    if !path.exists() {
        let tree = files::folder().join("release");
        let quickly =
            CRATES.map(|name| format!("--config=profile.release.package.{name}.opt-level=0"));
        let (binary, partial) = (history::build(COMMIT, &tree, &quickly)?, tree.join("baton.deb"));
        package::pack(&tree, &binary, &files::quickly_to(&partial))?;
        fs::rename(partial, &path)?;
        fs::remove_dir_all(tree)?;
    }
    Ok(path)
}
