//! Makes the Debian package. What goes into it is listed in `xdp-user/Cargo.toml`.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::{cargo, run, workspace};
use crate::{chores, setup};

/// Builds the release binary and its manual, and packs them. Arguments go to `cargo deb`.
pub(crate) fn package(args: &[String]) -> Result<()> {
    pack(workspace(), &chores::release_binary(&[])?, args)
}

/// Packs a binary that was built from the source in `tree`, and is in its target's `release`.
pub(crate) fn pack(tree: &Path, baton: &Path, args: &[String]) -> Result<()> {
    setup::cargo_deb()?;
    let manual = baton.with_file_name("manual");
    // The page of a command that is gone must not be packed.
    if manual.exists() {
        fs::remove_dir_all(&manual)?;
    }
    run(Command::new(baton).arg("manual").arg(&manual))?;
    // `cargo deb` compresses no page that is in the target folder.
    run(Command::new("gzip").args(["--best", "--no-name", "--recursive"]).arg(manual.join("man")))?;
    let target = baton.ancestors().nth(2).context("the binary is in no target folder")?;
    let mut deb = cargo(&["deb", "--locked", "--no-build", "--package", "baton"]);
    run(deb.current_dir(tree).env("CARGO_TARGET_DIR", target).args(args))
}

/// Fails if a package breaks a rule of Debian's policy.
pub(crate) fn check(package: &Path) -> Result<()> {
    setup::tools(setup::PACKAGE_TOOLS)?;
    run(Command::new("lintian").args(["--allow-root", "--fail-on", "error"]).arg(package))
}
