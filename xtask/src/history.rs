//! Builds Baton as it was at an earlier commit.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::setup;
use crate::shell::{cargo, clear, output, run, target_dir, workspace};

/// Puts the sources of a commit in the folder `tree`, and builds its binary with more arguments for
/// cargo. That happens among today's dependencies, but the binary has a target folder of its own.
pub(crate) fn build(commit: &str, tree: &Path, args: &[String]) -> Result<PathBuf> {
    eprintln!("xtask: building release {commit}");
    check_out(commit, tree)?;
    setup::toolchain()?;
    let mut build = cargo(&["build", "--release", "--package", "baton"]);
    build.current_dir(tree).env("CARGO_BUILD_BUILD_DIR", target_dir()).args(args);
    run(build.arg("--target-dir").arg(tree.join("target")))?;
    Ok(tree.join("target/release/baton"))
}

/// The optimised binary of a commit, which is built unless an earlier run has.
pub(crate) fn binary(name: &str) -> Result<PathBuf> {
    let commit = git(name, &["rev-parse", "--short=7", "--verify", &format!("{name}^{{commit}}")])?;
    let (commit, folder) = (commit.trim(), target_dir().join("history"));
    let path = folder.join(format!("baton-{commit}"));
    if !path.exists() {
        fs::rename(build(commit, &folder.join("tree"), &[])?, &path)?;
    }
    Ok(path)
}

fn git(commit: &str, args: &[&str]) -> Result<String> {
    output(Command::new("git").current_dir(workspace()).args(args)).with_context(|| {
        format!("git does not have release {commit}: in a shallow clone, `git fetch --unshallow`")
    })
}

fn check_out(commit: &str, tree: &Path) -> Result<()> {
    clear(tree)?;
    let archive = tree.join("source.tar");
    git(commit, &["archive", commit, &format!("--output={}", archive.display())])?;
    run(Command::new("tar").arg("-xf").arg(archive).current_dir(tree))?;

    // Under today's version number, cargo would take today's builds for the release's.
    let manifest = tree.join("Cargo.toml");
    let text = fs::read_to_string(&manifest)?;
    let version = text.lines().find(|line| line.starts_with("version = "));
    let version = version.context("the release's manifest has no version")?;
    let marked = format!("{}-{commit}\"", version.trim_end_matches('"'));
    Ok(fs::write(&manifest, text.replacen(version, &marked, 1))?)
}
