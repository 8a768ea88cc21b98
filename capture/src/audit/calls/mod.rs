//! From the messages of a capture to the signalling of each handover.

mod bearer_contexts;
mod call_flow;
mod clocks;
mod contexts;
mod copies;
mod differences;
mod e1ap;
mod echoes;
mod halves;
mod joining;
mod log;
mod nat;
mod signal;
mod signalling;
mod strays;
mod tunnels;

use baton_signalling::context::Body;

pub(super) use self::call_flow::{CallFlow, Mistake, Named, Purpose};
pub(super) use self::clocks::{Clocks, Setting};
pub(super) use self::copies::MAX_SKEW;
pub(super) use self::log::Log;
pub(super) use self::nat::Aliases;
pub(super) use self::signal::{Note, Side, View, digest, is_named};
pub(super) use self::signalling::Signalling;
pub(super) use self::tunnels::Assignments;

/// What the signalling shows.
pub(super) struct Calls<'a> {
    /// In order of time.
    pub handovers: Vec<CallFlow<'a>>,
    /// Status messages for no prepared handover.
    pub strays: Vec<CallFlow<'a>>,
    /// Error Indications that are about no handover.
    pub other_errors: Vec<&'a Note>,
    pub assignments: Assignments,
}

impl Signalling {
    pub(super) fn calls(&self) -> Calls<'_> {
        let calls = strays::place_answers(joining::join(halves::sort(&self.signals, false)));
        let (strays, mut handovers): (Vec<_>, Vec<_>) =
            calls.into_iter().partition(|call| self.coverage.is_stray(call));
        let errors =
            self.notes.iter().filter(|note| matches!(note.message.body, Body::ErrorIndication(_)));
        let other_errors =
            errors.filter(|error| !strays::place_error(&mut handovers, error)).collect();

        contexts::follow(&mut handovers, &self.notes);
        bearer_contexts::link(&mut handovers, &self.bearer_notes);
        for call in &mut handovers {
            call.gap = self.coverage.gap_in(call);
            tunnels::complete(call);
        }
        let assignments = Assignments::new(self, &handovers);
        Calls { handovers, strays, other_errors, assignments }
    }
}
