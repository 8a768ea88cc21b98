//! `baton demo`.

use std::env;
use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use baton_lab::Mode;
use baton_lab::demo::{self, Options, Scenario, TrafficKind, Voices};
use baton_lab::net::Wiring;
use baton_signalling::Protocol;

use super::globals::Globals;
use super::output;
use crate::model::{AttachMode, Error};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The protocol that signals the handover: x2ap, s1ap, xnap or ngap
    #[arg(long, value_name = "P", default_value = "xnap")]
    protocol: Protocol,
    /// What happens
    #[arg(long, value_enum, default_value = "basic")]
    scenario: Scenario,
    /// What crosses the handover
    #[arg(long, value_enum, default_value = "udp", value_name = "KIND")]
    traffic: TrafficKind,
    /// Leave the hosts up for your own traffic, and take each step of the handover on Enter
    #[arg(long)]
    interactive: bool,
    /// Drive the nodes only by E1AP, as gNB-CU-UPs that cipher and pair as neighbours
    #[arg(long)]
    e1: bool,
    /// Set up no forwarding tunnels, or with --e1 no neighbours, to see the loss that they prevent
    #[arg(long)]
    no_forwarding: bool,
    /// Give the nodes the preparation and the status only as SCTP packets on the wire
    #[arg(long)]
    tap: bool,
    /// What the radio tunnels carry [default: sdu, or f1u with --e1]
    #[arg(long, value_parser = ["sdu", "f1u"])]
    radio: Option<String>,
    /// The length of the PDCP SN [default: 12 in LTE, 18 in NR]
    #[arg(long, value_name = "BITS")]
    sn_bits: Option<u8>,
    /// How many packets to send each way, at 10,000 a second; with TCP, about how many to the UE
    #[arg(long, value_name = "N", default_value_t = 12_000)]
    #[arg(value_parser = clap::value_parser!(u32).range(200..=1_000_000))]
    packets: u32,
    /// How to attach [default: native, or else generic]
    #[arg(long)]
    mode: Option<AttachMode>,
    /// Run the tunnels and the signalling over IPv6
    #[arg(long)]
    ipv6: bool,
    /// Give each node three interfaces: for the core, the radio side and its peers
    #[arg(long)]
    split: bool,
    /// Save all GTP-U and signalling as a capture
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
}

impl Args {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        let options = self.options();
        options.check().map_err(Error::Invalid)?;
        let baton =
            env::current_exe().context("cannot find the baton binary to start nodes with")?;

        let start = Instant::now();
        // If the pipe is closed, printing the summary fails too, and that error is returned.
        let prompt = |text: &str| match globals.json {
            true => _ = writeln!(io::stderr(), "{text}"),
            false => _ = output::print(text),
        };
        let narrate = |step: &str| match options.interactive {
            true => prompt(step),
            false if globals.json => {}
            false => prompt(&format!("{:7.3} s  {step}", start.elapsed().as_secs_f64())),
        };
        let voices = Voices { narrate: &narrate, prompt: &prompt };
        let Some(summary) = demo::run(&baton, &options, voices)? else { return Ok(()) };
        globals.print(&summary, |summary| format!("\n{summary}"))?;
        ensure!(summary.is_lossless() || !options.forwarding, "the handover was not lossless");
        Ok(())
    }

    fn options(self) -> Options {
        Options {
            protocol: self.protocol,
            scenario: self.scenario,
            sn_bits: self.sn_bits,
            packets: self.packets,
            traffic: self.traffic,
            interactive: self.interactive,
            forwarding: !self.no_forwarding,
            tap: self.tap,
            f1u: self.radio.map_or(self.e1, |radio| radio == "f1u"),
            e1: self.e1,
            mode: self.mode.map(|mode| match mode {
                AttachMode::Native => Mode::Native,
                AttachMode::Generic => Mode::Generic,
            }),
            wiring: Wiring { split: self.split, ipv6: self.ipv6, ..Wiring::default() },
            pcap: self.pcap,
        }
    }
}
