//! `baton handover`.

use std::net::IpAddr;
use std::num::ParseIntError;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use axum::http::Method;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::client::Client;
use super::globals::Globals;
use super::ue::{self, Ue};
use super::{file, output};
use crate::api::{Discard, Done, Report};
use crate::model::{Admission, AdmitRequest, Error, Pdu, Proposal};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Source: print what can be forwarded, for the target's `admit`
    Propose(Ue),
    /// Target: decide on a proposal, install the UE, and print the source's tunnels
    Admit {
        /// The target's UE document, whose handover table has no tunnels
        file: PathBuf,
        /// What the source's `propose` printed
        #[arg(long, value_name = "FILE")]
        proposal: PathBuf,
        /// Keep no PDCP SNs: forward through PDU session tunnels only
        #[arg(long)]
        lossy: bool,
        /// The address of this host that the source should forward to
        #[arg(long, value_name = "ADDR")]
        address: Option<IpAddr>,
    },
    /// Source: take the target's decision
    Accept {
        #[command(flatten)]
        ue: Ue,
        /// What the target's `admit` printed
        file: PathBuf,
    },
    /// Source: start early forwarding, and print the Early Status Transfer in hex
    Early(Ue),
    /// Source: print the PDU that discards early-forwarded SDUs below a COUNT
    Discard {
        #[command(flatten)]
        ue: Ue,
        /// The bearer's id
        #[arg(long, value_name = "N")]
        bearer: u32,
        /// The first COUNT to keep
        #[arg(long, value_parser = decimal_or_hex)]
        count: u32,
    },
    /// Source: freeze, start forwarding, and print the status transfer in hex
    Freeze(Ue),
    /// Source: end forwarding with End Markers, where the core sends none
    End(Ue),
    /// Target: the UE is here, so send it what was forwarded early
    Arrived(Ue),
    /// Target: take the UE's PDCP status report, and skip what it already has
    Report {
        #[command(flatten)]
        ue: Ue,
        /// The bearer's id
        #[arg(long, value_name = "N")]
        bearer: u32,
        /// The control PDU
        hex: String,
    },
    /// Source: go on serving the UE, even after the freeze; target: forget it
    Cancel(Ue),
}

impl Command {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        let client = Client::new(globals)?;
        let confirm = |ue: Ue, action, result| {
            post_action::<Done>(&client, &ue, action)?;
            globals.confirm("ue", &ue.name, result)
        };
        match self {
            Self::Propose(ue) => {
                print_document(globals, &client.get::<Proposal>(&ue.path("/proposal"))?)
            }
            Self::Admit { file, proposal, lossy, address } => {
                ensure!(
                    file != *"-" || proposal != *"-",
                    Error::Invalid("only one of FILE and --proposal can be standard input".into())
                );
                let (document, proposal) = (file::document(&file)?.0, file::document(&proposal)?.0);
                let request = AdmitRequest { document, proposal, lossless: !lossy, address };
                print_document(globals, &client.post::<Admission>("/v1/admit", &request)?)
            }
            Self::Accept { ue, file } => {
                let (admission, _) = file::document::<Admission>(&file)?;
                globals.print(&client.post(&ue.path("/accept"), &admission)?, ue::headline)
            }
            Self::Early(ue) => print_pdu(globals, &post_action(&client, &ue, "/early")?),
            Self::Discard { ue, bearer, count } => {
                print_pdu(globals, &client.post(&ue.path("/discard"), &Discard { bearer, count })?)
            }
            Self::Freeze(ue) => print_pdu(globals, &post_action(&client, &ue, "/freeze")?),
            Self::End(ue) => confirm(ue, "/end", "ended"),
            Self::Arrived(ue) => confirm(ue, "/arrived", "arrived"),
            Self::Report { ue, bearer, hex } => {
                client.post::<Done>(&ue.path("/report"), &Report { bearer, hex })?;
                globals.confirm("ue", &ue.name, "applied")
            }
            Self::Cancel(ue) => confirm(ue, "/cancel", "cancelled"),
        }
    }
}

fn post_action<T: DeserializeOwned>(client: &Client, ue: &Ue, action: &str) -> Result<T> {
    client.call(Method::POST, &ue.path(action), Vec::new())
}

/// Standard output gets the hex and nothing else, so that it can be piped into `baton signal`.
fn print_pdu(globals: &Globals, pdu: &Pdu) -> Result<()> {
    if !globals.json && pdu.hex.is_none() {
        output::note(pdu.reason.as_deref().unwrap_or("there is no PDU to send"));
        return Ok(());
    }
    globals.print(pdu, |pdu| pdu.hex.clone().unwrap_or_default())
}

/// The other node's `admit` or `accept` reads this output, so it is JSON even without `--json`.
fn print_document(globals: &Globals, document: &impl Serialize) -> Result<()> {
    let indented = serde_json::to_string_pretty(document)?;
    globals.print(document, |_| indented)
}

pub(super) fn decimal_or_hex(text: &str) -> Result<u32, ParseIntError> {
    text.strip_prefix("0x").map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16))
}
