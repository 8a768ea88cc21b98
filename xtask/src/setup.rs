//! Installs what a chore needs and the machine lacks, saying so first.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use crate::bpf::{self, Toolchain, which};
use crate::shell::{as_root, cargo, output, run, target_dir};

const CARGO_DEB_VERSION: &str = "3.8.0";
const CARGO_FUZZ_VERSION: &str = "0.13.2";
const LINKER_VERSION: &str = "0.13.0";
/// The LLVM releases that this version of the linker can be built on.
const LINKER_LLVM: [&str; 3] = ["21", "22", "23"];
/// Debian's recent compiler, and its prebuilt `core` for BPF.
const DEBIAN_COMPILER: [&str; 2] = ["rustc-web", "libstd-rust-web-dev-bpf"];

/// A program, and the Debian package that has it.
pub(crate) type Tool = (&'static str, &'static str);

/// What `baton demo` runs, or tells its user to.
pub(crate) const DEMO_TOOLS: &[Tool] = &[("ip", "iproute2"), ("ping", "iputils-ping")];
/// What the tests run besides.
pub(crate) const TEST_TOOLS: &[Tool] =
    &[("tshark", "tshark"), ("ethtool", "ethtool"), ("curl", "curl"), ("tmux", "tmux")];
/// What the lint runs beside the compiler's own tools.
const LINT_TOOLS: &[Tool] = &[("git", "git"), ("shellcheck", "shellcheck")];
/// What judges the package.
pub(crate) const PACKAGE_TOOLS: &[Tool] = &[("lintian", "lintian")];
/// What makes the disk of the virtual machine.
pub(crate) const VM_TOOLS: &[Tool] = &[("mmdebstrap", "mmdebstrap"), ("mke2fs", "e2fsprogs")];

/// Makes sure that these programs are installed.
pub(crate) fn tools(tools: &[Tool]) -> Result<()> {
    let missing = tools.iter().filter(|(program, _)| which(program).is_none());
    apt_install(&missing.map(|(_, package)| *package).collect::<Vec<_>>())
}

/// Makes sure that there is a compiler and a linker for BPF.
pub(crate) fn toolchain() -> Result<Toolchain> {
    if Toolchain::find().is_none() {
        install_compiler()?;
    }
    let toolchain = Toolchain::find().with_context(|| {
        format!(
            "no compiler here has `core` for BPF or its source: install rustup's rust-src, \
             or name such a compiler in {}",
            bpf::RUSTC_VARIABLE
        )
    })?;
    if bpf::linker().is_none() {
        install_linker(&toolchain)?;
    }
    Ok(toolchain)
}

/// Makes sure that rustfmt and ShellCheck are there, and clippy for both the host and `toolchain`.
pub(crate) fn linters(toolchain: &Toolchain) -> Result<()> {
    tools(LINT_TOOLS)?;
    for (subcommand, component) in [("fmt", "rustfmt"), ("clippy", "clippy")] {
        if output(&mut cargo(&[subcommand, "--version"])).is_none() {
            rustup_add(component)?;
        }
    }
    if !toolchain.tool("cargo-clippy").exists() {
        apt_install(&["rust-web-clippy"])?;
    }
    Ok(())
}

/// Makes sure that there is a `promtool`, and returns its path.
///
/// Debian has it in the Prometheus server's package, which would start that server if it were
/// installed. So the package is only unpacked, into the target folder.
pub(crate) fn promtool() -> Result<PathBuf> {
    let folder = target_dir().join("prometheus");
    let promtool = which("promtool").unwrap_or_else(|| folder.join("usr/bin/promtool"));
    if !promtool.exists() {
        ensure!(which("apt-get").is_some(), "the tests need Prometheus's promtool on PATH");
        unpack(&["prometheus".into()], &folder)?;
    }
    Ok(promtool)
}

/// Unpacks Debian packages as a new folder, without installing them.
pub(crate) fn unpack(packages: &[String], folder: &Path) -> Result<()> {
    announce(&format!("{} into {} with `apt-get download`", packages.join(", "), folder.display()));
    apt_update()?;
    // The folder appears only when it is complete.
    let partial = folder.with_extension("partial");
    fs::create_dir_all(&partial)?;
    let script = r#"apt-get download -qq "$@"; for d in *.deb; do dpkg-deb -x $d .; rm $d; done"#;
    run(Command::new("sh").args(["-ec", script, "sh"]).args(packages).current_dir(&partial))?;
    Ok(fs::rename(partial, folder)?)
}

/// Makes sure that `cargo deb` works.
pub(crate) fn cargo_deb() -> Result<()> {
    tools(&[("dpkg-shlibdeps", "dpkg-dev")])?;
    cargo_plug_in("cargo-deb", CARGO_DEB_VERSION)
}

/// Makes sure that `cargo fuzz` works.
pub(crate) fn cargo_fuzz() -> Result<()> {
    tools(&[("c++", "g++")])?;
    cargo_plug_in("cargo-fuzz", CARGO_FUZZ_VERSION)
}

fn cargo_plug_in(name: &str, version: &str) -> Result<()> {
    if which(name).is_none() {
        announce(&format!("{name} {version} with `cargo install`"));
        // It has little to do, so optimising it would take longer than it saves.
        run(&mut cargo(&["install", name, "--locked", "--debug", "--version", version]))?;
    }
    Ok(())
}

fn install_compiler() -> Result<()> {
    // The distribution's own Rust conflicts with its newer one, and apt would remove it.
    let debian = which("apt-get").is_some() && {
        apt_update()?;
        let rehearsal = ["install", "--simulate", "--no-remove"];
        output(Command::new("apt-get").args(rehearsal).args(DEBIAN_COMPILER)).is_some()
    };
    if debian { apt_install(&DEBIAN_COMPILER) } else { rustup_add("rust-src") }
}

/// The linker reads the compiler's bitcode, so both must be of one LLVM release.
fn install_linker(toolchain: &Toolchain) -> Result<()> {
    let about = output(Command::new(toolchain.tool("rustc")).arg("-vV")).unwrap_or_default();
    let llvm = about
        .lines()
        .find_map(|line| line.strip_prefix("LLVM version: ")?.split('.').next())
        .context("`rustc -vV` does not name its LLVM version")?;
    let by_hand = "install bpf-linker yourself, for example with `cargo binstall bpf-linker`";
    ensure!(
        LINKER_LLVM.contains(&llvm),
        "bpf-linker {LINKER_VERSION} has no LLVM {llvm}: {by_hand}"
    );

    let llvm_bin = PathBuf::from(format!("/usr/lib/llvm-{llvm}/bin"));
    if !Path::new(&format!("/usr/include/llvm-c-{llvm}")).exists() {
        apt_install(&[&format!("llvm-{llvm}-dev")])
            .with_context(|| format!("cannot get LLVM {llvm}: {by_hand}"))?;
    }

    announce(&format!("bpf-linker {LINKER_VERSION} with `cargo install` (about two minutes)"));
    let path = env::var_os("PATH").unwrap_or_default();
    let path = env::join_paths([llvm_bin].into_iter().chain(env::split_paths(&path)))?;
    run(cargo(&["install", "bpf-linker", "--locked", "--version", LINKER_VERSION])
        .args(["--no-default-features", "--features", &format!("llvm-{llvm}")])
        .env("PATH", path))
}

fn rustup_add(component: &str) -> Result<()> {
    ensure!(which("rustup").is_some(), "{component} is missing, and there is no rustup to add it");
    announce(&format!("{component} with `rustup component add`"));
    run(Command::new("rustup").args(["component", "add", component]))
}

fn apt_install(packages: &[&str]) -> Result<()> {
    if packages.is_empty() {
        return Ok(());
    }
    let names = packages.join(", ");
    ensure!(
        which("apt-get").is_some(),
        "this system has no apt-get: install its equivalent of Debian's {names}, then try again"
    );
    announce(&format!("{names} with `apt-get install`, as root"));
    apt_update()?;
    run(as_root("env")
        .args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "install", "-qq", "--yes"])
        .args(["--no-install-recommends", "--no-remove"])
        .args(packages))
}

/// Refreshes the package lists, once in a run.
pub(crate) fn apt_update() -> Result<()> {
    static DONE: std::sync::Once = std::sync::Once::new();
    let mut result = Ok(());
    DONE.call_once(|| {
        eprintln!("xtask: refreshing the package lists with `apt-get update`, as root");
        result = run(as_root("apt-get").args(["update", "-qq"]));
    });
    result
}

pub(crate) fn announce(what: &str) {
    eprintln!("xtask: about to install {what}");
}
