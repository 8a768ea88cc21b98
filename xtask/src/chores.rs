//! The everyday chores. Each takes the arguments that follow its name.

use std::env;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::bpf::which;
use crate::shell::{as_root, cargo, is_root, output, run, target_dir, workspace};
use crate::{history, setup};

/// The packages whose tests load BPF programs or make network namespaces.
const PRIVILEGED_PACKAGES: [&str; 4] = ["baton", "baton-bench", "baton-lab", "baton-tests"];

/// The packages that have a binary for the BPF target.
const BPF_PACKAGES: [&str; 2] = ["baton-ebpf", "baton-baselines"];

/// The first argument with which cargo calls us back to start a test binary.
pub(crate) const TEST_RUNNER: &str = "--run-test";

/// Installs the toolchain, and the tools of the chores that `.ci/run` does.
pub(crate) fn setup(args: &[String]) -> Result<()> {
    ensure!(args.is_empty(), "setup takes no arguments");
    setup::linters(&setup::toolchain()?)?;
    setup::tools(&[setup::DEMO_TOOLS, setup::TEST_TOOLS].concat())?;
    setup::promtool()?;
    // Only a system with apt can make the package, and the guest that tries it.
    if which("apt-get").is_some() {
        setup::tools(&[setup::PACKAGE_TOOLS, setup::VM_TOOLS].concat())?;
        setup::cargo_deb()?;
    }
    eprintln!("xtask: everything is installed");
    Ok(())
}

/// Builds the release binary.
pub(crate) fn build(args: &[String]) -> Result<()> {
    eprintln!("xtask: built {}", release_binary(args)?.display());
    Ok(())
}

/// Builds the release binary, with more arguments for cargo, and returns its path.
pub(crate) fn release_binary(args: &[String]) -> Result<PathBuf> {
    setup::toolchain()?;
    run(cargo(&["build", "--locked", "--release", "--package", "baton"]).args(args))?;
    Ok(target_dir().join("release/baton"))
}

/// Checks the shell scripts and the formatting, and runs clippy on both sides with warnings as
/// errors.
pub(crate) fn lint(args: &[String]) -> Result<()> {
    ensure!(args.is_empty(), "lint takes no arguments");
    let toolchain = setup::toolchain()?;
    setup::linters(&toolchain)?;
    run(Command::new("shellcheck").current_dir(workspace()).args(shell_scripts()?))?;
    crate::circles::circles(&[])?;
    let strict = ["--", "-D", "warnings"];
    run(&mut cargo(&["fmt", "--all", "--check"]))?;
    run(cargo(&["clippy", "--locked", "--workspace", "--all-targets"]).args(strict))?;
    let fuzz = "--manifest-path=fuzz/Cargo.toml";
    run(&mut cargo(&["fmt", fuzz, "--check"]))?;
    let mut clippy = cargo(&["clippy", fuzz, "--locked", "--no-default-features", "--target-dir"]);
    run(clippy.arg(target_dir()).args(strict))?;
    BPF_PACKAGES.iter().try_for_each(|package| {
        run(toolchain.cargo("clippy", package, workspace(), &target_dir().join("bpf")).args(strict))
    })
}

/// The files of the checkout whose first line names a shell.
fn shell_scripts() -> Result<Vec<String>> {
    let mut grep = Command::new("git");
    grep.current_dir(workspace()).args(["grep", "--no-index", "--exclude-standard", "-InE"]);
    grep.arg("^#!.*[/ ](ba)?sh( |$)");
    let found = output(&mut grep).context("`git grep` finds no shell script to check")?;
    Ok(found.lines().filter_map(|line| Some(line.split_once(":1:#!")?.0.into())).collect())
}

/// Runs the tests. They are built as the caller, and only those that need root get it.
pub(crate) fn test(args: &[String]) -> Result<()> {
    setup::toolchain()?;
    setup::tools(&[setup::DEMO_TOOLS, setup::TEST_TOOLS].concat())?;

    // The black-box tests run the `baton` binary of their own profile, which `cargo test` need
    // not build. With `--tests` the features are those of the test run, so nothing builds twice.
    let profile = args.iter().take_while(|arg| *arg != "--").filter(|arg| *arg == "--release");
    run(cargo(&["build", "--locked", "--workspace", "--bins", "--tests"]).args(profile))?;

    let mut test = cargo(&["test", "--locked"]);
    test.env("BATON_PROMTOOL", setup::promtool()?);
    if !args.iter().any(|arg| arg == "-p" || arg.starts_with("--package")) {
        test.arg("--workspace");
    }
    if !is_root() {
        eprintln!("xtask: the tests of {} run through sudo", PRIVILEGED_PACKAGES.join(", "));
        let runner = format!("[{:?}, {TEST_RUNNER:?}]", env::current_exe()?);
        test.args(["--config", &format!("target.'cfg(unix)'.runner = {runner}")]);
    }
    run(test.args(args))
}

/// Starts one test binary for cargo, as root if its package needs that.
pub(crate) fn run_test(command: &[String]) -> Result<()> {
    let (binary, args) = command.split_first().context("cargo named no test binary")?;
    let package = env::var("CARGO_PKG_NAME").unwrap_or_default();
    let privileged = PRIVILEGED_PACKAGES.contains(&package.as_str());
    run(if privileged { as_root(binary) } else { Command::new(binary) }.args(args))
}

/// Builds Baton and runs its demo.
pub(crate) fn demo(args: &[String]) -> Result<()> {
    setup::tools(setup::DEMO_TOOLS)?;
    let baton = release_binary(&[])?;
    if !is_root() {
        eprintln!("xtask: the demo runs through sudo, to make its network namespaces");
    }
    run(as_root(baton).arg("demo").args(args))
}

/// Builds the benchmark and runs it, on the release binary or on the one that `BATON_BIN` names.
pub(crate) fn bench(args: &[String]) -> Result<()> {
    setup::tools(setup::DEMO_TOOLS)?;
    setup::toolchain()?;
    let mut build = cargo(&["build", "--locked", "--release", "--package", "baton-bench"]);
    if env::var_os("BATON_BIN").is_none() {
        build.args(["--package", "baton"]);
    }
    run(&mut build)?;
    let mut args =
        Vec::from_iter(args.iter().flat_map(|arg| arg.splitn(2, '=')).map(PathBuf::from));
    let against = args.iter_mut().skip_while(|arg| *arg != "--against").nth(1);
    if let Some(commit) = against.filter(|release| !release.is_file()) {
        *commit = history::binary(&commit.to_string_lossy())?;
    }
    if !is_root() {
        eprintln!("xtask: the benchmark runs through sudo, to make its network namespaces");
    }
    run(as_root(target_dir().join("release/baton-bench")).args(args))
}
