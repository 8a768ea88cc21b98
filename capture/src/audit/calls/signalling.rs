//! The messages that bear on handovers.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use baton_signalling::{Protocol, context, transparent_container};

use super::bearer_contexts::BearerNote;
use super::nat::Aliases;
use super::signal::{Heard, Note, Said, Signal, digest};
use super::strays::Coverage;

/// Each list is in order of time.
#[derive(Default)]
pub(crate) struct Signalling {
    pub(super) signals: Vec<Signal>,
    pub(super) notes: Vec<Note>,
    pub(super) bearer_notes: Vec<BearerNote>,
    pub(super) coverage: Coverage,
    pub aliases: Aliases,
    /// For each file that has such messages, the pairs of nodes that exchange them.
    pub ways: BTreeMap<usize, BTreeSet<(IpAddr, IpAddr)>>,
}

impl Signalling {
    pub(super) fn add(
        &mut self,
        protocol: Protocol,
        pdu: &[u8],
        heard: Heard,
    ) -> Result<(), baton_signalling::Error> {
        if let Some(decoded) = baton_signalling::decode(protocol, pdu)? {
            let container = transparent_container(protocol, pdu).map(digest);
            let message = Box::new(Said { decoded, container, e1ap_name: None });
            self.signals.push(Signal { heard, message });
        } else if let Some(message) = context::decode(protocol, pdu)? {
            self.notes.push(Note { heard, message });
        }
        Ok(())
    }

    pub(super) fn heard(&self) -> impl Iterator<Item = &Heard> {
        let signals = self.signals.iter().map(|signal| &signal.heard);
        signals
            .chain(self.notes.iter().map(|note| &note.heard))
            .chain(self.bearer_notes.iter().map(|note| &note.heard))
    }
}
