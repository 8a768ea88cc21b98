//! The table of flows, a flow being one direction of one association. Its memory is bounded.

use std::collections::{BTreeMap, HashMap};

use super::reassembly::{Outcome, Reassembly, Repeats};
use super::wire::{Data, Path};

const MAX_FLOWS: usize = 8192;
/// The memory for incomplete messages, over all flows.
const MAX_BUFFERED: usize = 16 << 20;
/// Real verification tags are random. A smaller one comes from a tool, and identifies nothing.
pub(crate) const MIN_RANDOM_TAG: u32 = 1 << 16;

/// Names a flow by the path on which it was first seen and by its verification tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FlowId {
    pub path: Path,
    pub tag: u32,
}

impl FlowId {
    /// What stays the same on all paths of a multi-homed association (RFC 9260 6.4).
    fn ports_and_tag(self) -> (u16, u16, u32) {
        (self.path.from.port(), self.path.to.port(), self.tag)
    }
}

struct Flow {
    chunks: Reassembly,
    last_used: u64,
}

#[derive(Default)]
pub(crate) struct Flows {
    flows: BTreeMap<FlowId, Flow>,
    primary_paths: HashMap<(u16, u16, u32), Path>,
    buffered: usize,
    clock: u64,
}

impl Flows {
    /// The flow of a packet with this path and tag, even if it was first seen on another path.
    pub(crate) fn find(&self, path: Path, tag: u32) -> Option<FlowId> {
        let id = FlowId { path, tag };
        if self.has(id) {
            return Some(id);
        }
        let primary = *self.primary_paths.get(&id.ports_and_tag())?;
        (tag >= MIN_RANDOM_TAG && primary != path.reversed())
            .then_some(FlowId { path: primary, tag })
    }

    /// Whether the table still has this flow.
    pub(crate) fn has(&self, id: FlowId) -> bool {
        self.flows.contains_key(&id)
    }

    /// Some flow that was first seen on `path`.
    pub(crate) fn on_path(&self, path: Path) -> Option<FlowId> {
        let tags = FlowId { path, tag: 0 }..=FlowId { path, tag: u32::MAX };
        self.flows.range(tags).next().map(|(&id, _)| id)
    }

    /// Starts a flow afresh, in the place of the least used ones if the table is full.
    pub(crate) fn open(&mut self, path: Path, tag: u32, first_tsn: Option<u32>) -> FlowId {
        let id = FlowId { path, tag };
        self.close(id);
        if self.flows.len() == MAX_FLOWS {
            for id in self.least_used_first().into_iter().take(MAX_FLOWS / 8) {
                self.close(id);
            }
        }
        self.clock += 1;
        let chunks = Reassembly::starting_at(first_tsn);
        self.flows.insert(id, Flow { chunks, last_used: self.clock });
        self.primary_paths.insert(id.ports_and_tag(), path);
        id
    }

    pub(crate) fn close(&mut self, id: FlowId) {
        let Some(flow) = self.flows.remove(&id) else { return };
        self.buffered -= flow.chunks.buffered();
        if self.primary_paths.get(&id.ports_and_tag()) == Some(&id.path) {
            self.primary_paths.remove(&id.ports_and_tag());
        }
    }

    /// Adds a chunk to a flow.
    pub(crate) fn push(&mut self, id: FlowId, chunk: &Data<'_>, repeats: Repeats) -> Outcome {
        let Some(flow) = self.flows.get_mut(&id) else { return Outcome::Incomplete };
        self.clock += 1;
        flow.last_used = self.clock;
        self.buffered -= flow.chunks.buffered();
        let outcome = flow.chunks.push(chunk, repeats);
        self.buffered += flow.chunks.buffered();
        if self.buffered > MAX_BUFFERED {
            self.shed_fragments();
        }
        outcome
    }

    /// Whether the flow still waits for a chunk before `tsn`.
    pub(crate) fn lacks_before(&self, id: FlowId, tsn: i64) -> bool {
        self.flows.get(&id).is_some_and(|flow| flow.chunks.lacks_before(tsn))
    }

    /// Makes the flow wait no longer for chunks before `tsn`.
    pub(crate) fn give_up_before(&mut self, id: FlowId, tsn: i64) {
        if let Some(flow) = self.flows.get_mut(&id) {
            flow.chunks.give_up_before(tsn);
        }
    }

    /// Whether a message has been begun and not finished.
    pub(crate) fn has_fragments(&self) -> bool {
        self.buffered > 0
    }

    fn shed_fragments(&mut self) {
        for id in self.least_used_first() {
            if self.buffered > MAX_BUFFERED / 2
                && let Some(flow) = self.flows.get_mut(&id)
            {
                self.buffered -= flow.chunks.buffered();
                flow.chunks.drop_fragments();
            }
        }
    }

    fn least_used_first(&self) -> Vec<FlowId> {
        let mut ids: Vec<_> = self.flows.keys().copied().collect();
        ids.sort_by_cached_key(|id| self.flows[id].last_used);
        ids
    }
}
