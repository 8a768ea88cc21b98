//! Taking over from an earlier controller.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::context::{Context, Id, Subject};
use super::engine::Engine;
use crate::handover::Ue;
use crate::handover::plan::Wait;
use crate::model::Result;

use super::commit::received_keys;

impl Engine {
    /// Installs the stored subjects, and removes from the maps all that is not theirs.
    pub(super) fn restore(&mut self, subjects: BTreeMap<Id, Subject>) -> Result<()> {
        for (id, subject) in subjects {
            let mut context = Box::new(Context::new(id));
            let claims = self.claim(&context, &subject)?;
            self.install(&mut context, Some(subject), claims);
            // An earlier controller has counted the handovers that are over.
            while context.ue_mut().and_then(Ue::note_finished).is_some() {}
            // Timers run on from their packets. But nobody could deliver a status while there was
            // no controller, or answer an End Marker that is still owed, so those waits start anew.
            let owes = context.ue().is_some_and(|ue| !ue.owed.is_empty());
            let timed = context.lanes.iter_mut().filter(|lane| match lane.plan.wait {
                Some(Wait::Status | Wait::Arrival) => false,
                Some(Wait::HandBack(_)) => !owes,
                _ => true,
            });
            timed.for_each(|lane| lane.since = 0);
            self.contexts.insert(id, context);
            self.runnable.insert(id);
        }
        let arrays = self.data.arrays.clone();
        let lanes: HashSet<_> = self
            .contexts
            .values()
            .flat_map(|context| &context.lanes)
            .map(|lane| lane.place)
            .collect();
        let strays = (0..arrays.sizes().lanes)
            .filter(|place| arrays.lanes[*place].key().is_used() && !lanes.contains(place));
        self.data.vacate(&Vec::from_iter(strays));
        self.data.sweep_paths();

        let ues = || self.contexts.values().filter_map(|context| context.ue());
        let reported: HashSet<_> = ues().flat_map(received_keys).collect();
        let bearers: BTreeSet<_> = ues().flat_map(|ue| ue.places.values().copied()).collect();
        for key in self.data.host.received_keys().into_iter().filter(|key| !reported.contains(key))
        {
            let _ = self.data.host.set_received(key, 0);
        }
        self.free_bearers =
            (0..arrays.sizes().bearers).rev().filter(|place| !bearers.contains(place)).collect();
        self.free_bearers.iter().for_each(|place| self.data.clear_retained(*place));
        Ok(())
    }
}
