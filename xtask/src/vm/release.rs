//! The package of an earlier release, which the new one has to take over from.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::files;
use crate::shell::{cargo, output, run, target_dir, workspace};
use crate::{package, setup};

/// The release's commit.
const COMMIT: &str = "21b25c5";
/// Its version, as the workspace's manifest has it.
const VERSION: &str = "0.1.0";
/// Its own crates. They are not worth optimising, unlike the dependencies, which
/// today's package shares.
const CRATES: [&str; 4] = ["baton", "baton-capture", "baton-lab", "baton-signalling"];

/// Builds the package from the history, unless an earlier run has.
pub(super) fn package() -> Result<PathBuf> {
    let path = files::folder().join(format!("baton-{COMMIT}.deb"));
    if !path.exists() {
        eprintln!("xtask: building release {COMMIT}");
        let tree = files::folder().join("release");
        check_out(&tree)?;
        let partial = tree.join("baton.deb");
        package::pack(&tree, &build(&tree)?, &files::quickly_to(&partial))?;
        fs::rename(partial, &path)?;
        fs::remove_dir_all(tree)?;
    }
    Ok(path)
}

fn check_out(tree: &Path) -> Result<()> {
    files::clear(tree)?;
    let archive = tree.join("source.tar");
    let mut git = Command::new("git");
    git.current_dir(workspace()).args(["archive", COMMIT, "--output"]).arg(&archive);
    output(&mut git).with_context(|| {
        format!("git does not have release {COMMIT}: in a shallow clone, `git fetch --unshallow`")
    })?;
    run(Command::new("tar").arg("-xf").arg(archive).current_dir(tree))?;

    // Under today's version number, cargo would take today's builds for the release's.
    let manifest = tree.join("Cargo.toml");
    let [plain, marked] =
        [VERSION, &format!("{VERSION}-{COMMIT}")].map(|version| format!("version = {version:?}"));
    Ok(fs::write(&manifest, fs::read_to_string(&manifest)?.replacen(&plain, &marked, 1))?)
}

/// Builds among today's dependencies, but leaves the binary in a target folder of its own.
fn build(tree: &Path) -> Result<PathBuf> {
    setup::toolchain()?;
    let mut build = cargo(&["build", "--release", "--package", "baton"]);
    build.current_dir(tree).env("CARGO_BUILD_BUILD_DIR", target_dir());
    build.args(CRATES.map(|name| format!("--config=profile.release.package.{name}.opt-level=0")));
    run(build.arg("--target-dir").arg(tree.join("target")))?;
    Ok(tree.join("target/release/baton"))
}
