//! Compiles the XDP program into `OUT_DIR`, from where the `baton` binary embeds it.

#[path = "../xtask/src/bpf.rs"]
mod bpf;

use std::path::{Path, PathBuf};
use std::{env, fs};

fn main() {
    if let Err(problem) = build() {
        println!("cargo::error={problem}");
    }
}

fn build() -> Result<(), String> {
    let workspace = folder("CARGO_MANIFEST_DIR").join("..");
    let out_dir = folder("OUT_DIR");
    for input in ["xdp-ebpf", "Cargo.toml", "Cargo.lock"] {
        println!("cargo::rerun-if-changed={}", workspace.join(input).display());
    }
    for variable in [bpf::RUSTC_VARIABLE, bpf::BUILD_STD_VARIABLE] {
        println!("cargo::rerun-if-env-changed={variable}");
    }

    let toolchain = bpf::Toolchain::find().ok_or_else(|| missing("a Rust compiler for BPF"))?;
    bpf::linker().ok_or_else(|| missing("bpf-linker"))?;

    let target_dir = target_dir(&out_dir);
    let status = toolchain
        .cargo("build", &workspace, &target_dir)
        .status()
        .map_err(|error| format!("cannot start cargo for the XDP program: {error}"))?;
    if !status.success() {
        return Err("the XDP program did not compile; the compiler's messages follow".into());
    }

    let object = target_dir.join(bpf::TARGET).join("release").join(bpf::PROGRAM);
    fs::copy(&object, out_dir.join(bpf::PROGRAM))
        .map(drop)
        .map_err(|error| format!("cannot copy {}: {error}", object.display()))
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
