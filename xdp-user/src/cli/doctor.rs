//! `baton doctor`.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::client::Client;
use super::columns::table;
use super::globals::Globals;
use crate::datapath::pins;
use crate::host::doctor::{Finding, Level, examine};
use crate::model::{LinkKind, LinkStatus, Status, UeView, keyword};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Interfaces to check [default: those that Baton is attached to]
    #[arg(long = "iface", value_name = "IF", num_args = 1..)]
    interfaces: Vec<String>,
    /// Peers to check the way to [default: all peers of the controller's UEs]
    #[arg(long = "peer", value_name = "ADDR", num_args = 1..)]
    peers: Vec<IpAddr>,
}

#[derive(serde::Serialize)]
struct Report {
    /// No finding is a failure.
    ok: bool,
    findings: Vec<Finding>,
}

impl Args {
    pub(super) fn run(self, globals: &Globals) -> Result<ExitCode> {
        let peers = if self.peers.is_empty() { peers_in_use(globals) } else { self.peers };
        let mut findings = examine(&globals.pin_dir, &self.interfaces, &peers, pins::try_loading)
            .context("cannot read the host's settings from /proc and netlink")?;
        let status: Status =
            Client::new(globals).and_then(|client| client.get("/v1/status")).unwrap_or_default();
        findings.extend(status.links.into_iter().map(of_link));
        let ok = findings.iter().all(|finding| finding.level != Level::Failure);
        globals.print(&Report { ok, findings }, describe)?;
        Ok(if ok { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }
}

/// The peers of all tunnels of the controller's UEs. If no controller answers, the list is empty
/// and the other checks go on, since they may show why it does not start.
fn peers_in_use(globals: &Globals) -> Vec<IpAddr> {
    let ues: Vec<UeView> =
        Client::new(globals).and_then(|client| client.get("/v1/ues")).unwrap_or_default();
    let core = ues.iter().flat_map(|ue| &ue.sessions).map(|session| session.core.peer);
    let radio = ues.iter().flat_map(|ue| &ue.bearers).filter_map(|bearer| bearer.radio.peer);
    let tunnels = ues.iter().flat_map(|ue| &ue.handovers).flat_map(|handover| &handover.tunnels);
    let peers: BTreeSet<_> =
        core.chain(radio).chain(tunnels.filter_map(|view| view.tunnel.peer)).collect();
    peers.into_iter().collect()
}

/// Without E1 nothing is served. Without a neighbour, only the handovers with it lose packets.
fn of_link(LinkStatus { kind, peer, reason, .. }: LinkStatus) -> Finding {
    let (check, level, cure) = match kind {
        LinkKind::E1 => ("e1", Level::Failure, "start the gNB-CU-CP, and check [e1] against it"),
        LinkKind::Neighbour => (
            "neighbour",
            Level::Warning,
            "start Baton there, with this host in its [neighbours] and the same key and port",
        ),
    };
    let (level, message, cure) = match reason {
        None => (Level::Ok, "the link is up".into(), None),
        Some(reason) => (level, format!("the link is down: {reason}"), Some(cure.into())),
    };
    Finding { level, check, subject: peer, message, cure }
}

fn describe(report: &Report) -> String {
    let rows = report.findings.iter().flat_map(|finding| {
        let Finding { level, check, subject, message, cure } = finding.clone();
        let cure = cure.map(|cure| ["  cure".into(), " ".into(), " ".into(), cure]);
        [[keyword(&level), subject, check.into(), message]].into_iter().chain(cure)
    });
    table(["RESULT", "SUBJECT", "CHECK", "FINDING"], rows)
}
