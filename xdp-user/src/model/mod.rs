//! The words that the command line, the API and the controller share: documents that go in, views
//! that come out, and the [`Control`] trait between them.

mod admission;
mod config;
mod control;
pub(crate) mod convert;
mod document;
mod event;
mod links;
mod relay;
pub mod schema;
mod security;
mod status;
#[cfg(test)]
mod tests;
mod trace;
mod ue;
mod view;
pub(crate) mod words;

pub use admission::*;
pub use baton_handover::{
    AdmittedSession, CountView, Direction, Error, ErrorIndicationView, EventKind, FlowMapping, Pdu,
    PduBearer, Proposal, ProposedSession, RadioFormat, Rat, Result, RlcMode, Role,
};
pub use config::*;
pub use control::{Control, waiting};
pub use document::Document;
pub use event::*;
pub use links::*;
pub use relay::RelayDocument;
pub use security::{Key, Security};
pub use status::*;
pub use trace::TraceRecord;
pub use ue::*;
pub use view::*;

/// The word that stands for a value of a plain enum in documents, such as `nr` or `source`.
pub fn keyword(value: &impl serde::Serialize) -> String {
    match serde_json::to_value(value) {
        Ok(serde_json::Value::String(word)) => word,
        _ => String::new(),
    }
}
