//! `baton demo`: whole handovers under load, between real controllers.

mod e1;
mod guide;
mod handover;
mod messages;
mod names;
mod options;
mod scenarios;
mod show;
mod signalling;
mod steps;
mod summary;
mod tcp;

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use anyhow::{Context, Result};

pub use options::{Options, Scenario, TrafficKind};
pub use show::Voices;
pub use summary::{Direction, Summary};
pub use tcp::Tcp;

use self::guide::Quit;
use self::show::Show;
use crate::net::Network;
use crate::{Lab, Plan};

/// Runs the demo with the binary `baton`. One that its user ends early has no result.
pub fn run(baton: &Path, options: &Options, voices: Voices) -> Result<Option<Summary>> {
    options.check().map_err(anyhow::Error::msg)?;
    let pcap = options
        .pcap
        .as_ref()
        .map(|path| File::create(path).with_context(|| format!("cannot write {}", path.display())));
    let pcap = pcap.transpose()?;

    let nodes = options.scenario.nodes();
    let lab =
        Lab::wire(&Plan { nodes, wiring: options.wiring, mode: options.mode, ..Plan::new(baton) })?;
    let ran = match options.e1 {
        true => Some(e1::start(&lab, options)?),
        false => start_controllers(&lab, options.tap).map(|()| None)?,
    };
    let capture = pcap.map(|file| anyhow::Ok((lab.capture()?, file))).transpose()?;

    let show = Show::new(&lab, baton, options, voices)?;
    let report = match &ran {
        Some(ran) => e1::play(ran, &show),
        None => scenarios::play(&lab, &show),
    };
    // The capture of a run that failed is the one that is wanted most.
    if let Some((capture, file)) = capture {
        let e1ap = ran.iter().flat_map(e1::frames).collect();
        let frames = capture.save_with(e1ap, BufWriter::new(file));
        let frames = frames.context("cannot save the capture")?;
        (voices.narrate)(&format!("Saved a capture of {frames} frames"));
    }
    match report {
        Err(error) if error.is::<Quit>() => Ok(None),
        report => Summary::new(report?, show.tcp.get(), &lab).map(Some),
    }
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
