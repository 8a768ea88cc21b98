//! Keeping a bearer's downlink in order across its QoS flows.
//!
//! Each flow of a tunnel has a lane, so that one can wait while another does not. But those that
//! go to the same place and no longer wait must leave in the order in which they came.

use baton_ebpf::maps::rule::Rule;

use super::context::{Context, Lane, Queue};
use super::engine::Engine;
use super::lane::{Round, Treatment};
use crate::handover::Time;

impl Lane {
    /// Whether two lanes differ only in their flow, and neither waits.
    pub(super) fn is_sibling(&self, other: &Self) -> bool {
        let flowless = |lane: &Self| Rule { qfi: 0, flows: 0, ..lane.rule };
        self.plan.key.teid() == other.plan.key.teid()
            && self.plan.origin == other.plan.origin
            && self.plan.wait.or(other.plan.wait).is_none()
            && flowless(self) == flowless(other)
    }

    /// When its first packet came, if that is data.
    pub(super) fn first_data(&self) -> Option<Time> {
        self.queue
            .packets
            .front()
            .filter(|packet| !packet.is_end_marker())
            .map(|packet| packet.time)
    }
}

impl Engine {
    /// Whether a packet that the kernel passed on this lane could overtake one of a sibling.
    pub(super) fn trails_sibling(&self, context: &Context, lane: &Lane) -> bool {
        let holds = |other: &Lane| self.data.arrays.lanes[other.place].gate.held() > 0;
        context
            .lanes
            .iter()
            .any(|other| other.place != lane.place && lane.is_sibling(other) && holds(other))
    }

    /// Drains the lane at an index together with its siblings, if any of them has data too.
    /// Returns whether so.
    pub(super) fn serve_siblings(
        &mut self,
        context: &mut Context,
        index: usize,
        round: &mut Round,
    ) -> bool {
        let lanes = &mut context.lanes;
        let has_data = |other: &usize| {
            lanes[*other].first_data().is_some() && lanes[index].is_sibling(&lanes[*other])
        };
        let group = Vec::from_iter((0..lanes.len()).filter(has_data));
        if group.len() < 2 || !group.contains(&index) {
            return false;
        }
        if group[0] != index {
            return true;
        }
        let mut merged = Queue { stalled: lanes[index].queue.stalled, ..Queue::default() };
        while merged.packets.len() < round.budget
            && let Some((_, oldest)) =
                group.iter().filter_map(|&one| Some((lanes[one].first_data()?, one))).min()
        {
            merged.packets.extend(lanes[oldest].queue.packets.pop_front());
        }
        let flows = group.iter().fold(0, |flows, &one| flows | lanes[one].rule.flows);
        let treatment =
            Treatment { rule: Rule { flows, ..lanes[index].rule }, ..lanes[index].treatment() };
        self.drain(&mut merged, &treatment, round);
        // Have the engine come back for the rest, even if drops have left some of the budget.
        if merged.is_empty() && group.iter().any(|&one| lanes[one].first_data().is_some()) {
            round.budget = 0;
        }
        lanes[index].queue.stalled = merged.stalled;
        for packet in merged.packets.into_iter().rev() {
            let lane = context.lane_mut(packet.key).expect("it came from one of these lanes");
            lane.queue.packets.push_front(packet);
        }
        true
    }
}
