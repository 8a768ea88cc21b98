//! Makes the Debian package. What goes into it is listed in `xdp-user/Cargo.toml`.

use std::fs;
use std::process::Command;

use anyhow::Result;

use crate::shell::{cargo, run};
use crate::{chores, setup};

/// Builds the release binary and its manual, and packs them. Arguments go to `cargo deb`.
pub(crate) fn package(args: &[String]) -> Result<()> {
    setup::cargo_deb()?;
    let baton = chores::release_binary(&[])?;
    let manual = baton.with_file_name("manual");
    // The page of a command that is gone must not be packed.
    if manual.exists() {
        fs::remove_dir_all(&manual)?;
    }
    run(Command::new(baton).arg("manual").arg(manual))?;
    run(cargo(&["deb", "--locked", "--no-build", "--package", "baton"]).args(args))
}
