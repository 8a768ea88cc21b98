//! The command line: one file for each group of commands.
//!
//! A command returns an error to fail. One that holds an [`Error::Invalid`] exits with 2.

mod api;
mod check;
mod client;
mod decode;
mod demo;
mod doctor;
mod events;
mod file;
mod handover;
mod input;
mod manual;
mod map;
mod output;
mod pcapng;
mod progress;
mod relay;
mod run;
mod signal;
mod status;
mod top;
mod trace;
mod ue;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

use crate::model::Error;

const EXIT_STATUS: &str = "Exit status: 0 done, 1 failed, 2 the input or the call is wrong. \
    A file named - is standard input.";

/// Lossless LTE and 5G handovers in the Linux kernel
#[derive(Parser)]
#[command(name = "baton", version, after_help = EXIT_STATUS)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    globals: Globals,
}

/// The options that every command takes.
#[derive(clap::Args)]
#[command(next_help_heading = "Global options", about = None, long_about = None)]
pub struct Globals {
    /// Print JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// The folder of the control socket and the controller's state
    #[arg(long, global = true, value_name = "DIR", env = "BATON_STATE_DIR")]
    #[arg(default_value = "/run/baton")]
    pub state_dir: PathBuf,
    /// The folder, on a bpffs, of the pinned maps and links
    #[arg(long, global = true, value_name = "DIR", env = "BATON_PIN_DIR")]
    #[arg(default_value = "/sys/fs/bpf/baton")]
    pub pin_dir: PathBuf,
    /// How long to wait for a controller that does not answer
    #[arg(long, global = true, value_name = "MS", env = "BATON_TIMEOUT_MS")]
    #[arg(default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..))]
    pub timeout_ms: u32,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Attach, or take over what is attached, and serve in the foreground
    Run(run::Args),
    /// Remove the programs and all state
    Detach,
    /// Show interfaces, totals and counters
    Status,
    /// Create, show and release UEs
    #[command(subcommand)]
    Ue(ue::Command),
    /// Drive a handover
    #[command(subcommand)]
    Handover(handover::Command),
    /// Act on X2AP, S1AP, XnAP or NGAP PDUs
    Signal(signal::Args),
    /// Print the handover messages of PDUs or of a capture
    Decode(decode::Args),
    /// Audit the handovers in a capture; exits 1 on a fault
    Check(check::Args),
    /// Relay forwarding tunnels, as the middle of indirect forwarding
    #[command(subcommand)]
    Relay(relay::Command),
    /// Show the BPF maps, also with the controller down
    #[command(subcommand)]
    Map(map::Command),
    /// Follow state changes
    Events,
    /// Watch rates, bearers, gates and handovers
    Top(top::Args),
    /// Show the decision on each packet, or save the packets as pcapng
    Trace(trace::Args),
    /// Switch the kernel program's messages in the controller's log
    Log(trace::Log),
    /// Print metrics in the Prometheus format
    Metrics,
    /// Hand a UE over under load, in network namespaces of its own
    Demo(demo::Args),
    /// Check the host, and say what cures each fault
    Doctor(doctor::Args),
    /// Describe the HTTP API and the UE document
    #[command(subcommand)]
    Api(api::Command),
    /// Write man pages and shell completions
    #[command(hide = true)]
    Manual(manual::Args),
}

impl Command {
    fn run(self, globals: &Globals) -> Result<ExitCode> {
        match self {
            Self::Run(args) => args.run(globals)?,
            Self::Detach => run::detach(globals)?,
            Self::Map(command) => command.run(globals)?,
            Self::Status => status::show(globals)?,
            Self::Ue(command) => command.run(globals)?,
            Self::Handover(command) => command.run(globals)?,
            Self::Signal(args) => args.run(globals)?,
            Self::Decode(args) => args.run(globals)?,
            Self::Check(args) => return args.run(globals),
            Self::Relay(command) => command.run(globals)?,
            Self::Events => events::follow(globals)?,
            Self::Top(args) => args.run(globals)?,
            Self::Trace(args) => args.run(globals)?,
            Self::Log(args) => args.run(globals)?,
            Self::Metrics => status::metrics(globals)?,
            Self::Demo(args) => args.run(globals)?,
            Self::Doctor(args) => return args.run(globals),
            Self::Api(command) => command.run()?,
            Self::Manual(args) => args.run()?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let Cli { command, globals } = Cli::parse();
    command.run(&globals).unwrap_or_else(|error| {
        let io_error = error.root_cause().downcast_ref::<io::Error>();
        if io_error.is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
            return ExitCode::SUCCESS;
        }
        output::note(format_args!("{error:#}"));
        match error.downcast_ref() {
            Some(Error::Invalid(_)) => ExitCode::from(2),
            _ => ExitCode::FAILURE,
        }
    })
}
