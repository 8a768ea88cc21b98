//! `baton api`. It needs no controller.

use anyhow::Result;

use super::output::print;
use crate::model::{UeDocument, schema};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print the OpenAPI document
    Openapi,
    /// Print the JSON Schema of the UE document
    Schema,
}

impl Command {
    pub(super) fn run(self) -> Result<()> {
        let document = match self {
            Self::Openapi => crate::api::openapi(),
            Self::Schema => schema::of_document::<UeDocument>().to_value(),
        };
        print(&format!("{document:#}"))
    }
}
