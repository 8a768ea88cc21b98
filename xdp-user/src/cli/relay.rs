//! `baton relay`.

use std::path::PathBuf;

use anyhow::Result;
use axum::http::Method;
use clap::builder::NonEmptyStringValueParser;

use super::client::{Client, segment};
use super::columns::table;
use super::file;
use super::globals::Globals;
use super::ue::teid;
use crate::api::Done;
use crate::model::RelayDocument;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Create or update a relay
    Apply {
        /// The relay document, in TOML or JSON
        file: PathBuf,
    },
    /// List the relays' tunnels
    List,
    /// Forget a relay
    Release {
        /// The relay's name
        #[arg(value_parser = NonEmptyStringValueParser::new())]
        name: String,
    },
}

impl Command {
    pub(super) fn run(self, globals: &Globals) -> Result<()> {
        let client = Client::new(globals)?;
        match self {
            Self::Apply { file } => {
                let (document, bytes) = file::document::<RelayDocument>(&file)?;
                client.call::<Done>(Method::POST, "/v1/relays", bytes)?;
                globals.confirm("relay", &document.relay, "applied")
            }
            Self::List => globals.print(&client.get::<Vec<_>>("/v1/relays")?, |all| overview(all)),
            Self::Release { name } => {
                let path = format!("/v1/relays/{}", segment(&name));
                client.call::<Done>(Method::DELETE, &path, Vec::new())?;
                globals.confirm("relay", &name, "released")
            }
        }
    }
}

fn overview(relays: &[RelayDocument]) -> String {
    let rows = relays.iter().flat_map(|RelayDocument { relay, tunnels }| {
        tunnels
            .iter()
            .map(|t| [relay.clone(), teid(t.local_teid), t.peer.to_string(), teid(t.peer_teid)])
    });
    table(["RELAY", "LOCAL TEID", "PEER", "PEER TEID"], rows)
}
