//! Keeping a bearer's downlink in order across its QoS flows.
//!
//! Each flow of a tunnel has a lane, so that one can wait while another does not. But *siblings*,
//! which go to the same place and no longer wait, must leave in the order in which they came.

use super::drain::Drain;
use super::lane::{Lane, Queue};
use super::treatment::Treatment;

/// Drains the lane at a position together with its siblings, if any of them has data too. Returns
/// whether so.
pub(super) fn drain_together(lanes: &mut [Lane], position: usize, drain: &mut Drain<'_>) -> bool {
    let has_data = |other: &usize| {
        lanes[*other].first_data().is_some() && lanes[position].is_sibling(&lanes[*other])
    };
    let group = Vec::from_iter((0..lanes.len()).filter(has_data));
    if group.len() < 2 || !group.contains(&position) {
        return false;
    }
    if group[0] != position {
        return true;
    }
    let mut merged = Queue { stalled: lanes[position].queue.stalled, ..Queue::default() };
    while merged.packets.len() < drain.round.budget
        && let Some((_, oldest)) =
            group.iter().filter_map(|&one| Some((lanes[one].first_data()?, one))).min()
    {
        merged.packets.extend(lanes[oldest].queue.packets.pop_front());
    }
    let mut treatment = Treatment::of_lane(&lanes[position], drain.subject, drain.paths);
    treatment.rule.flows = group.iter().fold(0, |flows, &one| flows | lanes[one].rule().flows);
    drain.run(&mut merged, &treatment);
    // Have the controller come back for the rest, even if drops have left some of the budget.
    if merged.is_empty() && group.iter().any(|&one| lanes[one].first_data().is_some()) {
        drain.round.budget = 0;
    }
    lanes[position].queue.stalled = merged.stalled;
    for packet in merged.packets.into_iter().rev() {
        let lane = lanes.iter_mut().find(|lane| lane.plan.key == packet.key);
        lane.expect("it came from one of these lanes").queue.packets.push_front(packet);
    }
    true
}
