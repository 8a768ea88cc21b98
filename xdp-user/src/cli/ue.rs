//! `baton ue`.

use std::path::PathBuf;

use anyhow::Result;
use axum::http::Method;
use clap::builder::NonEmptyStringValueParser;

use super::client::{Client, segment};
use super::columns::table;
use super::file;
use super::globals::Globals;
use super::output::{list, plain};
use crate::api::Done;
use crate::model::{HandoverView, Tunnel, UeDocument, UeView, keyword};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Create or update a UE, all or nothing; a running COUNT is never reset
    Apply {
        /// The UE document, in TOML or JSON
        file: PathBuf,
    },
    /// List the UEs
    List,
    /// Show a UE's bearers, COUNTs, gates and handovers
    Show(Ue),
    /// Forget a UE; its forwarding goes on until the End Marker
    Release {
        #[command(flatten)]
        ue: Ue,
        /// End forwarding at once, with End Markers of Baton's own
        #[arg(long)]
        now: bool,
    },
}

/// The UE that a command is about.
#[derive(clap::Args)]
pub(super) struct Ue {
    /// The UE's name
    #[arg(value_name = "UE", value_parser = NonEmptyStringValueParser::new())]
    pub(super) name: String,
}

impl Ue {
    /// The UE's path in the API, followed by `rest`.
    pub(super) fn path(&self, rest: &str) -> String {
        format!("/v1/ues/{}{rest}", segment(&self.name))
    }
}

impl Command {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        let client = Client::new(globals)?;
        match self {
            Self::Apply { file } => {
                let (_, bytes) = file::document::<UeDocument>(&file)?;
                globals.print(&client.call(Method::POST, "/v1/ues", bytes)?, headline)
            }
            Self::List => globals.print(&client.get::<Vec<_>>("/v1/ues")?, |ues| overview(ues)),
            Self::Show(ue) => globals.print(&client.get(&ue.path(""))?, describe),
            Self::Release { ue, now } => {
                let path = ue.path(&format!("?now={now}"));
                client.call::<Done>(Method::DELETE, &path, Vec::new())?;
                globals.confirm("ue", &ue.name, "released")
            }
        }
    }
}

pub(super) fn headline(ue: &UeView) -> String {
    format!("{}: {}", plain(&ue.ue), ue.state)
}

fn overview(ues: &[UeView]) -> String {
    let rows = ues.iter().map(|ue| {
        let held: u64 = ue.bearers.iter().map(|bearer| bearer.held).sum();
        let bearers = list(ue.bearers.iter().map(|bearer| bearer.id));
        [ue.ue.clone(), keyword(&ue.rat), ue.state.clone(), bearers, held.to_string()]
    });
    table(["UE", "RAT", "STATE", "BEARERS", "HELD"], rows)
}

fn describe(ue: &UeView) -> String {
    let sessions = ue.sessions.iter().map(|session| {
        let core = session.core;
        [session.id.to_string(), teid(core.local_teid), core.peer.to_string(), teid(core.peer_teid)]
    });
    let bearers = ue.bearers.iter().map(|b| {
        [
            b.id.to_string(),
            b.session.to_string(),
            list(&b.qfis),
            keyword(&b.mode),
            b.dl.to_string(),
            b.dl_gate.clone(),
            b.ul.to_string(),
            b.ul_gate.clone(),
            b.held.to_string(),
            b.retained.to_string(),
        ]
    });
    let (dl, ul) = ("DL COUNT (HFN/SN)", "UL COUNT (HFN/SN)");
    let mut parts = vec![
        headline(ue) + "\n",
        table(["SESSION", "LOCAL TEID", "CORE", "CORE TEID"], sessions),
        table(
            ["BEARER", "SESSION", "QFIS", "MODE", dl, "DL GATE", ul, "UL GATE", "HELD", "RETAINED"],
            bearers,
        ),
    ];
    parts.extend(ue.bearers.iter().filter_map(|bearer| {
        Some(format!(
            "status report for bearer {}: {}\n",
            bearer.id,
            bearer.status_report.as_ref()?
        ))
    }));
    parts.extend(ue.handovers.iter().map(handover));
    parts.join("\n")
}

fn handover(view: &HandoverView) -> String {
    let HandoverView { protocol, ue_ids, state, outcome, .. } = view;
    let state = outcome.as_ref().unwrap_or(state);
    let full = if view.full_config { ", Full Configuration" } else { "" };
    let mut text =
        format!("{protocol} handover as {} [{ue_ids}]: {state}{full}\n", keyword(&view.role));
    if !view.tunnels.is_empty() {
        let rows = view.tunnels.iter().map(|view| {
            let Tunnel { direction, bearer, session, qfis, local_teid, peer, peer_teid, .. } =
                &view.tunnel;
            [
                keyword(direction),
                list(bearer),
                list(session),
                list(qfis),
                list(peer),
                list(local_teid.or(*peer_teid).map(teid)),
                if view.ended { "yes" } else { "no" }.into(),
            ]
        });
        text += &table(["TUNNEL", "BEARER", "SESSION", "QFIS", "PEER", "TEID", "ENDED"], rows);
    }
    for error in &view.errors {
        text += &format!("Error Indication from {} for TEID {}\n", error.peer, teid(error.teid));
    }
    text
}

pub(super) fn teid(teid: u32) -> String {
    format!("{teid:#x}")
}
