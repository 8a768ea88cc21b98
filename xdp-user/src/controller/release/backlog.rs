//! Sending the SDUs that Baton itself has retained: to the target at the freeze, or to a DU again.

use baton_ebpf::count::Count;
use baton_handover::config::{Bearer, Session};
use baton_handover::egress::{self, Egress};
use baton_handover::{Direction, MILLISECOND, Time, Ue};

use super::drain::Drain;
use super::lane::Queue;
use super::treatment::Treatment;
use crate::datapath::{Made, Packet};

/// A bearer's retained SDUs on their way out.
#[derive(Debug, Default)]
pub(super) struct Backlog {
    /// The way that they were begun on.
    egress: Option<Egress>,
    queue: Queue,
}

impl Backlog {
    /// Sends what can go, and says whether that was all.
    pub(super) fn send(
        &mut self,
        ue: &Ue,
        session: &Session,
        bearer: &Bearer,
        drain: &mut Drain<'_>,
    ) -> bool {
        let egress = egress::backlog(ue, session, bearer);
        // One that was begun on another way starts again.
        if self.egress.replace(egress) != Some(egress) {
            self.queue = Queue { packets: unacknowledged(ue, bearer, drain).into(), stalled: None };
        }
        drain.run(&mut self.queue, &Treatment::of_egress(&egress, drain.subject, drain.paths));
        self.queue.is_empty()
    }
}

/// What the DU has not acknowledged, less what the target already has.
fn unacknowledged(ue: &Ue, bearer: &Bearer, drain: &Drain<'_>) -> Vec<Packet> {
    let (index, bits) = (drain.subject.indexes()[&bearer.id], bearer.sn_length(Direction::Dl));
    if ue.frozen().is_none() {
        drain.windows.of(index).empty();
        return unexpired(bearer, Made::RetainedResent, drain);
    }
    let mut copies = unexpired(bearer, Made::RetainedForwarded, drain);
    if let Some(first) = ue.first_early(bearer.id) {
        let next = drain.bearers.count(index, Direction::Dl);
        copies.retain(|copy| {
            copy.sn().is_some_and(|sn| next.nearest(sn, bits).since(Count(first)) < 0)
        });
    }
    copies
}

/// Copies of a bearer's retained SDUs, but for those whose discard timer has run out.
fn unexpired(bearer: &Bearer, made: Made, drain: &Drain<'_>) -> Vec<Packet> {
    let (index, bits) = (drain.subject.indexes()[&bearer.id], bearer.sn_length(Direction::Dl));
    let mut copies = drain.retention.unacknowledged((index, bits), made, |_| true);
    // TS 38.323 5.2.1: a full window moves on only when the UE gets one of its PDUs.
    let is_full = drain.retention.count(index) >= drain.windows.of(index).most_retained.get();
    let last = copies.pop_if(|_| is_full && made != Made::Spare);
    let life = bearer.discard_timer_ms.map(|timer| Time::from(timer) * MILLISECOND);
    copies.retain(|copy| life.is_none_or(|life| drain.round.now < copy.time + life));
    copies.extend(last);
    copies
}

/// TS 38.323 5.1.2: when COUNTs start again, what the DU has not delivered is as new.
pub(super) fn make_spares(bearer: &Bearer, drain: &mut Drain<'_>) {
    let index = drain.subject.indexes()[&bearer.id];
    for copy in unexpired(bearer, Made::Spare, drain) {
        drain.sender.copy(&copy, &copy.sdu.unwrap_or_default(), index);
    }
    drain.retention.clear(index);
    drain.windows.of(index).empty();
}
