//! Finds a Rust toolchain that can compile for BPF, and drives it.
//!
//! Build scripts include this file too, so it uses the standard library alone.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The target that the XDP program is compiled for.
pub(crate) const TARGET: &str = "bpfel-unknown-none";
/// Names the one compiler to use for BPF.
pub(crate) const RUSTC_VARIABLE: &str = "BATON_BPF_RUSTC";
/// If set, `core` is compiled from source even where a prebuilt one exists.
pub(crate) const BUILD_STD_VARIABLE: &str = "BATON_BPF_BUILD_STD";

/// What the cargo that started us has set for the host, and would be wrong for BPF.
const HOST_SETTINGS: [&str; 6] = [
    "RUSTFLAGS",
    "RUSTC_WORKSPACE_WRAPPER",
    "CLIPPY_ARGS",
    "CARGO_BUILD_TARGET",
    "CARGO_BUILD_BUILD_DIR",
    "RUSTUP_TOOLCHAIN",
];

/// A compiler that has `core` for BPF, or the source to build it from.
pub(crate) struct Toolchain {
    sysroot: PathBuf,
    build_std: bool,
}

impl Toolchain {
    /// Looks at the compiler in use and at the distribution's. A prebuilt `core` is preferred.
    pub(crate) fn find() -> Option<Self> {
        let compilers = match env::var_os(RUSTC_VARIABLE) {
            Some(chosen) => vec![chosen],
            None => vec![env::var_os("RUSTC").unwrap_or("rustc".into()), "/usr/bin/rustc".into()],
        };
        let sysroots: Vec<PathBuf> =
            compilers.iter().filter_map(|rustc| sysroot(Path::new(rustc))).collect();
        let having = |folder: &str, build_std| {
            let sysroot =
                sysroots.iter().find(|root| root.join("lib/rustlib").join(folder).is_dir());
            sysroot.map(|sysroot| Self { sysroot: sysroot.clone(), build_std })
        };
        having(&format!("{TARGET}/lib"), false)
            .filter(|_| env::var_os(BUILD_STD_VARIABLE).is_none())
            .or_else(|| having("src/rust/library/core", true))
    }

    /// Where this toolchain has the program `name`, if it is installed.
    pub(crate) fn tool(&self, name: &str) -> PathBuf {
        self.sysroot.join("bin").join(name)
    }

    /// Runs `subcommand` (`build` or `clippy`) on a package's BPF side, working in `target_dir`.
    pub(crate) fn cargo(
        &self,
        subcommand: &str,
        package: &str,
        workspace: &Path,
        target_dir: &Path,
    ) -> Command {
        let cargo = Some(self.tool("cargo")).filter(|own| own.exists());
        let cargo = cargo.unwrap_or_else(|| env::var_os("CARGO").unwrap_or("cargo".into()).into());
        // Cargo would pick rustup's plug-in, which belongs to another compiler.
        let plug_in = Some(self.tool(&format!("cargo-{subcommand}"))).filter(|own| own.exists());

        let mut command = Command::new(plug_in.as_ref().unwrap_or(&cargo));
        command.current_dir(workspace).arg(subcommand);
        command.args(["--locked", "--release", "--package", package, "--features", "kernel"]);
        command.args(["--bins", "--target", TARGET, "--target-dir"]).arg(target_dir);
        if self.build_std {
            command.arg("-Zbuild-std=core");
        }
        for name in HOST_SETTINGS {
            command.env_remove(name);
        }
        command.env("CARGO", cargo).env("RUSTC", self.tool("rustc"));
        // Atomic intrinsics and build-std are unstable; this allows them on a stable compiler.
        command.env("RUSTC_BOOTSTRAP", "1").env("CARGO_ENCODED_RUSTFLAGS", flags().join("\x1f"));
        // The linker makes BTF out of the debug information.
        command.env("CARGO_PROFILE_RELEASE_STRIP", "none");
        command
    }
}

fn flags() -> Vec<String> {
    let arch = env::var("CARGO_CFG_TARGET_ARCH").unwrap_or(env::consts::ARCH.into());
    let mut flags = vec![format!("--cfg=bpf_target_arch=\"{arch}\"")];
    flags.extend(["-Cdebuginfo=2", "-Clink-arg=--btf", "-Ctarget-cpu=v3"].map(String::from));
    // Without this, a header is read and written one byte at a time.
    flags.push("-Clink-arg=--cpu-features=+allows-misaligned-mem-access".into());
    flags.extend(linker().map(|path| format!("-Clinker={}", path.display())));
    flags
}

fn sysroot(rustc: &Path) -> Option<PathBuf> {
    let output = Command::new(rustc).args(["--print", "sysroot"]).output().ok()?;
    let path = String::from_utf8(output.stdout).ok()?;
    output.status.success().then(|| path.trim().into())
}

/// Where `bpf-linker` is, if it is installed.
pub(crate) fn linker() -> Option<PathBuf> {
    which("bpf-linker")
}

/// Looks for a program on `PATH`, and in the two places that a user's `PATH` often lacks.
pub(crate) fn which(program: &str) -> Option<PathBuf> {
    let cargo_home = env::var_os("CARGO_HOME")
        .map(PathBuf::from)
        .or_else(|| env::home_dir().map(|home| home.join(".cargo")));
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .chain(cargo_home.map(|home| home.join("bin")))
        .chain([PathBuf::from("/usr/sbin")])
        .map(|folder| folder.join(program))
        .find(|path| path.is_file())
}
