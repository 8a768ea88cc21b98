//! How the links to the gNB-CU-CP and the neighbours stand, and what has been counted on them.

use std::collections::BTreeMap;
use std::sync::Arc;

use baton_handover::EventKind;
use parking_lot::Mutex;
use tracing::{info, warn};

use super::shared::Shared;
use crate::model::{Counters, LinkKind, LinkStatus};

/// A group of counters.
pub(super) type Group = fn(&mut Counters) -> &mut BTreeMap<String, u64>;

/// What the links' threads write, and the status reads.
pub(super) struct Board {
    shared: Arc<Shared>,
    links: Mutex<Vec<LinkStatus>>,
    counters: Mutex<Counters>,
}

impl Board {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self { shared, links: Mutex::default(), counters: Mutex::default() }
    }

    pub(super) fn links(&self) -> Vec<LinkStatus> {
        self.links.lock().clone()
    }

    /// The counters, of which only the links' groups are filled.
    pub(super) fn counters(&self) -> Counters {
        self.counters.lock().clone()
    }

    /// Lists a link that has yet to be tried.
    pub(super) fn add_link(&self, kind: LinkKind, peer: impl ToString) {
        let reason = Some("it has not answered yet".into());
        self.links.lock().push(LinkStatus { kind, peer: peer.to_string(), up: false, reason });
    }

    /// Notes that a link works, or why it does not. Only news is logged.
    pub(super) fn set_link(&self, peer: impl ToString, state: Result<(), String>) {
        let (peer, up, reason) = (peer.to_string(), state.is_ok(), state.err());
        let mut links = self.links.lock();
        let Some(link) = links.iter_mut().find(|own| own.peer == peer && own.reason != reason)
        else {
            return;
        };
        match &reason {
            None => info!("the link to {peer} is up"),
            Some(reason) => warn!("the link to {peer} is down: {reason}"),
        }
        let was_up = link.up;
        (link.up, link.reason) = (up, reason);
        drop(links);
        if up != was_up {
            self.shared.with(|own, _| own.telemetry().announce(None, EventKind::Link { peer, up }));
        }
    }

    /// Lists counters at 0, so that their first event shows as a rise.
    pub(super) fn add_counters(
        &self,
        group: Group,
        names: impl Iterator<Item: Into<&'static str>>,
    ) {
        group(&mut self.counters.lock()).extend(names.map(|name| (name.into().to_owned(), 0)));
    }

    pub(super) fn count(&self, group: Group, name: &str) {
        group(&mut self.counters.lock()).get_mut(name).into_iter().for_each(|count| *count += 1);
    }
}
