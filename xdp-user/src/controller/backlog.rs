//! Sending the SDUs that Baton itself has kept: to the target at the freeze, or to a new DU.

use baton_ebpf::count::{Count, SnBits};
use baton_ebpf::maps::rule::{Action, Options};

use super::context::{Context, Queue};
use super::engine::Engine;
use super::lane::{Round, Treatment};
use crate::datapath::Made;
use crate::handover::Ue;
use crate::handover::plan::Origin;
use crate::host::clock::Busy;
use crate::model::Bearer;

impl Engine {
    /// Returns whether a backlog has been finished, which changes the UE.
    pub(super) fn send_backlogs(
        &mut self,
        context: &mut Context,
        round: &mut Round,
    ) -> Result<bool, Busy> {
        let Some(ue) = context.subject.as_ref().and_then(|subject| subject.ue()) else {
            return Ok(false);
        };
        let mut done = None;
        for (session, bearer) in
            ue.document.bearers().filter(|(_, bearer)| ue.has_backlog(bearer.id))
        {
            if context.lanes_of(Origin::Copies, bearer.id).any(|lane| !lane.queue.is_empty()) {
                continue;
            }
            let mut exit = ue.numbered_exit(session, bearer);
            if ue.frozen().is_none() {
                exit = ue.radio_exit(bearer);
                exit.rule.with_sn = Action::KeepSn;
                exit.rule.options -= Options::RETAIN | Options::COPY;
            }
            // One that was begun for another DU starts again.
            context.backlogs.retain(|id, (begun, _)| *id != bearer.id || *begun == exit);
            let (_, backlog) = context
                .backlogs
                .entry(bearer.id)
                .or_insert_with(|| (exit, self.backlog(ue, bearer)));
            self.drain(
                backlog,
                &Treatment { rule: self.rule(exit), place: None, waiting: false },
                round,
            );
            done = done.or(backlog.is_empty().then_some(bearer.id));
        }
        match done {
            Some(bearer) if ue.frozen().is_some() => self.end_hand_back(context, bearer)?,
            Some(bearer) => self.change(context, |ue| ue.resending.retain(|id| *id != bearer))?,
            None => {}
        }
        Ok(done.is_some())
    }

    /// What the DU has not acknowledged, less what the target already has.
    fn backlog(&self, ue: &Ue, bearer: &Bearer) -> Queue {
        let (place, bits) = (ue.places[&bearer.id], SnBits(bearer.sn_bits));
        let Some(outgoing) = ue.frozen() else {
            // A new tunnel has its own NR-U numbers (TS 38.425 5.4.1.1).
            self.data.arrays.bearers[place].nru.store(0);
            return Queue {
                packets: self.data.unacknowledged(place, bits, Made::RetainedResent).into(),
                stalled: None,
            };
        };
        let mut copies = self.data.unacknowledged(place, bits, Made::RetainedForwarded);
        if let Some(first) = outgoing.first_early(bearer.id) {
            let next = self.data.downlink(place);
            copies.retain(|copy| {
                copy.sn().is_some_and(|sn| next.nearest(sn, bits).since(Count(first)) < 0)
            });
        }
        Queue { packets: copies.into(), stalled: None }
    }
}
