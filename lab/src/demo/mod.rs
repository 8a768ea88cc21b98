//! `baton demo`: whole handovers under load, between real controllers.

mod messages;
mod scenarios;
mod signalling;
mod steps;
mod summary;

use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use baton_signalling::Protocol;

pub use scenarios::Scenario;
pub use summary::{Direction, Summary};

use crate::net::{Network, Wiring};
use crate::{Lab, Mode, Plan};

/// What to show.
#[derive(Clone, Debug)]
pub struct Options {
    /// The protocol that signals the handover.
    pub protocol: Protocol,
    /// What happens.
    pub scenario: Scenario,
    /// The length of the PDCP SN. By default it is 12 bits in LTE and 18 in NR.
    pub sn_bits: Option<u8>,
    /// The least number of packets to send each way.
    pub packets: u32,
    /// Whether forwarding tunnels are set up. Without them, packets are lost.
    pub forwarding: bool,
    /// Whether the nodes learn everything from SCTP on the wire, and not from API calls.
    pub tap: bool,
    /// Whether the radio side is a DU on F1-U.
    pub f1u: bool,
    /// The XDP mode, or none to let Baton choose.
    pub mode: Option<Mode>,
    /// How the hosts are connected.
    pub wiring: Wiring,
    /// Where to save a capture.
    pub pcap: Option<PathBuf>,
}

impl Options {
    /// Says what is wrong with them, in the words of the command line.
    pub fn check(&self) -> Result<(), String> {
        let needs_nr = |what: &str| {
            Err(format!("{what} exists only in NR; add --protocol xnap or --protocol ngap"))
        };
        match self.sn_bits() {
            _ if self.protocol.is_lte() && self.f1u => needs_nr("--radio f1u"),
            _ if self.protocol.is_lte() && self.scenario.has_qos_flows() => {
                needs_nr("a scenario with QoS flows")
            }
            _ if !self.forwarding && self.scenario != Scenario::Basic => {
                Err("--no-forwarding goes only with the basic scenario".into())
            }
            _ if self.f1u && self.scenario == Scenario::SessionTunnel => {
                Err("a PDU session tunnel has no SNs, so the UE would take twice what a DU has \
                 delivered but not yet acknowledged; use --radio sdu with this scenario"
                    .into())
            }
            12 | 18 => Ok(()),
            15 if self.protocol.is_lte() => Ok(()),
            bits => Err(format!("--sn-bits is 12 or 18, or in LTE also 15; not {bits}")),
        }
    }

    fn sn_bits(&self) -> u8 {
        self.sn_bits.unwrap_or(if self.protocol.is_lte() { 12 } else { 18 })
    }
}

/// Runs the demo with the binary `baton`, and tells `narrate` each step as it happens.
pub fn run(baton: &Path, options: &Options, narrate: &dyn Fn(&str)) -> Result<Summary> {
    options.check().map_err(anyhow::Error::msg)?;
    let pcap = options
        .pcap
        .as_ref()
        .map(|path| File::create(path).with_context(|| format!("cannot write {}", path.display())));
    let pcap = pcap.transpose()?;

    let nodes = options.scenario.nodes();
    let lab =
        Lab::wire(&Plan { nodes, wiring: options.wiring, mode: options.mode, ..Plan::new(baton) })?;
    start_controllers(&lab, options.tap)?;
    let capture = pcap.map(|file| anyhow::Ok((lab.capture()?, file))).transpose()?;

    let report = scenarios::play(&lab, options, narrate);
    // The capture of a run that failed is the one that is wanted most.
    if let Some((capture, file)) = capture {
        let frames = capture.save(BufWriter::new(file)).context("cannot save the capture")?;
        narrate(&format!("Saved a capture of {frames} frames"));
    }
    Summary::new(report?, &lab)
}

fn start_controllers(lab: &Lab, tap: bool) -> Result<()> {
    for node in &lab.nodes {
        let mut arguments = Vec::new();
        if tap {
            let others = lab.nodes.iter().filter(|other| !std::ptr::eq(*other, node));
            let peers = others.map(|other| other.host.address(Network::Peer));
            for peer in peers.chain([lab.core.address()]) {
                arguments.push(format!("--signalling-peer={peer}"));
            }
            arguments.extend(node.host.interfaces().iter().map(|name| format!("--tap={name}")));
        }
        node.start_with(&arguments.iter().map(String::as_str).collect::<Vec<_>>())?;
    }
    Ok(())
}
