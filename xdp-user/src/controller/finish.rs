//! The end of forwarding, and of a handover.

use std::time::Duration;

use super::context::Context;
use super::engine::Engine;
use crate::datapath::{Finish, Tally};
use crate::handover::{Time, Ue};
use crate::host::clock::Busy;
use crate::model::{Direction, EventKind, RecentHandover, Role, Session};

/// How many finished handovers are remembered.
const RECENT: usize = 100;

impl Engine {
    /// Ends what has nothing left to wait for. Returns whether the UE has changed.
    pub(super) fn conclude(&mut self, context: &mut Context, now: Time) -> Result<bool, Busy> {
        let Some(ue) = context.ue() else { return Ok(false) };
        let is_drained = |session: &&Session| {
            context
                .lanes
                .iter()
                .all(|lane| lane.plan.session != session.id || lane.queue.is_empty())
                && session.bearers.iter().all(|bearer| !context.uplinks.contains_key(&bearer.id))
        };
        let sealable =
            ue.document.sessions.iter().filter(|session| ue.may_seal(session)).find(is_drained);
        let sealed = sealable.map(|session| session.id);
        if let Some(session) = sealed {
            self.change(context, |ue| ue.seal(session))?;
            self.emit(context, EventKind::ForwardingEnded { session });
        }
        // This changes no lane, and follows from what is stored, so it needs no commit.
        let finished = context.ue_mut().and_then(Ue::note_finished);
        if let Some((role, hurried)) = finished {
            self.finish(
                context,
                role,
                if hurried { Finish::TimedOut } else { Finish::Completed },
                now,
            );
        }
        Ok(sealed.is_some() || finished.is_some())
    }

    /// Counts and announces the end of a handover.
    pub(super) fn finish(&mut self, context: &mut Context, role: Role, finish: Finish, now: Time) {
        let downlink =
            context.lanes.iter().filter(|lane| lane.plan.origin.direction() == Direction::Dl);
        let waiting = downlink
            .filter_map(|lane| Some(now.saturating_sub(lane.queue.packets.front()?.time)))
            .max();
        let interruption = Duration::from_nanos(
            std::mem::take(&mut context.interruption).max(waiting.unwrap_or(0)),
        );
        let measured =
            matches!(finish, Finish::Completed | Finish::TimedOut).then_some(interruption);
        if let (Role::Target, Some(interruption)) = (role, measured) {
            self.histograms.interruption.observe(interruption);
        }
        self.data.tally(Tally::Finish(finish));
        let outcome = <&str>::from(finish).to_owned();
        self.recent.truncate(RECENT - 1);
        self.recent.push_front(RecentHandover {
            time_ns: super::observe::unix_time(now),
            ue: context.known_ue().name().to_owned(),
            role,
            outcome: outcome.clone(),
            interruption_us: measured.map(|interruption| interruption.as_micros() as u64),
        });
        self.emit(context, EventKind::Finished { role, outcome });
    }
}
