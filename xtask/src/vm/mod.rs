//! Tries the package on the oldest system that it supports: Debian 12, with Linux 6.1 and systemd,
//! in a virtual machine that reaches no network.

mod disk;
mod files;
mod payload;
mod qemu;
mod release;

use std::path::PathBuf;
use std::{env, fs};

use anyhow::{Result, ensure};

use self::files::{folder, quickly_to};
use crate::package;

const CHECKS: &str = include_str!("checks.txt");
/// What `checks.sh` prints last if all is well.
const PASSED: &str = "vm: all checks passed";

/// Boots the guest and runs the checks in it. The arguments, if any, are the one command to run.
pub(crate) fn test_vm(args: &[String]) -> Result<()> {
    ensure!(env::consts::ARCH == "x86_64", "the guest runs this machine's binaries, on x86-64");
    fs::create_dir_all(folder())?;
    // First, since a shallow clone fails here.
    let released = release::package()?;
    let machine = qemu::Machine::unpack()?;
    let disk = disk::make(&machine)?;
    let new = match env::var_os("BATON_DEB") {
        Some(given) => given.into(),
        None => new_package()?,
    };
    package::check(&new)?;
    let checks = if args.is_empty() { CHECKS.into() } else { args.join(" ") + "\n" };
    let payload = payload::pack(&new, &released, &checks)?;
    ensure!(machine.boot(&disk, &payload, PASSED)?, "the checks did not pass on Debian 12");
    Ok(())
}

fn new_package() -> Result<PathBuf> {
    let path = folder().join("baton.deb");
    package::package(&quickly_to(&path))?;
    Ok(path)
}
