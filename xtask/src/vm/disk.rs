//! The guest's disk: a small Debian 12 that knows nothing of Baton, and so is made only once.

use std::fs;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};

use super::files;
use super::qemu::{Machine, NEEDS_DEBIAN};
use crate::setup;
use crate::shell::{as_root, output, run, workspace};

/// What the guest has beside Debian's essential packages.
const PACKAGES: &str = "systemd,mount,kmod,iproute2,ethtool";
const SCRIPT: &str = "xtask/src/vm/disk.sh";

/// Returns the disk's image.
pub(super) fn make(machine: &Machine) -> Result<PathBuf> {
    // A change to the recipe makes a new disk.
    let recipe = (PACKAGES, fs::read(workspace().join(SCRIPT))?, &machine.kernel);
    let recipe = BuildHasherDefault::<DefaultHasher>::new().hash_one(recipe);
    let image = files::folder().join(format!("disk-{recipe:016x}"));
    if !image.exists() {
        setup::tools(setup::VM_TOOLS)?;
        setup::announce(&format!("Debian 12 into {} with `mmdebstrap`, as root", image.display()));
        let mut script = as_root("sh");
        script.arg(workspace().join(SCRIPT)).arg(&image).args([PACKAGES, &mirror()?]);
        run(script.arg(machine.modules()).arg(&machine.kernel))?;
    }
    Ok(image)
}

/// Where this machine's apt gets Debian 12.
fn mirror() -> Result<String> {
    setup::apt_update().context(NEEDS_DEBIAN)?;
    let mut list = Command::new("apt-get");
    list.args(["indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Codename: bookworm"]);
    Ok(output(&mut list).unwrap_or_default().lines().next().context(NEEDS_DEBIAN)?.into())
}
