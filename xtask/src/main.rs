//! `cargo xtask CHORE`: everything that is done to this repository.
//!
//! To add a chore, write a function that takes its arguments and give it a row in [`CHORES`].

mod bpf;
mod chores;
mod circles;
mod fuzz;
mod history;
mod package;
mod setup;
mod shell;
mod vm;

use std::env;
use std::process::ExitCode;

/// A chore's name, what it does, and the function that does it.
type Chore = (&'static str, &'static str, fn(&[String]) -> anyhow::Result<()>);

const CHORES: &[Chore] = &[
    ("setup", "Install the toolchain and the tools of the other chores", chores::setup),
    ("build", "Build target/release/baton", chores::build),
    ("lint", "Run ShellCheck, `circles`, rustfmt and clippy, on both sides", chores::lint),
    ("circles", "List files that import each other, in all crates or in FOLDERS", circles::circles),
    ("test", "Run all tests; arguments go to `cargo test`", chores::test),
    ("test-vm", "Try the package on Debian 12 with Linux 6.1, under QEMU", vm::test_vm),
    ("fuzz", "Run each fuzz target for SECONDS (10), or those named after that", fuzz::fuzz),
    ("package", "Make a .deb in target/debian", package::package),
    ("demo", "Hand a UE over under load; arguments go to `baton demo`", chores::demo),
    ("bench", "Measure Baton beside its baselines; see `bench --help`", chores::bench),
];

fn main() -> ExitCode {
    let mut args = env::args().skip(1);
    let name = args.next().unwrap_or("help".into());
    let args: Vec<String> = args.collect();

    let result = match CHORES.iter().find(|(chore, ..)| *chore == name) {
        Some((.., chore)) => chore(&args),
        None if name == chores::TEST_RUNNER => chores::run_test(&args),
        None if ["help", "--help", "-h"].contains(&name.as_str()) => {
            print!("{}", usage());
            Ok(())
        }
        None => {
            eprint!("xtask: there is no chore `{name}`\n\n{}", usage());
            return ExitCode::from(2);
        }
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("xtask: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn usage() -> String {
    let rows: String =
        CHORES.iter().map(|(name, about, _)| format!("  {name:<9}{about}\n")).collect();
    format!(
        "Usage: cargo xtask CHORE [ARGUMENTS]\n\n\
         Each chore installs what it lacks, and says so first.\n\n{rows}"
    )
}
