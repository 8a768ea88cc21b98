//! The list of commands, and the exit status.
//!
//! A command fails by returning an error. If that holds an [`Error::Invalid`], the status is 2.

use std::io;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser};

use super::globals::Globals;
use super::{
    api, check, decode, demo, doctor, events, handover, manual, map, output, relay, run, signal,
    status, top, trace, ue,
};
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
            Self::Manual(args) => args.run(Cli::command())?,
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
