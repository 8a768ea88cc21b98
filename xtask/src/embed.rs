//! For build scripts: compiles BPF into `OUT_DIR`, from where a binary embeds it.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::bpf;

/// Compiles the binary `object` of `package`, which is in the workspace's folder `source`.
pub(crate) fn compile(source: &str, package: &str, object: &str) {
    if let Err(problem) = build(source, package, object) {
        println!("cargo::error={problem}");
    }
}

fn build(source: &str, package: &str, object: &str) -> Result<(), String> {
    let workspace = folder("CARGO_MANIFEST_DIR").join("..");
    let out_dir = folder("OUT_DIR");
    for input in [source, "Cargo.toml", "Cargo.lock"] {
        println!("cargo::rerun-if-changed={}", workspace.join(input).display());
    }
    for variable in [bpf::RUSTC_VARIABLE, bpf::BUILD_STD_VARIABLE] {
        println!("cargo::rerun-if-env-changed={variable}");
    }

    let toolchain = bpf::Toolchain::find().ok_or_else(|| missing("a Rust compiler for BPF"))?;
    bpf::linker().ok_or_else(|| missing("bpf-linker"))?;

    let target_dir = target_dir(&out_dir);
    let status = toolchain
        .cargo("build", package, &workspace, &target_dir)
        .status()
        .map_err(|error| format!("cannot start cargo for the XDP program: {error}"))?;
    if !status.success() {
        return Err("the XDP program did not compile; the compiler's messages follow".into());
    }

    let built = target_dir.join(bpf::TARGET).join("release").join(object);
    fs::copy(&built, out_dir.join(object))
        .map(drop)
        .map_err(|error| format!("cannot copy {}: {error}", built.display()))
}

fn folder(variable: &str) -> PathBuf {
    env::var_os(variable).expect("cargo sets this for build scripts").into()
}

/// The outer cargo has locked its own folders. One beside them lets all profiles share a build.
fn target_dir(out_dir: &Path) -> PathBuf {
    let outer = out_dir.ancestors().find(|folder| folder.join("CACHEDIR.TAG").exists());
    outer.unwrap_or(out_dir).join("bpf")
}

fn missing(tool: &str) -> String {
    format!(
        "the XDP program needs {tool}, which is not installed: \
         run `cargo xtask setup` in a checkout of Baton"
    )
}
