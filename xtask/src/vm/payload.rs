//! What each boot lays over the guest's disk: the packages, the tests, and a unit that runs them.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::files;
use crate::setup;
use crate::shell::{cargo, clear, output, run};

/// The guest's own commands.
const SCRIPTS: [(&str, &str); 2] =
    [("checks", include_str!("checks.sh")), ("tests", include_str!("tests.sh"))];

/// Packs it all as a tar archive, and returns that.
pub(super) fn pack(new: &Path, released: &Path, checks: &str) -> Result<PathBuf> {
    let root = files::folder().join("payload");
    clear(&root)?;
    let (opt, units) = (root.join("opt"), root.join("etc/systemd/system"));
    fs::create_dir_all(&opt)?;
    fs::create_dir_all(&units)?;
    fs::write(units.join("checks.service"), include_str!("checks.service"))?;
    for (name, script) in SCRIPTS {
        fs::write(opt.join(name), script)?;
        fs::set_permissions(opt.join(name), Permissions::from_mode(0o755))?;
    }
    fs::write(opt.join("checks.txt"), checks)?;
    for (from, name) in
        [(new, "new.deb"), (released, "released.deb"), (&black_box_tests()?, "black_box")]
    {
        fs::copy(from, opt.join(name))
            .with_context(|| format!("cannot copy {}", from.display()))?;
    }
    // The lab's nodes run this copy, whatever is installed at the time.
    run(Command::new("dpkg-deb").arg("--extract").arg(new).arg(opt.join("new")))?;

    let archive = root.with_extension("tar");
    let mut tar = Command::new("tar");
    run(tar.current_dir(root).args(["--owner=0", "--group=0", "-cf"]).arg(&archive).arg("."))?;
    Ok(archive)
}

/// Builds the black-box tests, and returns their binary.
fn black_box_tests() -> Result<PathBuf> {
    setup::toolchain()?;
    let mut build = cargo(&["test", "--locked", "--workspace", "--test", "black_box", "--no-run"]);
    run(&mut build)?;
    let messages = output(build.arg("--message-format=json")).unwrap_or_default();
    let executables = messages.split(r#""executable":""#).skip(1);
    let mut paths = executables.filter_map(|rest| rest.split('"').next());
    Ok(paths.find(|path| path.contains("/black_box-")).context("cargo built no tests")?.into())
}
