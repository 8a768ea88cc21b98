//! The end of a context's step: what no packet asks for, and giving lanes back to the kernel.

use baton_handover::plan::Origin;

use super::lane::Lane;
use super::queues::Queues;
use super::round::Round;
use crate::controller::subject::Subject;
use crate::controller::telemetry::Telemetry;
use crate::datapath::Tables;
use crate::host::clock::Busy;

/// Looks after the DUs that have no room, and the keystream.
pub(crate) fn tend(
    subject: &Subject,
    queues: &mut Queues,
    tables: &mut Tables,
    telemetry: &mut Telemetry,
    round: &mut Round,
) -> Result<(), Busy> {
    queues.stalls.tend(subject, tables, telemetry, round);
    queues.supplies.wanted.append(&mut round.ciphered);
    // While packets wait, the kernel has no use for keystream.
    let wanted = queues.supplies.wanted.iter().copied();
    let lacking = Vec::from_iter(wanted.filter(|(id, way)| queues.held(*way, *id) == 0));
    let Queues { lanes, supplies, protected, custody, .. } = queues;
    supplies.tend(subject, &lacking, (lanes, custody), protected, tables, round)
}

/// Gives the kernel each lane on which it would overtake no packet of the controller's.
pub(crate) fn open_gates(queues: &Queues, tables: &mut Tables, round: &mut Round) {
    for lane in queues.lanes.iter().filter(|lane| lane.plan.is_open() && lane.queue.is_empty()) {
        let is_reordering = lane.plan.origin == Origin::Radio
            && lane.plan.bearer.is_some_and(|id| queues.uplinks.contains_key(&id));
        let is_ahead = |other: &Lane| {
            other.index != lane.index
                && lane.is_sibling(other)
                && tables.lanes.held(other.index) > 0
        };
        if is_reordering || !tables.lanes.is_closed(lane.index) || queues.lanes.iter().any(is_ahead)
        {
            continue;
        }
        match tables.sender.departed(&lane.plan.egress) {
            Ok(()) => tables.lanes.open(lane.index),
            Err(busy) => {
                round.wake_at(busy.until);
                round.departing = true;
            }
        }
    }
}
