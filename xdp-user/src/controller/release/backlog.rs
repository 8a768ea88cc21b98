//! Sending the SDUs that Baton itself has retained: to the target at the freeze, or to a new DU.

use baton_ebpf::count::Count;
use baton_handover::config::{Bearer, Session};
use baton_handover::egress::{self, Egress};
use baton_handover::{Direction, Ue};

use super::drain::Drain;
use super::lane::Queue;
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
        // One that was begun for another DU starts again.
        if self.egress.replace(egress) != Some(egress) {
            self.queue = Queue { packets: unacknowledged(ue, bearer, drain).into(), stalled: None };
        }
        drain.run(&mut self.queue, &drain.of_egress(&egress));
        self.queue.is_empty()
    }
}

/// What the DU has not acknowledged, less what the target already has.
fn unacknowledged(ue: &Ue, bearer: &Bearer, drain: &Drain<'_>) -> Vec<Packet> {
    let (index, bits) = (drain.subject.indexes()[&bearer.id], bearer.sn_length(Direction::Dl));
    if ue.frozen().is_none() {
        drain.bearers.restart_nru(index);
        return drain.retention.unacknowledged(index, bits, Made::RetainedResent);
    }
    let mut copies = drain.retention.unacknowledged(index, bits, Made::RetainedForwarded);
    if let Some(first) = ue.first_early(bearer.id) {
        let next = drain.bearers.count(index, Direction::Dl);
        copies.retain(|copy| {
            copy.sn().is_some_and(|sn| next.nearest(sn, bits).since(Count(first)) < 0)
        });
    }
    copies
}
