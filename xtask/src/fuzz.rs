//! Runs the libFuzzer targets in `fuzz/`, which is a workspace of its own.

use std::fs;
use std::process::Command;

use anyhow::{Context, Result, bail};

use crate::setup;
use crate::shell::{cargo, output, run, workspace};

const DEFAULT_SECONDS: u32 = 10;
/// A run of this length is worth the time that an optimised build takes.
const LONG_SECONDS: u32 = 60;
/// What a target starts from, beside the corpus that earlier runs have left.
const SEEDS: [(&str, &str); 4] = [
    ("e1ap", "fuzz/seeds/e1ap"),
    ("fragments", "fuzz/seeds/fragments"),
    ("document", "examples"),
    ("document", "packaging"),
];

/// Runs each target, or those that are named, for some seconds. It stops at the first fault.
pub(crate) fn fuzz(args: &[String]) -> Result<()> {
    let (seconds, named) = match args.split_first().map(|(first, rest)| (first.parse(), rest)) {
        None => (DEFAULT_SECONDS, args),
        Some((Ok(seconds @ 1..), named)) => (seconds, named),
        Some(_) => bail!("the arguments are the seconds for each target, and then any targets"),
    };
    setup::toolchain()?;
    setup::cargo_fuzz()?;
    let all = output(&mut cargo(&["fuzz", "list"])).context("`cargo fuzz list` failed")?;
    let targets =
        if named.is_empty() { all.lines().map(String::from).collect() } else { named.to_vec() };
    run(&mut cargo_fuzz("build", seconds))?;
    for target in &targets {
        eprintln!("xtask: fuzzing {target} for {seconds} s");
        let corpus = workspace().join("fuzz/corpus").join(target);
        fs::create_dir_all(&corpus)?;
        let seeds = SEEDS.iter().filter(|(of, _)| of == target).map(|(_, folder)| folder);
        let time = format!("-max_total_time={seconds}");
        // Without a bound, one large capture in the corpus would make every run slow.
        let options =
            ["--", &time, "-max_len=4096", "-timeout=10", "-verbosity=0", "-print_final_stats=1"];
        run(cargo_fuzz("run", seconds).arg(target).arg(corpus).args(seeds).args(options))?;
    }
    eprintln!("xtask: {} targets ran for {seconds} s each, and none failed", targets.len());
    Ok(())
}

/// The parsers are safe Rust, so a sanitizer would only slow them. Without one, the instrumentation
/// works on a stable compiler.
fn cargo_fuzz(subcommand: &str, seconds: u32) -> Command {
    let mut command = cargo(&["fuzz", subcommand, "--sanitizer", "none"]);
    match seconds {
        LONG_SECONDS.. => command.args(["--release", "--debug-assertions", "--codegen-units=16"]),
        _ => command.arg("--dev"),
    };
    command.env("RUSTC_BOOTSTRAP", "1");
    command
}
